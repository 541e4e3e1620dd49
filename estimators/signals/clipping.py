"""Signs that a sensor or converter has reached the end of its range."""

import numpy as np

from instruments.recording import Floats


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
    if len(moves) < 20 or moves.min() > 0.004 * np.ptp(signal):
        return False
    return not may_be_level or bool(np.mean(others[1:] * others[:-1] < 0) > 0.3)
