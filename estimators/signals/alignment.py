"""Putting gas in step with flow.

Fresh gas must reach the sampling point when the apparatus beyond it has been inspired. How much
later each gas shows that front is its delay.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from estimators.signals.expirogram import VolumeAxis, is_idle, white_noise
from estimators.signals.ventilation import PHYSIOLOGICAL, Ventilation, measure_ventilation
from estimators.statistics import SD_PER_MAD
from instruments.diagnostics import caution, note
from instruments.recording import Floats, Indices, Recording
from twin.gases import DRY_GASES

# Whether a gas is out of step.
ALIGNED_WITHIN = 0.01  # s, beyond one sample (ERS/ATS consensus)
_INFERRED_LENIENCY = 3  # times that, if the apparatus is inferred; chosen
_CLEAR_SDS = 3  # a difference of more is not chance; chosen
_MEDIAN_SE_PER_MAD = 1.86  # times the root of the count; exact to three digits, for normal scatter
_MOST_VAGUENESS = 0.025  # s either way in the onsets, before a caution; chosen

# When fresh gas is due.
_BLUR_SDS, _BLUR_TIME = 2, 0.1  # of the volume that noise in flow adds up to in this many s; chosen
_PAUSE_RATIO = 1.5  # time to reach a sure flow, over that to quadruple it; more is a pause; chosen

# Finding the usual front, from all breaths pooled.
_FEWEST_FRONTS = 3  # chosen
_LAGS = (-0.15, 0.35)  # of a breath; a longer delay could be a reversed sign of flow; chosen
_SEARCH = (-0.3, 0.5)  # of a breath, about the onset; chosen
_ROOM = (0.4, 0.7)  # of a breath, that must be recorded before and after an onset; chosen
_STEPS = 150  # to a breath; chosen
_SEARCH_PARTS = 12  # a rise is measured over two of them; chosen
_LEAST_RISE = 0.5  # of the pooled signal's range; chosen
_LEVELS = (0.15, 0.5, 0.85)  # of a front's height; chosen

# Timing each front.
_WIDTH_IN_RISES = 2.5  # the window's lead on the front, in rise times; chosen
_NARROWEST, _WIDEST = 3, 0.12  # samples, and of a breath; chosen
_LEAST_HEIGHT, _LEAST_HEIGHT_SDS = 0.03, 20  # of the tallest front, and in SDs of noise; chosen
_SKEW_PER_TAU = 0.673  # of the times at `_LEVELS`; exact to three digits, for an exponential
_SHORTEST_TAIL = 3  # samples; chosen
_SHARPENING_DIVISOR = 5  # the tail, over the SD of the filter that sharpens it; chosen

# Inferring the apparatus, if none is stated.
_POSTS = np.linspace(0, 0.12, 49)  # of a breath: the volumes that are tried; chosen
_FEWEST_FRONTS_TO_INFER = 6  # chosen
_LEAST_SCATTER_RATIO = 2  # of the fronts without apparatus, to that with it; chosen
_LEAST_VARIATION = 0.01  # samples, SD of the fronts from breath to breath; chosen
_DEAD_SPACE_BINS = 50  # to an expirogram; chosen
_PLATEAU_START, _PLATEAU_END = 35, 45  # among those bins; chosen
_PLAUSIBLE_DEAD_SPACE = (0.11, 0.35)  # of a breath; chosen

# Following the delay from breath to breath.
_SD_PER_MEDIAN_STEP = 1.05  # exact to three digits, for normal scatter
_LEAST_JITTER = 0.2  # samples; chosen
_NEIGHBOURS = 4  # breaths either side, against which an outlier is judged; chosen
_REACHES = (1e3, 6.0, 2.0, 0.7)  # breaths, SDs of the kernels that are tried; chosen
_REACH_PENALTY = 1.2  # factor on the misfit, for each shorter reach; chosen


@dataclass(frozen=True, eq=False)
class _Onsets:
    """Where inspirations begin, in samples counted from the start of the first."""

    due: Floats  # when fresh gas should arrive; a column for each apparatus volume
    earliest: Floats  # the same for the first volume, as far either way as noise allows
    latest: Floats
    period: float


@dataclass(frozen=True, eq=False)
class _Fronts:
    """One gas's fronts, in the breaths that have a clear one; times are in samples."""

    breath: Indices
    arrival: Floats
    sd: Floats
    tail: float  # time constant of the analyser, as the fronts' skew suggests

    @property
    def precision(self) -> float:
        return float(np.sum(1 / (self.sd**2 + 1)))


