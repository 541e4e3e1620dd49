"""Settings with which the twin's ventilator breathes as the recorded one did."""

from typing import Any

import numpy as np

from estimators.mechanics import classical
from estimators.mechanics.cycles import Cycles
from lungtwin.fitting.lungs import DUTY_CYCLES
from twin.arrays import Flags, Floats
from twin.mechanics.lung import LumpedLung
from twin.mechanics.ventilation import Ventilation
from twin.mechanics.ventilator import Ventilator

_POINTS = 200  # in a breath; chosen
_PAUSE_FLOW = 0.05  # of the peak flow, under which an inspiration has paused; chosen
_LEAST_VALVE_RESISTANCE = 0.1  # cmH2O·s/L; chosen
_VALVE_RISE = 0.03  # s, in volume control; chosen
_RISES_PER_INSPIRATION = 20  # at the least, which shortens that for quick breaths; chosen
_RISE_SHARES = 0.03, 0.1, 0.3  # of the time of inflow, tried in pressure control; chosen

# The limits of a `Ventilator`
_RESPIRATORY_RATES = 2, 150  # 1/min; chosen
_MOST_TIDAL_VOLUME = 5  # L; chosen
_MOST_PRESSURE = 100.0  # cmH2O over PEEP; chosen
_MOST_PEEP = 40  # cmH2O; chosen
_MOST_PAUSE = 0.8  # of the inspiration; chosen
_LONGEST_RISE = 1  # s; chosen


def matching_ventilator(lung: LumpedLung, cycles: Cycles, use: Flags) -> Ventilator:
    """The mode and waveform whose flow into that lung is nearest that of the breaths in `use`."""
    places = cycles.start[use, None] + (cycles.lengths[use, None] * np.arange(_POINTS)) // _POINTS
    usual = np.median(cycles.flow[places], axis=0)
    period, volume = np.median(cycles.lengths[use]) / cycles.rate, np.median(cycles.strokes[0][use])
    duty = float(
        np.clip(np.median(((cycles.turn - cycles.start) / cycles.lengths)[use]), *DUTY_CYCLES)
    )
    inspiration = usual[: round(duty * _POINTS)]
    still = np.argmax(inspiration[::-1] > _PAUSE_FLOW * inspiration.max()) / len(inspiration)
    with np.errstate(divide="ignore", invalid="ignore"):
        valve = np.median(classical.by_power(cycles)["valve_resistance"][use])
    common: dict[str, Any] = {
        "respiratory_rate": np.clip(60 / period, *_RESPIRATORY_RATES),
        "duty_cycle": duty,
        "peep": np.clip(np.median(cycles.peep[use]), 0, _MOST_PEEP),
        "rise_time": min(_VALVE_RISE, period * duty / _RISES_PER_INSPIRATION),
        "circuit_compliance": 0.0,  # flow was measured beyond it
        "expiratory_resistance": np.fmax(valve, _LEAST_VALVE_RESISTANCE),
    }
    pauses = {0.0, min(float(still), _MOST_PAUSE)}
    options: list[dict[str, Any]] = [
        {"waveform": waveform, "pause": pause, "tidal_volume": min(volume, _MOST_TIDAL_VOLUME)}
        for waveform in ("constant", "decelerating", "sine")
        for pause in pauses
    ]
    options += [
        {
            "mode": "pressure",
            "pause": pause,
            "rise_time": min(share * period * duty * (1 - pause), _LONGEST_RISE),
        }
        for share in _RISE_SHARES
        for pause in pauses
    ]

    def breath(ventilator: Ventilator) -> Floats:
        rate = _POINTS * ventilator.respiratory_rate / 60
        return Ventilation(lung, ventilator, rate, np.random.default_rng(0)).breath()["flow"]

    def sized(ventilator: Ventilator) -> Ventilator:
        """With the pressure that gives the recorded tidal volume."""
        for _ in range(2 * (ventilator.mode == "pressure")):
            reached = breath(ventilator).clip(0).mean() * period
            pressure = min(ventilator.inspiratory_pressure * volume / reached, _MOST_PRESSURE)
            ventilator = ventilator.model_copy(update={"inspiratory_pressure": float(pressure)})
        return ventilator

    candidates = [sized(Ventilator(**common | option)) for option in options]
    return min(candidates, key=lambda ventilator: np.abs(breath(ventilator) - usual).sum())
