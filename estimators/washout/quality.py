"""Signs that a washout cannot be trusted. Each check returns its warnings.

Breaths are numbered from the switch of gas.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.result import Z95
from estimators.signals.expirogram import SHALLOW, BreathGas
from estimators.signals.ventilation import Ventilation, irregularity
from estimators.washout.clearance import Clearance
from estimators.washout.episodes import Episode
from estimators.washout.indices import LCI_LIMIT
from instruments.diagnostics import Diagnostic, caution
from instruments.recording import Indices

_OF_THE_CURVE = ("*", "!*_washin", "!dead_space*")

# A leak. Fractions are shares of the step in tracer.
_LEAK_SPAN = 3  # breaths by which the search reaches beyond the test; chosen
_LEAK_SDS = 5  # of the end-tidal noise; chosen
_LEAST_LEAK = 0.003  # in the inspired gas, or the first that is expired; chosen
_LINGERING = 0.02  # of the last end-tidal fraction, in the inspired gas; chosen
_SMEAR_BREATHS = 3  # at the start, which show the smearing; chosen
_LEAST_END_TIDAL = 0.01  # as the divisor of a smear; chosen
_SMEAR_RATIO, _SMEAR_MARGIN = 2, 0.1  # times and plus that smear, which is allowed; chosen
_REBOUND_RATIO, _REBOUND_MARGIN = 1.25, 0.002  # times and plus an earlier end-tidal; chosen

# The end-expiratory level.
_FEWEST_LEVELS = 8  # chosen
_LEVEL_MEDIAN = 3  # breaths in a running median; chosen
_JUMP_SPAN = 4  # breaths over which a shift is taken; chosen
_MOST_JUMP = 0.75  # tidal volumes; chosen
_SWITCH_SPAN = 4  # breaths on either side of the switch, which give the usual level; chosen
_MOST_OFF_LEVEL = 0.4  # tidal volumes, at the switch; chosen

# Sampling, the end point and the supply.
_FEWEST_SAMPLES = 100  # in a breath; chosen
_BORDERLINE = 0.02  # of the end point's limit; chosen
_FINISHED_WASH_IN = 0.975  # end-tidal over inspired fraction; chosen
_MOST_IN_SUPPLY = 0.003  # of the starting fraction; chosen


def leaks(
    ventilation: Ventilation, gas: BreathGas, episode: Episode, last: int, is_prelude: bool = False
) -> list[str]:
    """Signs of a leak in the episode, up to just past its breath of index `last`.

    One that `is_prelude` is the wash-in before the washout that is analysed.
    """
    span = slice(episode.first, min(episode.first + last + _LEAK_SPAN, episode.stop))
    supply = np.median(gas.inspired[episode.span])
    step = episode.initial - supply
    inspired, phase_one, left = (
        (values[span] - supply) / step for values in (gas.inspired, gas.phase_one, gas.end_tidal)
    )
    noise = _LEAK_SDS * gas.end_tidal_sd[span] / abs(step)
    previous = np.r_[1.0, left[:-1]]
    # Two breaths back, because one shallow breath ends too low.
    ceiling = np.maximum(previous, np.r_[1.0, previous[:-1]])
    signs = []

    # Some tracer lingers in a large apparatus, in proportion to the breath before.
    if len(at := np.flatnonzero(inspired > _LEAST_LEAK + _LINGERING * previous + noise)):
        signs.append(f"the inspired gas is not the supply in {_breaths(at)}")

    # Air that leaks in at the lips passes no sensor, but it is the first gas to be expired. What
    # smearing puts there instead is a steady share of the end-tidal fraction.
    smear = max(
        np.min(phase_one[:_SMEAR_BREATHS] / left[:_SMEAR_BREATHS].clip(_LEAST_END_TIDAL)), 0.0
    )
    is_shallow = ventilation.inspired[span] < SHALLOW * np.median(ventilation.inspired[span])
    smeared = (_SMEAR_RATIO * smear + _SMEAR_MARGIN) * left
    explained = np.where(is_shallow, ceiling, smeared) + inspired.clip(0)
    if len(at := np.flatnonzero(phase_one > explained + _LEAST_LEAK + 2 * noise)):
        signs.append(f"the airways hold gas that was not seen going in, in {_breaths(at)}")

    if len(at := np.flatnonzero(left > _REBOUND_RATIO * ceiling + _REBOUND_MARGIN + noise)):
        signs.append(f"the end-tidal fraction turns back in {_breaths(at)}")

    levels = ventilation.levels[max(span.start - _LEAK_SPAN, 0) : span.stop + 1]
    if len(levels) >= _FEWEST_LEVELS:
        steady = np.median(sliding_window_view(levels, _LEVEL_MEDIAN), axis=1)
        jump = np.abs(steady[_JUMP_SPAN:] - steady[:-_JUMP_SPAN]).max()
        if jump > _MOST_JUMP * np.median(ventilation.expired[span]):
            signs.append(f"the end-expiratory volume shifts by {jump:.2g} L within a few breaths")
    when, affects = (" during the wash-in", "*_washin") if is_prelude else ("", _OF_THE_CURVE)
    return [caution("leak", f"Possible leak{when}: {'; '.join(signs)}.", affects)] if signs else []


def unsteady_breathing(ventilation: Ventilation, episode: Episode, last: int) -> list[str]:
    """Irregular breaths up to index `last`, and a switch made at an unusual lung volume."""
    span = slice(episode.first, episode.first + last + 1)
    warnings = irregularity(
        ventilation.expired[span], ventilation.breaths.duration[span], ("scond*", "sacin*")
    )
    levels = ventilation.levels[
        max(episode.first - _SWITCH_SPAN, 0) : episode.first + _SWITCH_SPAN + 1
    ]
    shift = ventilation.levels[episode.first] - np.median(levels)
    if abs(shift) > _MOST_OFF_LEVEL * np.median(ventilation.expired[span]):
        warnings.append(
            caution(
                "switch-off-level",
                f"Irregular breathing: the gas was switched {abs(shift):.2g} L "
                f"{'above' if shift > 0 else 'below'} the usual end-expiratory volume, and FRC is "
                "the volume at that moment.",
                ("frc", "lci*"),
            )
        )
    return warnings


def coarse_sampling(ventilation: Ventilation) -> list[str]:
    """Too few samples to place a sharp front; the intervals do not allow for this."""
    samples = np.median(ventilation.breaths.duration) * ventilation.breaths.rate
    if samples >= _FEWEST_SAMPLES:
        return []
    return [
        caution(
            "coarse-sampling",
            f"Coarse sampling: with {samples:.0f} samples a breath, FRC may be off by 1 to 3 %.",
            ("frc*", "lci*", "dead_space*"),
        )
    ]


def borderline(curve: Clearance, end: int) -> list[str]:
    """Whether the end point, or the breath before it, lies too close to the limit to call."""
    for n in (curve.previous(end), end):
        if n is None:
            continue
        margin = max(_BORDERLINE * LCI_LIMIT, Z95 * curve.remaining_sd[n])
        if abs(curve.remaining[n] - LCI_LIMIT) < margin:
            return [
                caution(
                    "borderline-end-point",
                    f"Borderline end point: breath {n + 1} ends at {100 * curve.remaining[n]:.2f} "
                    f"% of the starting concentration, against a limit of {100 * LCI_LIMIT:g} %. "
                    "LCI could move by a breath; lci_interpolated is steadier.",
                    ("lci", "cev"),
                )
            ]
    return []


def poor_supply(tracer: str, gas: BreathGas, episode: Episode) -> list[Diagnostic]:
    """A washout that starts from no steady state, or whose supply is not free of tracer."""
    if episode.kind != "washout":
        return []
    warnings = []
    if episode.first:
        supplied = gas.inspired[episode.first - 1]
        if (share := episode.initial / max(supplied, 1e-30)) < _FINISHED_WASH_IN:
            warnings.append(
                caution(
                    "unfinished-wash-in",
                    f"Unfinished wash-in: end-tidal {tracer} had reached only {100 * share:.0f} % "
                    "of the inspired fraction. In an uneven lung, FRC and LCI then read low.",
                    _OF_THE_CURVE,
                )
            )
    if abs(zero := np.median(gas.inspired[episode.span]) / episode.initial) > _MOST_IN_SUPPLY:
        warnings.append(
            caution(
                "supply-not-zero",
                f"The washout gas reads {100 * zero:.2g} % of the starting {tracer}, not zero, "
                "which moves the end point. Check the supply, the seal and the analyser's zero.",
                _OF_THE_CURVE,
            )
        )
    return warnings


def _breaths(indices: Indices) -> str:
    first = f"breath {indices[0] + 1}"
    return first if len(indices) == 1 else f"{first} and {len(indices) - 1} more"
