"""Whether flow is positive in inspiration, judged by the gas or the pressure beside it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.signals.breaths import Breaths, find_breaths
from estimators.signals.tracers import TRACERS
from instruments.diagnostics import caution
from instruments.recording import UNITS, Floats, InputError, Recording

_LONGEST = 1200.0  # s; the sign does not change, so more would only take longer; chosen
_FEWEST_BREATHS = 3  # chosen
_SWING_QUANTILES = (0.05, 0.95)  # a signal's swing lies between them; chosen

# CO2 and O2.
_LEAST_EXCESS = 0.003  # fraction, expired over inspired; chosen
_LEAST_EXCESS_OF_SWING = 0.3  # chosen
_O2_OF_AIR = (0.19, 0.23)  # fraction, the highest in a recording on air; chosen

# A tracer. Its span is the range of its levels late in each stroke.
_LEAST_SPAN = 1e-4  # fraction; chosen
_LEAST_SPAN_STEPS = 30  # usual steps from one sample to the next; chosen
_SAME_LEVEL = 0.03  # of the span; chosen
_LEAST_SWITCH = 0.5  # of the span; chosen
_MOST_SUPPLY_STRAYS = 0.05  # share of a supply's levels that lie at neither extreme; chosen
_LEAST_STRAYS_GAP = 0.2  # between that share in expiration and in inspiration; chosen

# A ventilator's pressure.
_LEAST_PEAK_PRESSURE = 3  # cmH2O; chosen
_LEAST_MEAN_OF_SWING = 0.1  # chosen
_LEAST_RECOIL = 1.0  # cmH2O, over a breath; chosen
_LEAST_RECOIL_OF_SWING = 0.15  # chosen


class Direction(NamedTuple):
    """What a recording shows of the sign of its flow."""

    is_reversed: bool | None  # None if nothing shows it
    message: str

    @property
    def warnings(self) -> tuple[str, ...]:
        """The message, if the sign is wrong."""
        return (caution("flow-reversed", self.message),) if self.is_reversed else ()


def flow_direction(recording: Recording) -> Direction:
    """Check the sign of flow against CO2, a tracer, O2 or a ventilator's pressure, in that order.

    Nothing is concluded from a lone blow, or from the pressure of someone who breathes unaided.

    Parameters
    ----------
    recording
        ``flow`` [L/s] over three breaths or more, with a gas [fraction] or ``pressure`` [cmH2O].
        Channels in other units, and all after the first 20 minutes, are ignored.

    Returns
    -------
    Direction
        ``is_reversed`` is true if flow is positive in expiration, false if in inspiration, and None
        if nothing shows it. ``message`` says why, and ``warnings`` holds it if the sign is wrong.
    """
    unknown = Direction(None, "Neither gas nor pressure shows the sign of flow.")
    signals = {
        name: values[: round(_LONGEST * recording.rate)]
        for name, values in recording.channels.items()
        if recording.units[name] == UNITS.get(name)
    }
    if "flow" not in signals or len(signals) == 1:
        return unknown
    flow = signals["flow"]
    try:
        breaths = find_breaths(flow, recording.rate)
    except InputError:
        return unknown
    if len(breaths) < _FEWEST_BREATHS:
        return unknown

    checks: dict[str, Callable[[Floats, Floats, Breaths], int]] = {
        "CO2": _by_carbon_dioxide,
        **dict.fromkeys(TRACERS, _by_supply),
        "O2": _by_oxygen,
        "pressure": _by_recoil,
    }
    for name, check in checks.items():
        agreement = check(signals[name], flow, breaths) if name in signals else 0
        if agreement > 0:
            return Direction(False, f"The sign of flow agrees with {name}.")
        if agreement < 0:
            doubt = "is itself reversed" if name == "pressure" else "lags by half a breath"
            return Direction(
                True,
                f"Flow seems to be positive in expiration, unless {name} {doubt}: add or drop "
                "--expiration-positive.",
            )
    return unknown


def _sign(value: float, least: float) -> int:
    return int(np.sign(value)) if abs(value) > least else 0


def _expired_excess(gas: Floats, flow: Floats, breaths: Breaths) -> float:
    """By how much the fraction of a typical expiration exceeds that of its inspiration."""
    speed = np.abs(flow) + 1e-12
    inspired, expired = np.divide(breaths.integrals(gas * speed), breaths.integrals(speed))
    return float(np.median(expired - inspired))


def _by_carbon_dioxide(gas: Floats, flow: Floats, breaths: Breaths) -> int:
    """CO2 comes out. A lag in the gas lessens the excess long before it reverses it."""
    swing = np.ptp(np.quantile(gas, _SWING_QUANTILES))
    return _sign(
        _expired_excess(gas, flow, breaths), max(_LEAST_EXCESS_OF_SWING * swing, _LEAST_EXCESS)
    )


def _by_oxygen(gas: Floats, flow: Floats, breaths: Breaths) -> int:
    """O2 goes in, provided that the subject breathes air throughout."""
    return (
        _by_carbon_dioxide(-gas, flow, breaths) if _O2_OF_AIR[0] < gas.max() < _O2_OF_AIR[1] else 0
    )


def _by_supply(gas: Floats, flow: Floats, breaths: Breaths) -> int:
    """A supply has one or two levels of tracer, whereas the lung's moves between them."""
    late = breaths.edges[:-1] + 3 * np.diff(breaths.edges) // 4
    levels = gas[late]
    span = np.ptp(levels)
    if (
        span <= _LEAST_SPAN_STEPS * np.median(np.abs(gas[late] - gas[late - 1]))
        or span < _LEAST_SPAN
    ):
        return 0

    def strays(values: Floats) -> float:
        """The share that lie away from both extremes; all, for a range that no switch gives."""
        away = np.minimum(values - values.min(), values.max() - values) > _SAME_LEVEL * span
        return 1.0 if _SAME_LEVEL < np.ptp(values) / span < _LEAST_SWITCH else float(away.mean())

    inspired, expired = strays(levels[::2]), strays(levels[1::2])
    return (
        _sign(expired - inspired, _LEAST_STRAYS_GAP)
        if min(inspired, expired) < _MOST_SUPPLY_STRAYS
        else 0
    )


def _by_recoil(pressure: Floats, flow: Floats, breaths: Breaths) -> int:
    """A ventilator's pressure is higher with the lung full than empty, at the same flow.

    A mouthpiece or a valve gives a pressure that depends on flow alone, and so no verdict.
    """
    part = slice(breaths.start[0], breaths.end[-1])
    flow, pressure = flow[part] - breaths.drift, pressure[part]
    volume = np.cumsum(flow) / breaths.rate
    which = np.repeat(np.arange(len(breaths)), breaths.end - breaths.start)
    volume -= (np.bincount(which, volume) / np.bincount(which))[which]
    terms = np.column_stack([volume, flow, np.sign(flow), np.ones(len(flow))])
    elastance = np.linalg.lstsq(terms, pressure)[0][0]
    recoil = elastance * np.median(breaths.volumes(np.r_[np.zeros(part.start), flow])[0])
    low, high = np.quantile(pressure, _SWING_QUANTILES)
    swing = high - low
    is_inflating = high > _LEAST_PEAK_PRESSURE and np.mean(pressure) > _LEAST_MEAN_OF_SWING * swing
    return _sign(recoil, max(_LEAST_RECOIL, _LEAST_RECOIL_OF_SWING * swing)) if is_inflating else 0
