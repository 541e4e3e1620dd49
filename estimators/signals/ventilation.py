"""The breaths of a recording, their volumes, and how far the flow signal can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.signals.breaths import Breaths, find_breaths
from instruments.diagnostics import caution, note
from instruments.recording import Floats, Recording
from twin.gases import DRY_GASES

# Imbalances, as shares of the ventilation.
PHYSIOLOGICAL = 0.015  # the blood keeps more O2 than it gives CO2; chosen
_TOLERATED = 0.07  # chosen: that, and the ERS/ATS consensus's volume error of 3 % each way
_BEYOND_GAIN = 0.15  # more than even a missing BTPS correction could cause; chosen
_SCALE_SD_WITHOUT_DRIFT = PHYSIOLOGICAL / 4  # the blood's share is removed with a drift; chosen
_FEWEST_BREATHS = 3  # to show an imbalance; chosen
_CHANCE_SDS = 2  # of the drift that a wandering level gives by chance; chosen

# Pauses that confirm a zero error. Flow is averaged over windows.
_WINDOWS = 25  # to a breath; chosen
_BANDS_IN_DRIFT = 3  # the drift, over the band within which flow rests at a value; chosen
_WIDEST_BAND = 0.04  # of the mean flow; chosen
_REST_RATIO = 2  # time at the drift, over that at zero or at twice the drift; chosen
_LEAST_REST, _FEWEST_RESTS = 0.01, 4  # on top of that: a share of the windows, and a count; chosen

# Irregular breathing.
_MOST_VOLUME_CV = 0.25  # SD of tidal volume, over its mean; chosen
_MOST_DURATION_CV = 0.35  # SD of a breath's length, over its mean; chosen
_LONGEST_BREATH = 3  # times the usual; chosen

_OF_VOLUME = (
    "*",
    "!respiratory_rate",
    "!*_time",
    "!duty_cycle",
    "!tptef_te",
    "!end_tidal_co2",
    "!q_r",
)


@dataclass(frozen=True, eq=False)
class Ventilation:
    """Flow [L/s] with any confirmed zero error removed, and what follows from it."""

    flow: Floats
    breaths: Breaths
    drift: float  # L/s, still in the flow
    inspired: Floats  # L, for each breath
    expired: Floats
    scale_sd: float = 0.0  # relative uncertainty of all volumes
    warnings: tuple[str, ...] = ()

    @property
    def mean_flow(self) -> float:
        """Volume breathed in a second [L/s]."""
        return float((self.inspired + self.expired).sum() / 2 / self.breaths.duration.sum())

    @cached_property
    def levels(self) -> Floats:
        """Volume [L] at the start of each breath and the end of the last, about its trend."""
        steps = self.inspired - self.expired - self.drift * self.breaths.duration
        levels = np.r_[0.0, np.cumsum(steps)]
        return levels - np.median(levels)


def measure_ventilation(
    recording: Recording,
    remove_drift: bool = False,
    physiological: float = PHYSIOLOGICAL,
    gases: Sequence[str] = DRY_GASES,
) -> Ventilation:
    """Find the breaths, and check the flow's zero.

    A steady drift in volume may be a zero error, a leak or an error of gain. It is removed as a
    zero error if `remove_drift` says so, if pauses in the breathing confirm that, or if it is too
    large for an error of gain. The blood may keep a `physiological` share of the ventilation.
    Of the recording's cautions on single channels, those on flow and these `gases` are kept.
    """
    recording.check_unbroken()
    flow = recording.calibrated("flow")
    breaths = find_breaths(flow, recording.rate)
    drift = breaths.drift
    given = Ventilation(flow, breaths, drift, *breaths.volumes(flow))
    imbalance = _imbalance(given)
    # What the blood cannot explain of an imbalance shows how far off the volumes may be.
    scale_sd = max(imbalance - physiological, 0.0) / 2
    offset = f"{1000 * drift:+.3g} mL/s"
    warnings = recording.warnings_on("flow", *gases)
    if remove_drift or (imbalance > physiological and _rests_at_drift(given)):
        if not remove_drift:
            warnings.append(
                note(
                    "flow-offset-removed",
                    f"Flow reads {offset} during pauses; this offset was removed.",
                )
            )
        remove_drift, scale_sd = True, _SCALE_SD_WITHOUT_DRIFT
    elif imbalance > _TOLERATED:
        more, less = ("inspired", "expired") if drift > 0 else ("expired", "inspired")
        remove_drift = imbalance > _BEYOND_GAIN
        warnings.append(
            caution(
                "volume-imbalance",
                f"Possible leak: {100 * abs(drift) / given.mean_flow:.0f} % more is {more} than "
                f"{less}. "
                + (
                    f"The difference was removed as a flow offset of {offset}."
                    if remove_drift
                    else f"If the cause is a flow offset ({offset}), use --remove-drift."
                ),
                _OF_VOLUME,
            )
        )
    scale_sd = float(np.hypot(scale_sd, recording.metadata.get("volume_sd", 0.0)))
    if remove_drift:
        flow, drift = flow - drift, 0.0
    return Ventilation(flow, breaths, drift, *breaths.volumes(flow), scale_sd, tuple(warnings))


def irregularity(volumes: Floats, durations: Floats, affects: Sequence[str] = ()) -> list[str]:
    """A warning if breaths of these volumes [L] and durations [s] are far from steady.

    It is a caution on the estimates that it `affects`, and otherwise describes the subject.
    """
    faults = []
    if (variation := np.std(volumes) / np.mean(volumes)) > _MOST_VOLUME_CV:
        faults.append(
            f"tidal volume varies by {100 * variation:.0f} % "
            f"(SD; limit {100 * _MOST_VOLUME_CV:g} %)"
        )
    if durations.max() > _LONGEST_BREATH * (usual := np.median(durations)):
        faults.append(f"one breath takes {durations.max():.3g} s, against a usual {usual:.2g} s")
    elif (variation := np.std(durations) / np.mean(durations)) > _MOST_DURATION_CV:
        faults.append(
            f"breath length varies by {100 * variation:.0f} % "
            f"(SD; limit {100 * _MOST_DURATION_CV:g} %)"
        )
    return (
        [caution("irregular-breathing", f"Irregular breathing: {', and '.join(faults)}.", affects)]
        if faults
        else []
    )


def _imbalance(ventilation: Ventilation) -> float:
    """Gap between inspired and expired volume, as a share of their mean, beyond chance."""
    if len(ventilation.breaths) < _FEWEST_BREATHS:
        return 0.0
    chance = (
        _CHANCE_SDS * np.std(ventilation.levels) * np.sqrt(2) / ventilation.breaths.duration.sum()
    )
    return float(max(abs(ventilation.drift) - chance, 0.0) / ventilation.mean_flow)


def _rests_at_drift(ventilation: Ventilation) -> bool:
    """Whether the flow dwells at the drift's value far more than at zero."""
    flow, breaths, drift = ventilation.flow, ventilation.breaths, ventilation.drift
    width = max(int(np.median(breaths.duration) * breaths.rate / _WINDOWS), 1)
    means = flow[: len(flow) // width * width].reshape(-1, width).mean(axis=1)
    band = min(abs(drift) / _BANDS_IN_DRIFT, _WIDEST_BAND * ventilation.mean_flow)
    # A stroke passes through zero, the drift and twice the drift; only a pause stays at one.
    near = np.abs(means - drift * np.arange(3)[:, None]) < band
    at_zero, at_drift, beyond = (near[:, 1:] & near[:, :-1]).sum(axis=1)
    return bool(
        at_drift > _REST_RATIO * max(at_zero, beyond) + max(_LEAST_REST * len(means), _FEWEST_RESTS)
    )
