"""Moment ratios and curvilinearity of the washout curve, up to the end point."""

import numpy as np

from instruments.recording import Floats

_FEWEST_BREATHS = 3  # in each half of the curve; chosen


def moment_ratios(turnover: Floats, remaining: Floats) -> tuple[float, float]:
    """M1/M0 and M2/M0, where ``M_r`` sums ``turnover**r * remaining`` over each breath's step.

    `remaining` is the end-tidal fraction over the initial one. With NaN, a breath is bridged.
    """
    known = ~np.isnan(remaining)
    areas = np.interp(turnover, turnover[known], remaining[known]) * np.diff(turnover, prepend=0)
    return areas @ turnover / areas.sum(), areas @ turnover**2 / areas.sum()


def curvilinearity(turnover: Floats, remaining: Floats) -> float | None:
    """Slope of the log curve's second half over its first: 1 for an even lung, less otherwise.

    There is none unless each half holds three breaths.
    """
    usable = remaining > 0
    x, y = turnover[usable], np.log(remaining[usable])
    halves = x > turnover[-1] / 2, x <= turnover[-1] / 2
    if min(half.sum() for half in halves) < _FEWEST_BREATHS:
        return None
    late, early = (np.polyfit(x[half], y[half], 1)[0] for half in halves)
    return float(late / early)
