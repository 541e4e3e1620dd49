"""A spirometer's signal: its segments, its zero, its noise and its faults."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.signals.clipping import is_pinned
from instruments.diagnostics import Diagnostic, caution, note
from instruments.recording import Floats, InputError, Recording


class Signal(NamedTuple):
    """Flow [L/s] and volume [L] at the same instants. Here both are positive in expiration."""

    flow: Floats
    volume: Floats
    rate: float

    @classmethod
    def of_flow(cls, flow: Floats, rate: float) -> "Signal":
        """From expiratory flow."""
        return cls(flow, (flow.cumsum() - (flow + flow[0]) / 2) / rate, rate)

    @classmethod
    def of_volume(cls, volume: Floats, rate: float) -> "Signal":
        """From expired volume."""
        return cls(np.gradient(volume) * rate, volume - volume[0], rate)


def signals(
    recording: Recording, warnings: list[str], remove_drift: bool = False, sign: int = -1
) -> Iterator[tuple[float, Signal]]:
    """Each segment, zeroed, with the time [s] at which it starts. It adds to `warnings`."""
    name = "volume" if "volume" in recording and "flow" not in recording else "flow"
    values, rate = sign * recording.calibrated(name), recording.rate
    if rate < 10:
        raise InputError(f"a blow cannot be followed at {rate:g} Hz; check the unit of time")
    removed = left = 0.0
    for a, b in pairwise(sorted({0, *recording.metadata.get("segments", ()), len(recording)})):
        if b - a < 0.3 * rate:
            continue
        signal = (Signal.of_flow if name == "flow" else Signal.of_volume)(values[a:b], rate)
        error = zero_error(signal.flow, rate)
        last = 0.0 if error else _last_level(signal.flow, rate)
        if error := error or last * remove_drift:
            drift = error * np.arange(b - a) / rate
            signal = Signal(signal.flow - error, signal.volume - drift, rate)
        removed, left = max(removed, -error, key=abs), max(left, -last, key=abs)
        yield a / rate, signal
    if abs(removed) > 0.01:
        warnings.append(
            note(
                "flow-offset-removed",
                f"Flow reads {1000 * removed:+.0f} mL/s at rest; this was removed.",
            )
        )
    if abs(left) > 0.01 and not remove_drift:
        warnings.append(
            caution(
                "flow-offset",
                f"Possible zero error: flow ends on a steady {1000 * left:+.0f} mL/s, which would "
                "put FVC out by that much for each second. If it is one, use --remove-drift.",
                ("*fvc", "fev3", "*fev6", "fef*", "fet", "fivc", "*_capacity"),
            )
        )


def zero_error(flow: Floats, rate: float) -> float:
    """The flow [L/s] that is read during a rest at the very start; zero if there is none.

    Gas that slips out before a blow is steady too, so a level in that direction counts only if the
    recording ends on it again, an inspiration comes next, or it is both slight and long.
    """
    width = round(0.1 * rate)
    if not width or len(flow) < 20 * width:
        return 0.0
    means = flow[: min(len(flow) // width, 100) * width].reshape(-1, width).mean(axis=1)
    band = 0.004 + 4 * float(np.diff(flow[: 3 * width]).std()) / np.sqrt(min(width, 8))
    count = int((np.abs(means - means[0]) > band).argmax()) - 1  # the last may hold the onset
    level = float(means[:count].mean()) if count >= 2 else 0.0
    if not level or band > 0.15:
        return 0.0
    # Taking out what may be mere noise would add an error to the whole blow.
    scatter = max(means[:count].std(ddof=1), flow[: count * width].std() / np.sqrt(width))
    if abs(level) < 3 * scatter / np.sqrt(count):
        return 0.0
    last = flow[-4 * width :].mean() / level
    if abs(last - 1) < 0.3 and abs(level) < 0.5:
        return level
    if abs(last) < 0.3:  # the meter does come back to zero
        return 0.0
    rest = means[count:] - level
    is_inspiring = rest[(np.abs(rest) > 0.1).argmax()] < 0
    is_lasting = level < 0.08 and count >= 8
    return level if abs(level) < 0.15 and (level < 0 or is_inspiring or is_lasting) else 0.0


def _last_level(flow: Floats, rate: float) -> float:
    """The flow [L/s] in the last two seconds, if it is small, steady and more than noise.

    That may be a zero error; but it may also be a leak, or the slow end of a blow.
    """
    width = round(0.5 * rate)
    if len(flow) < 8 * width:
        return 0.0
    last = flow[-4 * width :].reshape(4, width)
    means = last.mean(axis=1)
    if not 0.005 < abs(level := float(means.mean())) < 0.2:
        return 0.0
    error = float(np.diff(last).std()) / np.sqrt(2 * width)
    is_steady = np.abs(means - level).max() < 3 * error + 0.03 * abs(level)
    return level if is_steady and abs(level) > 2 * error else 0.0


def noise_of(flow: Floats, rate: float) -> float:
    """SD [L/s] of the flow from sample to sample, just after its peak."""
    near = flow[int(flow.argmax()) :][: max(round(0.6 * rate), 4)]
    bends = np.abs(near[2:] - 2 * near[1:-1] + near[:-2])
    bends.sort()
    return 0.355 * float(bends[3 * len(bends) // 4]) if len(bends) > 1 else 0.0


def smoothed(flow: Floats, rate: float, noise: float) -> Floats:
    """Flow with no more smoothing than its `noise` needs, by parabolas over at most 80 ms."""
    half = int(min((noise / (0.002 * max(flow.max(), 0.1))) ** 2, 0.04 * rate))
    if half < 2:
        return flow
    padded = np.concatenate([flow[:1].repeat(half), flow, flow[-1:].repeat(half)])
    return np.convolve(padded, _parabola(half), "valid")


@cache
def _parabola(half: int) -> Floats:
    weights = 3 * (3 * half**2 + 3 * half - 1) - 15.0 * np.arange(-half, half + 1) ** 2
    return weights / weights.sum()


def doubts(recording: Recording) -> list[Diagnostic]:
    """Warnings on the instrument."""
    rate, found = recording.rate, []
    flow = recording["flow"][:200_000] if "flow" in recording else np.zeros(2)
    steps = np.abs(np.diff(flow))
    if len(moves := steps[steps > 0]) > 20 and (step := moves.min()) > 0.05:
        found.append(
            caution(
                "coarse-flow",
                f"Flow moves in steps of {1000 * step:.0f} mL/s, which can hide the slow end of a "
                "blow; FVC is uncertain.",
                ("*fvc", "fet"),
            )
        )
    if is_pinned(-flow, 0.04 * rate):
        found.append(
            caution(
                "signal-clipped",
                f"Possible saturation: flow stands at {-flow.min():.3g} L/s at its peak. If the "
                "sensor ends there, peak flow and all volumes are too low.",
            )
        )
    if rate < 50:
        found.append(
            caution(
                "coarse-sampling",
                f"At {rate:g} Hz, peak flow and time zero are uncertain; the standard asks for 100 "
                "Hz.",
                ("pef", "bev", "rise_time", "fev05", "fev075", "fev1*"),
            )
        )
    return found