def align_gases(
    recording: Recording,
    *,
    dead_space_post: float | None = None,
    ventilation: Ventilation | None = None,
) -> Recording:
    """The recording with each gas moved into step with its flow; itself, if they already are.

    The delay is followed from breath to breath, and a slow analyser's response is sharpened. What
    was done is in the warnings, and in the metadata as ``gas_delay`` [s]. A delay within the
    consensus's 10 ms is left alone, unless a rig's decoder has noted a ``sampling_delay``: such gas
    is always aligned, and without a warning.

    Parameters
    ----------
    recording
        ``flow`` [L/s, inspiration positive] and gases [fraction].
    dead_space_post
        Apparatus beyond the sampling point [L]. By default the recording's, or else inferred.
    ventilation
        The recording's breaths, if they have been found already.

    Returns
    -------
    Recording
        With the same channels. ``metadata["gas_delay"]`` maps each gas that was moved to its median
        delay [s], positive if it lagged the flow.
    """
    names = [
        n for n in DRY_GASES if recording.units.get(n) == "fraction" and not is_idle(recording[n])
    ]
    if not names or "gas_delay" in recording.metadata:
        return recording
    always = "sampling_delay" in recording.metadata
    ventilation = ventilation or measure_ventilation(recording)
    rate, tidal = recording.rate, float(np.median(ventilation.inspired))
    post = recording.metadata.get("dead_space_post") if dead_space_post is None else dead_space_post
    onsets = _find_onsets(ventilation, _POSTS * tidal if post is None else np.array([post]))
    found = {n: f for n in names if (f := _find_fronts(recording[n], n, onsets))}
    if not found:
        return recording
    surest = max(found, key=lambda name: found[name].precision)
    column = _likeliest_apparatus(found[surest], onsets)
    tolerance = 1 + rate * ALIGNED_WITHIN * (_INFERRED_LENIENCY if column else 1)

    def lags(fronts: _Fronts) -> Floats:
        return fronts.arrival - onsets.due[fronts.breath, column]

    def is_out_of_step(fronts: _Fronts) -> bool:
        n = fronts.breath
        if column and _fits_without_delay(fronts, onsets, column):
            return False
        least = fronts.arrival - np.clip(fronts.arrival, onsets.earliest[n], onsets.latest[n])
        clear = lags(fronts) if column else least
        scatter = _MEDIAN_SE_PER_MAD * np.median(np.abs(clear - np.median(clear))) / np.sqrt(len(n))
        return bool(abs(np.median(clear)) > tolerance + _CLEAR_SDS * scatter + fronts.tail / 2)

    channels, delays, usual = {}, {}, np.median(lags(found[surest]))
    for name in names:
        # A gas shares the analyser of the surest, unless its own fronts are clearly apart.
        fronts = found.get(name, found[surest])
        apart = abs(np.median(lags(fronts)) - usual)
        most = 2 * tolerance + _CLEAR_SDS / np.sqrt(fronts.precision)
        if not always and apart < min(1 + _CLEAR_SDS * _disagreement(fronts, found[surest]), most):
            fronts = found[surest]
        if always or is_out_of_step(fronts):
            delay = _follow(fronts, lags(fronts), len(onsets.due))
            channels[name] = _shifted(recording[name], onsets.due[:, column], delay, fronts.tail)
            delays[name] = float(np.median(delay) / rate)
    if not channels:
        return recording
    is_unsure = post is None and not column and surest in channels and usual > 0
    if is_unsure and _is_likelier_apparatus(ventilation, recording[surest], channels[surest]):
        return recording

    aligned = recording.with_channels(**channels)
    aligned.metadata["gas_delay"] = delays
    if not always:
        moves = ", ".join(f"{name} {1000 * delay:+.0f} ms" for name, delay in delays.items())
        warning = f"Gas was out of step with flow ({moves}), and has been aligned."
        if not (is_sure := post is not None):
            warning += (
                f" That assumes {1000 * _POSTS[column] * tidal:.0f} mL beyond the sampling point; "
                "if you know it, give --dead-space-post."
            )
        vague = np.median(onsets.latest - onsets.earliest) / rate / 2
        if vague > _MOST_VAGUENESS and not column:
            warning += (
                f" Inspirations start gently or after a pause, so it may be {1000 * vague:.0f} ms "
                "off."
            )
            is_sure = False
        aligned.warnings += (
            note("gas-aligned", warning) if is_sure else caution("alignment-unsure", warning),
        )
    return aligned


