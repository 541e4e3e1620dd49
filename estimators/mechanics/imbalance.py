"""Why a breath does not give back what it took, and the lung's own flow once that is known."""

import numpy as np
from scipy.ndimage import median_filter

from estimators.mechanics.cycles import Cycles
from estimators.mechanics.motion import motion_moments
from instruments.recording import Floats

# With "filling", the gas does stay in the lung. With "steps", the flow jumps between two samples,
# at an instant that the sum cannot know.
CAUSES = ("filling", "steps", "offset", "gain", "leak")

_SPAN = 9  # breaths, as one that is stacked on the last is no leak; chosen
_FLOW_JUMP = 0.3  # of the breath's peak flow, between two samples; chosen
_LEAST_DRIFT = 1e-3  # cmH2O in a breath; chosen
_TIE_RATIO, _TIE_MARGIN = 1.003, 1e-5  # times and plus the least misfit, to fit as well; chosen


def lost_volume(inspired: Floats, expired: Floats) -> Floats:
    """The lasting part of each breath's inspired less expired volume [L]."""
    return median_filter(inspired - expired, _SPAN, mode="mirror")


def balanced(cycles: Cycles, lost: Floats, cause: str) -> Cycles:
    """The breaths with the volume `lost` in each [L] taken out of the flow, as `cause` would."""
    flow, rate = cycles.flow, cycles.rate
    if cause == "filling":
        return cycles
    if cause == "steps":
        change = np.diff(flow, prepend=flow[0])
        jumps = np.where(
            np.abs(change) > _FLOW_JUMP * cycles.each(cycles.highest(np.abs(flow))), change, 0
        )
        size = cycles.sums(jumps) / rate
        share = np.divide(lost, size, out=np.zeros(len(lost)), where=np.abs(lost) < np.abs(size))
        mended = Cycles(flow - cycles.each(share) * jumps, cycles.pressure, cycles.edges, rate)
        # The samples themselves are right, and the step lies before them.
        mended.volume, mended.flow = mended.volume + (mended.flow - flow) / (2 * rate), flow
        return mended
    shape = {"offset": np.ones(len(flow)), "gain": np.abs(flow), "leak": cycles.pressure.clip(0)}
    scale = lost * rate / cycles.sums(shape[cause]).clip(1e-9)
    return Cycles(flow - cycles.each(scale) * shape[cause], cycles.pressure, cycles.edges, rate)


def without_drift(cycles: Cycles) -> Cycles:
    """The breaths with a steady drift of pressure taken out of each, as the PEEP shows it."""
    half = len(cycles.start) // 2
    if half < 2:
        return cycles
    # Neighbours pass over a change of the setting, and distant breaths over noise.
    near, far = (
        np.median((cycles.peep[n:] - cycles.peep[:-n]) / (cycles.end[n:] - cycles.end[:-n]))
        for n in (1, half)
    )
    slope = min(near, far, key=abs) if near * far > 0 else 0.0
    if abs(slope) * cycles.lengths.max() < _LEAST_DRIFT:
        return cycles
    since = np.arange(len(cycles.flow)) - np.repeat(cycles.end, cycles.lengths)
    return Cycles(cycles.flow, cycles.pressure - slope * since, cycles.edges, cycles.rate)


def likeliest_cause(cycles: Cycles, lost: Floats) -> str:
    """The one of `CAUSES` with which the equation of motion fits best."""
    misfits = []
    for cause in CAUSES:
        fit = motion_moments(balanced(cycles, lost, cause)).fit(0, 1, 2, 3)
        misfits.append(np.median(fit.misfit))
    # An ideal pressure source on an RC lung fits all alike, to rounding; the gentlest is taken.
    return CAUSES[int(np.argmax(misfits <= _TIE_RATIO * np.min(misfits) + _TIE_MARGIN))]
