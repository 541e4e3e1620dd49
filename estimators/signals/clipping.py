"""Signs that a sensor or converter has reached the end of its range."""

import numpy as np

from instruments.recording import Floats

_FEWEST_STEPS = 20  # away from the top, to judge the signal's resolution; chosen
_COARSE_STEP = 0.004  # of the signal's range; a larger least step makes it coarse; chosen
_NOISY_REVERSALS = 0.3  # share of steps that reverse the one before; more is noise; chosen


def is_pinned(signal: Floats, samples: float, *, may_be_level: bool = False) -> bool:
    """Whether more than `samples` in all stand, unchanging, at the signal's greatest value.

    A coarse signal does that anyway. One that `may_be_level` there, as a ventilator's pressure
    is, counts only if it is noisy elsewhere.
    """
    is_top, steps = signal == signal.max(), np.diff(signal)
    if np.count_nonzero(is_top[1:] & is_top[:-1]) <= max(samples, 2):
        return False
    others = steps[~is_top[1:] & ~is_top[:-1]]
    moves = np.abs(others[others != 0])
    if len(moves) < _FEWEST_STEPS or moves.min() > _COARSE_STEP * np.ptp(signal):
        return False
    return not may_be_level or bool(np.mean(others[1:] * others[:-1] < 0) > _NOISY_REVERSALS)