def in_step(
    recording: Recording, ventilation: Ventilation, dead_space_post: float | None
) -> tuple[Recording, Ventilation]:
    """`align_gases` for an estimator, whose warnings travel with the ventilation."""
    aligned = align_gases(recording, dead_space_post=dead_space_post, ventilation=ventilation)
    added = aligned.warnings[len(recording.warnings) :]
    return aligned, replace(
        ventilation, warnings=ventilation.warnings + added
    ) if added else ventilation


def fresh_gas_due(ventilation: Ventilation, post: float) -> Floats:
    """The sample in each breath at which `post` litres have been inspired."""
    return _find_onsets(ventilation, np.array([post])).due[:, 0]


def _find_onsets(ventilation: Ventilation, apparatus: Floats) -> _Onsets:
    breaths = ventilation.breaths
    volume = np.r_[0.0, np.cumsum(ventilation.flow)] / breaths.rate
    noise = white_noise(ventilation.flow)
    blur = _BLUR_SDS * noise * np.sqrt(_BLUR_TIME / breaths.rate) + 1e-9
    # A flow that nearly stands still has no sure sign, since a sensor's zero is never exact.
    still = max(PHYSIOLOGICAL * ventilation.mean_flow, abs(ventilation.drift))
    tilt = still * np.arange(len(volume)) / breaths.rate
    spans = [*zip(np.r_[0, breaths.turn[:-1]], breaths.turn, strict=True)]
    soonest, slowest = volume + tilt, volume - tilt
    rows = [
        begin
        + np.concatenate(
            [
                _reached(volume[begin : end + 1], apparatus),
                _reached(soonest[begin : end + 1], apparatus[:1] - blur),
                _reached(slowest[begin : end + 1], apparatus[:1] + blur),
            ]
        )
        for begin, end in spans
    ]
    table = np.array(rows)
    moving = _first_movement(volume, spans, max(still, noise) / breaths.rate)
    due = np.maximum(table[:, :-2], moving[:, None])
    return _Onsets(due, table[:, -2], table[:, -1], np.median(breaths.duration) * breaths.rate)


def _first_movement(volume: Floats, spans: list[tuple[int, int]], least: float) -> Floats:
    """The sample in each span at which inspiration begins; `least` [L] a sample is a sure flow.

    That is where the volume is lowest, unless there are pauses, in which noise decides that.
    """
    tilts = least * np.array([[0], [1], [2], [4]]) * np.arange(max(b - a for a, b in spans) + 1)
    # When the flow passes each of these multiples of the least.
    lowest, once, twice, fourfold = np.transpose(
        [b - (volume[a : b + 1] - tilts[:, : b + 1 - a])[:, ::-1].argmin(axis=1) for a, b in spans]
    )
    # A gentle start gathers speed as slowly as it began; one after a pause does not.
    pauses = np.median(once - lowest) > _PAUSE_RATIO * np.median(fourfold - once) + 1
    return np.maximum(lowest, 2 * once - twice) if pauses else lowest


def _reached(volume: Floats, marks: Floats) -> Floats:
    """The samples at which a volume has risen by each of `marks` from its last lowest point."""
    lowest = len(volume) - 1 - int(volume[::-1].argmin())
    risen = np.maximum.accumulate(volume[lowest:])
    return lowest + np.interp(marks + volume[lowest], risen, np.arange(len(risen)))


