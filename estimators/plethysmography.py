"""Thoracic gas volume, airway resistance and lung volumes in a constant-volume body box."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from estimators.result import Z95, Estimate, Findings, Result
from estimators.signals.breaths import find_breaths
from estimators.signals.settings import setting
from estimators.statistics import around, mean_of_repeats
from instruments.diagnostics import caution, note
from instruments.recording import Floats, InputError, Recording
from twin.gases import ATMOSPHERE, BODY_TEMPERATURE, CMH2O, vapour_pressure

_GAMMA = 1.4  # the box's air is compressed adiabatically; exact for an ideal diatomic gas

# The ranges of the settings that are accepted.
_BOX_VOLUMES = (5, 5000)  # L; chosen
_BAROMETRIC_PRESSURES = (50, 120)  # kPa; chosen
_DEAD_SPACES = (0, 1)  # L; chosen

# Finding occlusions.
_LEAST_EFFORT = 2.0  # cmH2O at the mouth; quiet breathing through a mouthpiece makes less; chosen
_SMOOTHING_RATE = 20  # Hz; flow is averaged over one period; chosen
_EFFORT_RATE = 3  # Hz; an effort is taken to last for one period; chosen
_TRIM_RATE = 10  # Hz; one period is cut from each end of an occlusion; chosen
_BRISK_QUANTILE = 0.9  # of the speed of flow; chosen
_STILL_IN_EFFORT, _STILL_AT_REST = 0.3, 0.05  # of that brisk flow; chosen
_SHORTEST_OCCLUSION = 0.5  # s, once trimmed; chosen

# Judging them.
_AT_FRC_SDS = 3  # of the end-expiratory level, within which the shutter closed at FRC; chosen
_AT_FRC_LIMITS = (0.1, 0.4)  # of the tidal volume, the least and most that this allows; chosen
_MOST_UNEXPLAINED = 0.3  # of the box's signal, by Boyle's law; chosen
_REVERSED_RESISTANCE = -0.5  # cmH2O·s; a lower specific resistance means reversed flow; chosen
_FEWEST_OCCLUSIONS = 3  # ERS/ATS lung volumes
_REPEATABILITY = 0.05  # range of their FRCs, over the mean (ERS/ATS lung volumes)
_RESOLUTION = 1e-3  # relative; gas exchange goes on behind the shutter; chosen

# Quiet breathing, and the slow vital capacity.
_ALIKE_RATIO = 1.7  # of size or of length, within which two breaths are alike; chosen
_LEVEL_BREATHS = 6  # the last quiet ones, which give the end-expiratory level; chosen
_NEW_LEVEL_BREATHS = 3  # the same, between the last occlusion and the vital capacity; chosen
_LEAST_TIDAL = 0.1  # of FRC; chosen
_LEAST_IC, _LEAST_ERV, _LEAST_VC = 1.3, 0.4, 2.5  # tidal volumes: above FRC, below, in all; chosen

_FROM_FRC = ("frc", "tlc", "residual_volume", "airway_resistance")
_SLOW_VOLUMES = ("tlc", "residual_volume", "vital_capacity")


def find_occlusions(flow: Floats, pressure: Floats, rate: float) -> list[slice]:
    """Stretches of half a second or more in which flow stands still while pressure swings."""
    is_pushing = np.abs(pressure) > _LEAST_EFFORT
    speed = uniform_filter1d(
        np.abs(flow - np.median(flow[is_pushing])), max(round(rate / _SMOOTHING_RATE), 1)
    )
    # Noise and the give of the apparatus show as flow behind a shutter, so more is allowed there.
    in_effort = maximum_filter1d(is_pushing, max(round(rate / _EFFORT_RATE), 1))
    allowed = np.where(in_effort, _STILL_IN_EFFORT, _STILL_AT_REST)
    is_still = speed < allowed * np.quantile(np.abs(flow), _BRISK_QUANTILE)
    edges = np.flatnonzero(np.diff(is_still, prepend=False, append=False)).reshape(-1, 2)
    trim = round(rate / _TRIM_RATE)
    spans = [
        slice(a + trim, b - trim) for a, b in edges if b - a > _SHORTEST_OCCLUSION * rate + 2 * trim
    ]
    return [span for span in spans if np.ptp(pressure[span]) > 2 * _LEAST_EFFORT]


def boyle_volume(pressure: Floats, swelling: Floats, dry: float) -> tuple[float, float, float]:
    """The gas volume [L] that mouth `pressure` [cmH2O] makes swell by `swelling` [L].

    `dry` is the barometric pressure less water vapour [cmH2O]. Returns the volume, its standard
    error, and the share of the swelling, about its drift, that Boyle's law leaves unexplained.
    """
    strain = dry / (dry + pressure) - 1
    return _gain(strain, swelling)


def analyze_plethysmography(
    recording: Recording,
    *,
    box_volume: float | None = None,
    barometric_pressure: float | None = None,
    dead_space_pre: float | None = None,
) -> Result:
    """FRC from panting against a shutter; also airway resistance, TLC and residual volume.

    Parameters
    ----------
    recording
        ``flow`` [L/s, inspiration positive], mouth ``pressure`` and ``box_pressure`` [cmH2O].
    box_volume
        The air around the subject [L]. By default the recording's metadata.
    barometric_pressure
        In kPa. By default the recording's metadata, or else one atmosphere.
    dead_space_pre
        Apparatus volume [L] between lips and shutter. By default the metadata, or else zero.

    Returns
    -------
    Result
        ``frc`` [L]. After quiet breaths, ``airway_resistance`` [cmH2O·s/L] and
        ``specific_airway_resistance`` [cmH2O·s]. If a slow vital capacity follows the last
        occlusion, ``tlc``, ``residual_volume`` and ``vital_capacity`` [L]. The table ``breaths``
        has a row for each occlusion.
    """
    flow, mouth, box = (recording.calibrated(n) for n in ("flow", "pressure", "box_pressure"))
    air = setting(recording, "box_volume", box_volume, _BOX_VOLUMES)
    ambient = setting(
        recording,
        "barometric_pressure",
        barometric_pressure,
        _BAROMETRIC_PRESSURES,
        ATMOSPHERE / 1000,
    )
    pre = setting(recording, "dead_space_pre", dead_space_pre, _DEAD_SPACES, 0.0)
    barometric = 1000 * ambient / CMH2O
    dry = barometric - float(vapour_pressure(BODY_TEMPERATURE)) / CMH2O
    swelling = air * box / (_GAMMA * barometric)
    rate = recording.rate
    occlusions = find_occlusions(flow, mouth, rate) if np.abs(mouth).max() > _LEAST_EFFORT else []
    if not occlusions:
        raise InputError("no occlusion found: mouth pressure never swings while the flow is still")
    # With the shutter closed, whatever the flow sensor reads is its zero error.
    flow = flow - np.mean(flow[np.r_[*occlusions]])

    rows = []
    for opened, shut in zip([0, *(s.stop for s in occlusions[:-1])], occlusions, strict=True):
        gas, error, unexplained = boyle_volume(mouth[shut], swelling[shut], dry)
        before = slice(opened, shut.start)
        shift, tidal, specific = 0.0, np.nan, np.nan
        if quiet := _quiet_breathing(flow[before], rate):
            shift, tidal = flow[before].sum() / rate - np.median(quiet.levels), quiet.tidal_volume
            # A shutter that closes within the usual scatter of these levels closed at FRC.
            shift *= abs(shift) > np.clip(
                _AT_FRC_SDS * np.std(quiet.levels),
                _AT_FRC_LIMITS[0] * tidal,
                _AT_FRC_LIMITS[1] * tidal,
            )
            specific = dry * _gain(flow[before][quiet.span], swelling[before][quiet.span])[0]
        rows.append((shut.start / rate, gas - pre, error, unexplained, shift, tidal, specific))
    start, gas, error, unexplained, shifts, tidals, specifics = np.array(rows).T
    if np.median(gas) <= 0:
        raise InputError("box pressure rises with mouth pressure: one of them has the wrong sign")
    good = (unexplained < _MOST_UNEXPLAINED) & (gas > 0)
    if not good.any():
        raise InputError("box pressure does not follow mouth pressure: a leak, or a closed glottis")
    if np.nanmedian(np.r_[specifics, 0.0]) < _REVERSED_RESISTANCE:
        raise InputError(
            "the airways seem to have a negative resistance; inspiration must be positive, so add "
            "or drop --expiration-positive"
        )
    frc = gas - shifts

    found = Findings(warnings=recording.warnings_on("flow", "pressure", "box_pressure"))
    mean = frc[good].mean()
    scatter = np.ptp(mean_of_repeats(frc[good]).ci95 or 0.0) / 2
    half = max(scatter, Z95 * np.linalg.norm(error[good]) / good.sum(), _RESOLUTION * mean)
    found.estimates["frc"] = around(mean, half, "L")
    if not good.all():
        found.warnings.append(
            note(
                "occlusion-left-out",
                f"{np.sum(~good)} occlusion(s) left out: the pressures do not agree.",
            )
        )
    if good.sum() < _FEWEST_OCCLUSIONS:
        found.warnings.append(
            caution(
                "few-occlusions",
                f"Too few good occlusions ({good.sum()}) to show repeatability.",
                _FROM_FRC,
            )
        )
    elif (spread := np.ptp(frc[good]) / frc[good].mean()) > _REPEATABILITY:
        found.warnings.append(
            caution(
                "not-repeatable",
                f"The occlusions' volumes differ by {100 * spread:.0f} % "
                f"(limit {100 * _REPEATABILITY:g} %).",
                _FROM_FRC,
            )
        )
    if (known := good & ~np.isnan(specifics)).any():
        resistance = specifics / (frc + tidals / 2)
        found.estimates["specific_airway_resistance"] = mean_of_repeats(specifics[known], "cmH2O·s")
        found.estimates["airway_resistance"] = mean_of_repeats(resistance[known], "cmH2O·s/L")
    else:
        found.withheld["airway_resistance"] = "no quiet breaths precede an occlusion"

    tidal = np.nanmax(np.r_[tidals, _LEAST_TIDAL * mean])
    if limits := _slow_breath(flow[occlusions[-1].stop :], rate, shifts[-1], tidal):
        values = mean + limits[0], mean + limits[1], limits[0] - limits[1]
        found.estimates |= {n: Estimate(v, "L") for n, v in zip(_SLOW_VOLUMES, values, strict=True)}
    else:
        found.withhold(_SLOW_VOLUMES, "no vital capacity, in and out, follows the last occlusion")

    found.details |= {"occlusions": len(occlusions), "box_volume": air}
    found.curves["panting"] = pd.concat(
        pd.DataFrame(
            {
                "occlusion": n,
                "pressure [cmH2O]": mouth[s],
                "swelling [L]": swelling[s] - swelling[s].mean(),
            }
        )
        for n, s in enumerate(occlusions, start=1)
    )
    table = {
        "occlusion": np.arange(1, len(gas) + 1),
        "time [s]": start,
        "thoracic_gas_volume [L]": gas,
        "above_frc [L]": shifts,
        "unexplained": unexplained,
        "used": good,
    }
    return found.result("plethysmography", pd.DataFrame(table))


def _gain(cause: Floats, effect: Floats) -> tuple[float, float, float]:
    """Regression with a linear drift: the gain, its standard error, and the unexplained share."""
    time = np.linspace(-1, 1, len(cause))
    x, y = (v - np.polyval(np.polyfit(time, v, 1), time) for v in (cause, effect))
    gain = x @ y / (x @ x)
    left = np.linalg.norm(y - gain * x)
    return gain, left / np.sqrt(len(x) * (x @ x)), left / np.sqrt(y @ y + 1e-60)


class _Quiet(NamedTuple):
    span: slice
    levels: Floats  # volume at the ends of the last few breaths, from the start of the flow, L
    tidal_volume: float


def _quiet_breathing(flow: Floats, rate: float) -> _Quiet | None:
    """The breaths of the size and length that fill most of the time: no pants, no manoeuvres."""
    try:
        breaths = find_breaths(flow, rate)
    except InputError:
        return None
    size, length = breaths.volumes(flow)[1].clip(1e-9), breaths.duration
    alike = np.all(
        [np.abs(np.log(v[:, None] / v)) < np.log(_ALIKE_RATIO) for v in (size, length)], axis=0
    )
    # A manoeuvre is long, but has few like it.
    usual = np.flatnonzero(alike[np.argmax(alike @ np.sqrt(length))])
    levels = np.cumsum(flow)[breaths.end[usual[-_LEVEL_BREATHS:]] - 1] / rate
    span = slice(breaths.start[usual[0]], breaths.end[usual[-1]])
    return _Quiet(span, levels, float(np.median(size[usual])))


def _slow_breath(
    flow: Floats, rate: float, start: float, tidal: float
) -> tuple[float, float] | None:
    """The top and bottom [L above FRC] of a vital capacity in a flow that starts at `start`."""
    volume = np.r_[0.0, np.cumsum(flow)] / rate
    quiet = _quiet_breathing(flow[: volume.argmax()], rate)
    # Quiet breaths on the way let the volume drift, and show where FRC now lies.
    is_tidal = (
        quiet is not None
        and len(quiet.levels) >= _NEW_LEVEL_BREATHS
        and quiet.tidal_volume < _ALIKE_RATIO * tidal
    )
    if quiet and is_tidal:
        volume = volume[quiet.span.stop :] - np.median(quiet.levels[-_NEW_LEVEL_BREATHS:])
    else:
        volume = volume + start
    top, bottom = float(volume.max()), float(volume.min())
    return (
        (top, bottom)
        if top > _LEAST_IC * tidal
        and bottom < -_LEAST_ERV * tidal
        and top - bottom > _LEAST_VC * tidal
        else None
    )
