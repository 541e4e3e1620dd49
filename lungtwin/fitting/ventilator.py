"""Settings with which the twin's ventilator breathes as the recorded one did."""

from typing import Any

import numpy as np

from estimators.mechanics import classical
from estimators.mechanics.cycles import Cycles
from twin.arrays import Flags, Floats
from twin.mechanics.lung import LumpedLung
from twin.mechanics.ventilation import Ventilation
from twin.mechanics.ventilator import Ventilator

_POINTS = 200  # in a breath


def matching_ventilator(lung: LumpedLung, cycles: Cycles, use: Flags) -> Ventilator:
    """The mode and waveform whose flow into that lung is nearest that of the breaths in `use`."""
    places = cycles.start[use, None] + (cycles.lengths[use, None] * np.arange(_POINTS)) // _POINTS
    usual = np.median(cycles.flow[places], axis=0)
    period, volume = np.median(cycles.lengths[use]) / cycles.rate, np.median(cycles.strokes[0][use])
    duty = float(np.clip(np.median(((cycles.turn - cycles.start) / cycles.lengths)[use]), 0.1, 0.9))
    inspiration = usual[: round(duty * _POINTS)]
    still = np.argmax(inspiration[::-1] > 0.05 * inspiration.max()) / len(inspiration)
    with np.errstate(divide="ignore", invalid="ignore"):
        valve = np.median(classical.by_power(cycles)["valve_resistance"][use])
    common: dict[str, Any] = {
        "respiratory_rate": np.clip(60 / period, 2, 150),
        "duty_cycle": duty,
        "peep": np.clip(np.median(cycles.peep[use]), 0, 40),
        "rise_time": min(0.03, period * duty / 20),
        "circuit_compliance": 0.0,  # flow was measured beyond it
        "expiratory_resistance": np.fmax(valve, 0.1),
    }
    pauses = {0.0, min(float(still), 0.8)}
    options: list[dict[str, Any]] = [
        {"waveform": waveform, "pause": pause, "tidal_volume": min(volume, 5)}
        for waveform in ("constant", "decelerating", "sine")
        for pause in pauses
    ]
    options += [
        {
            "mode": "pressure",
            "pause": pause,
            "rise_time": min(share * period * duty * (1 - pause), 1),
        }
        for share in (0.03, 0.1, 0.3)
        for pause in pauses
    ]

    def breath(ventilator: Ventilator) -> Floats:
        rate = _POINTS * ventilator.respiratory_rate / 60
        return Ventilation(lung, ventilator, rate, np.random.default_rng(0)).breath()["flow"]

    def sized(ventilator: Ventilator) -> Ventilator:
        """With the pressure that gives the recorded tidal volume."""
        for _ in range(2 * (ventilator.mode == "pressure")):
            reached = breath(ventilator).clip(0).mean() * period
            pressure = min(ventilator.inspiratory_pressure * volume / reached, 100.0)
            ventilator = ventilator.model_copy(update={"inspiratory_pressure": float(pressure)})
        return ventilator

    candidates = [sized(Ventilator(**common | option)) for option in options]
    return min(candidates, key=lambda ventilator: np.abs(breath(ventilator) - usual).sum())