def _find_fronts(fraction: Floats, gas: str, onsets: _Onsets) -> _Fronts | None:
    """Time each front by its area, which neither noise nor a slow response can bias."""
    period, anchors = onsets.period, onsets.due[:, 0].round().astype(int)
    step = max(int(period / _STEPS), 1)
    total = np.r_[0.0, np.cumsum(fraction)]

    def means(first: Floats | Indices, last: Floats | Indices) -> Floats:
        a, b = (np.clip(i, 0, len(fraction)).astype(int) for i in (first, last))
        return (total[b] - total[a]) / np.maximum(b - a, 1)

    inside = np.flatnonzero(
        (anchors > _ROOM[0] * period) & (anchors < len(fraction) - _ROOM[1] * period)
    )
    anchors = anchors[inside]
    # Fresh gas lowers CO2 and raises O2. It moves a tracer the way that the lung is heading.
    trend = np.sign(means(anchors, anchors + period) - means(anchors - period, anchors))
    signs = {"CO2": -np.ones(len(anchors)), "O2": np.ones(len(anchors))}.get(gas, trend)
    offsets = step * np.arange(int(_SEARCH[0] * period / step), int(_SEARCH[1] * period / step))
    pooled = signs @ means(anchors[:, None] + offsets, anchors[:, None] + offsets + step)
    reach = max(len(offsets) // _SEARCH_PARTS, 1)
    if len(anchors) < _FEWEST_FRONTS or len(offsets) < _SEARCH_PARTS:
        return None
    rises = pooled[2 * reach :] - pooled[: -2 * reach]
    peak = int(rises.argmax())
    span = pooled[max(peak - reach, 0) : peak + 3 * reach + 1]
    if span[-1] - span[0] <= _LEAST_RISE * np.ptp(pooled):
        return None
    early, middle, late = (np.sum(span < span[0] + h * (span[-1] - span[0])) for h in _LEVELS)
    centre = offsets[max(peak - reach, 0)] + step * middle
    if not _LAGS[0] * period < centre < _LAGS[1] * period:
        return None

    width = int(np.clip(_WIDTH_IN_RISES * (late - early + 1) * step, _NARROWEST, _WIDEST * period))
    first, length, margin = anchors + centre - width, 5 * width // 2, max(width // 2, _NARROWEST)
    before, after = means(first - margin, first), means(first + length, first + length + margin)
    noise = white_noise(fraction)
    heights = signs * (after - before)
    clear = heights > max(
        _LEAST_HEIGHT * heights.max(), _LEAST_HEIGHT_SDS * noise / np.sqrt(margin), 1e-9
    )
    if clear.sum() < _FEWEST_FRONTS:
        return None
    first, before, after = first[clear], before[clear, None], after[clear, None]
    left = (after - fraction[first[:, None] + np.arange(length)]) / (after - before)
    early, middle, late = (np.sum(left > h, axis=1) for h in _LEVELS[::-1])
    tail = max(np.median(late - 2 * middle + early) / _SKEW_PER_TAU, 0.0)
    sd = noise / heights[clear] * np.sqrt(length + length**2 / (2 * margin))
    return _Fronts(inside[clear], first + left.sum(axis=1), sd, tail * (tail > _SHORTEST_TAIL))


def _misfits(fronts: _Fronts, onsets: _Onsets) -> tuple[Floats, Floats]:
    """The fronts' usual lag behind each column of `due`, and their scatter about it."""
    lags = fronts.arrival[:, None] - onsets.due[fronts.breath]
    usual = np.median(lags, axis=0)
    return usual, np.mean(np.abs(lags - usual), axis=0)


def _likeliest_apparatus(fronts: _Fronts, onsets: _Onsets) -> int:
    """The column of `due` that the fronts follow. Only breaths that differ can tell."""
    scatter, due = _misfits(fronts, onsets)[1], onsets.due[fronts.breath]
    best = int(scatter.argmin())
    if len(due) < _FEWEST_FRONTS_TO_INFER or scatter[0] <= _LEAST_SCATTER_RATIO * scatter[best]:
        return 0
    # Noise alone blurs the first column most. Apparatus also makes a slower breath's front later.
    later, slower = fronts.arrival - due[:, 0], due[:, max(best, 4)] - due[:, max(best // 4, 1)]
    if min(np.std(later), np.std(slower)) < _LEAST_VARIATION:
        return 0
    agreement = np.corrcoef(later.argsort().argsort(), slower.argsort().argsort())[0, 1]
    return best if agreement * np.sqrt(len(due) - 2) > _CLEAR_SDS * np.sqrt(1 - agreement**2) else 0


def _fits_without_delay(fronts: _Fronts, onsets: _Onsets, column: int) -> bool:
    """Whether another volume than that inferred would put the fronts on time, and is as likely."""
    usual, scatter = _misfits(fronts, onsets)
    if usual[column] < 0:  # too much apparatus is likelier than a gas that leads
        return bool(np.median(fronts.arrival - onsets.earliest[fronts.breath]) >= 0)
    chance = 1 + 1 / np.sqrt(len(fronts.breath))
    return bool(usual[-1] < 0 and scatter[np.abs(usual).argmin()] < chance * scatter[column])


def _disagreement(fronts: _Fronts, other: _Fronts) -> float:
    """SD of the time between two gases' fronts, from breath to breath."""
    _, mine, theirs = np.intersect1d(fronts.breath, other.breath, return_indices=True)
    gaps = fronts.arrival[mine] - other.arrival[theirs]
    return (
        SD_PER_MAD * float(np.median(np.abs(gaps - np.median(gaps))))
        if len(gaps) >= _FEWEST_FRONTS
        else np.inf
    )


def _is_likelier_apparatus(ventilation: Ventilation, given: Floats, moved: Floats) -> bool:
    """Whether moving the gas would leave airways too small to be true, where they were not."""

    def dead_space(fraction: Floats) -> float:
        curves = VolumeAxis(ventilation.flow, ventilation.breaths).expirograms(
            fraction, _DEAD_SPACE_BINS
        )
        excess = curves.fraction - curves.inspired[:, None]
        plateau = excess[:, _PLATEAU_START:_PLATEAU_END].mean(axis=1)
        end = _PLATEAU_END / _DEAD_SPACE_BINS
        mixed = excess[:, :_PLATEAU_END].mean(axis=1)
        return float(1 - mixed @ plateau / (plateau @ plateau)) * end

    return (
        dead_space(moved) < _PLAUSIBLE_DEAD_SPACE[0]
        and dead_space(given) < _PLAUSIBLE_DEAD_SPACE[1]
    )


def _follow(fronts: _Fronts, lags: Floats, breaths: int) -> Floats:
    """A delay for every breath: a weighted mean over as few neighbours as their scatter allows."""
    jitter = max(_SD_PER_MEDIAN_STEP * np.median(np.abs(np.diff(lags))), _LEAST_JITTER)
    near = np.abs(fronts.breath[:, None] - fronts.breath) <= _NEIGHBOURS
    local = np.nanmedian(np.where(near, lags, np.nan), axis=1)
    variance = fronts.sd**2 + jitter**2
    weights = (np.abs(lags - local) < _CLEAR_SDS * np.sqrt(variance)) / variance

    def smoothed(at: Indices, reach: float, leave_out: bool = False) -> Floats:
        apart = (at[:, None] - fronts.breath) / reach
        kernel = (np.exp(-np.minimum(apart**2, 60) / 2) * weights + 1e-30) * (
            apart != 0 if leave_out else 1
        )
        return kernel @ lags / kernel.sum(axis=1)

    # Each reach is judged by how well it predicts the breaths that it is not shown.
    misses = [
        weights @ (smoothed(fronts.breath, r, True) - lags) ** 2 * _REACH_PENALTY**n
        for n, r in enumerate(_REACHES)
    ]
    return smoothed(np.arange(breaths), _REACHES[int(np.argmin(misses))])


def _shifted(fraction: Floats, onsets: Floats, delay: Floats, tail: float) -> Floats:
    """A signal moved earlier by a `delay` given at each onset. Its last value fills the gap."""
    samples = np.arange(len(fraction), dtype=float)
    tail = min(tail, max(float(np.median(delay)), 0.0))
    if tail:
        fraction = fraction + tail * gaussian_filter1d(
            fraction, max(tail / _SHARPENING_DIVISOR, 1), order=1, mode="nearest"
        )
    return np.interp(samples + np.interp(samples, onsets, delay) - tail, samples, fraction)
