"""The lag of a mainstream gas sensor, from the data."""

import numpy as np

from estimators.signals.breaths import Breaths
from instruments.recording import Flags, Floats
from twin.gases import AIR


def sensor_lag(
    fraction: Floats, breaths: Breaths, due: Floats, use: Flags | bool = True
) -> tuple[float, float]:
    """The sensor's time constant, and its delay beyond that [s], from the fresh-gas fronts.

    `due` is the sample at which each front should come, for the breaths in `use`. An injector that
    lags also shapes the start of an inspiration, but in proportion to the inspired gas. Only the
    sensor remembers the expired gas, so a regression on both leaves the sensor's own decay.
    `align_gases` cannot tell the two apart.
    """
    length = int(0.85 * np.median(breaths.turn - due))
    reach = length // 5
    usable = np.flatnonzero((due > reach + 1) & (breaths.turn - due > length) & use)
    if len(usable) < 4 or length < 10:
        return 0.0, 0.0
    offsets = np.arange(-reach, length)
    rows = np.interp(due[usable, None] + offsets, np.arange(len(fraction)), fraction)
    before, after = rows[:, : reach // 2].mean(axis=1), rows[:, -reach // 2 :].mean(axis=1)
    added = after - (AIR["O2"] if after.min() > 0.15 else 0.0)
    design = np.c_[before - after, added, np.gradient(after), np.ones(len(after))]
    # Without forcing, the two cannot be told apart. The last term is for an injector that
    # saturates: it makes the others noisier, so it must earn its place.
    sizes = (1, 1) if np.std(after) < 0.002 or len(usable) < 12 else (3, 4)
    fits = [np.linalg.lstsq(design[:, :n], rows - after[:, None])[0] for n in sizes]
    misses = [np.var((rows - after[:, None] - design[:, : len(f)] @ f).sum(axis=1)) for f in fits]
    left = fits[int(misses[0] > 1.3 * misses[1])][0]
    early, middle, late = (np.sum(((left - h) / 0.2 + 0.5).clip(0, 1)) for h in (0.85, 0.5, 0.15))
    # An exponential takes over twice as long from its middle on as up to it; mere jitter is even.
    is_decay = late - middle > max(1.3 * (middle - early), 2.5)
    tau = (late - early) / 1.813 * is_decay
    # The last level still holds some of the decay, which the area has lost.
    remnant = np.exp(-(length - reach / 4) / tau) if tau else 0.0
    total = np.sum(left * (1 - remnant) + remnant) - reach + tau * remnant
    tau = float(np.clip(total, 0, 1.3 * tau))
    return tau / breaths.rate, float(total - tau) / breaths.rate


def corrected(fraction: Floats, tau: float, delay: float, rate: float) -> Floats:
    """A signal with a first-order lag and a delay [s] undone. Its noise grows, but averages out."""
    samples = np.arange(len(fraction))
    return np.interp(samples + delay * rate, samples, fraction + tau * rate * np.gradient(fraction))
