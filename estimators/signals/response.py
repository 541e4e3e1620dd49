"""The lag of a mainstream gas sensor, from the data."""

import numpy as np

from estimators.signals.breaths import Breaths
from instruments.recording import Flags, Floats
from twin.gases import AIR

# The window about each front.
_WINDOW = 0.85  # of the usual time from a front to the end of its inspiration; chosen
_LEAD_DIVISOR = 5  # the window's length, over that of the part added before the front; chosen
_SHORTEST_WINDOW = 10  # samples; chosen
_FEWEST_BREATHS = 4  # chosen

# Telling the sensor from the injector.
_LEAST_O2 = 0.15  # fraction; a gas that is always inspired above it is taken for O2; chosen
_LEAST_FORCING = 0.002  # fraction, SD of the inspired gas over the breaths; chosen
_FEWEST_FORCED_BREATHS = 12  # chosen
_SATURATION_PENALTY = 1.3  # factor by which the term for saturation must cut the misfit; chosen

# Timing the decay.
_LEVELS = (0.85, 0.5, 0.15)  # of the front still to come; chosen
_LEVEL_BAND = 0.2  # of the front, over which each crossing is averaged; chosen
_TAUS_BETWEEN_LEVELS = 1.813  # from the first to the last; chosen, near an exponential's 1.82
_LEAST_SKEW = 1.3  # time after the middle level, over that before it; chosen
_SHORTEST_DECAY = 2.5  # samples after the middle level; chosen
_MOST_TAU = 1.3  # times the time constant that the levels give; chosen


def sensor_lag(
    fraction: Floats, breaths: Breaths, due: Floats, use: Flags | bool = True
) -> tuple[float, float]:
    """The sensor's time constant, and its delay beyond that [s], from the fresh-gas fronts.

    `due` is the sample at which each front should come, for the breaths in `use`. An injector that
    lags also shapes the start of an inspiration, but in proportion to the inspired gas. Only the
    sensor remembers the expired gas, so a regression on both leaves the sensor's own decay.
    `align_gases` cannot tell the two apart.
    """
    length = int(_WINDOW * np.median(breaths.turn - due))
    reach = length // _LEAD_DIVISOR
    usable = np.flatnonzero((due > reach + 1) & (breaths.turn - due > length) & use)
    if len(usable) < _FEWEST_BREATHS or length < _SHORTEST_WINDOW:
        return 0.0, 0.0
    offsets = np.arange(-reach, length)
    rows = np.interp(due[usable, None] + offsets, np.arange(len(fraction)), fraction)
    before, after = rows[:, : reach // 2].mean(axis=1), rows[:, -reach // 2 :].mean(axis=1)
    added = after - (AIR["O2"] if after.min() > _LEAST_O2 else 0.0)
    design = np.c_[before - after, added, np.gradient(after), np.ones(len(after))]
    # Without forcing, the two cannot be told apart. The last term is for an injector that
    # saturates: it makes the others noisier, so it must earn its place.
    sizes = (
        (1, 1) if np.std(after) < _LEAST_FORCING or len(usable) < _FEWEST_FORCED_BREATHS else (3, 4)
    )
    fits = [np.linalg.lstsq(design[:, :n], rows - after[:, None])[0] for n in sizes]
    misses = [np.var((rows - after[:, None] - design[:, : len(f)] @ f).sum(axis=1)) for f in fits]
    left = fits[int(misses[0] > _SATURATION_PENALTY * misses[1])][0]
    early, middle, late = (np.sum(((left - h) / _LEVEL_BAND + 0.5).clip(0, 1)) for h in _LEVELS)
    # An exponential takes over twice as long from its middle on as up to it; mere jitter is even.
    is_decay = late - middle > max(_LEAST_SKEW * (middle - early), _SHORTEST_DECAY)
    tau = (late - early) / _TAUS_BETWEEN_LEVELS * is_decay
    # The last level still holds some of the decay, which the area has lost.
    remnant = np.exp(-(length - reach / 4) / tau) if tau else 0.0
    total = np.sum(left * (1 - remnant) + remnant) - reach + tau * remnant
    tau = float(np.clip(total, 0, _MOST_TAU * tau))
    return tau / breaths.rate, float(total - tau) / breaths.rate


def corrected(fraction: Floats, tau: float, delay: float, rate: float) -> Floats:
    """A signal with a first-order lag and a delay [s] undone. Its noise grows, but averages out."""
    samples = np.arange(len(fraction))
    return np.interp(samples + delay * rate, samples, fraction + tau * rate * np.gradient(fraction))
