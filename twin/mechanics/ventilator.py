"""A ventilator, as a source of flow or pressure on a compliant circuit (Hughes, section 6.1)."""

from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from twin.arrays import Floats
from twin.parameters import Parameters
from twin.parts.needs import LUMPED_MECHANICS, VENTILATOR

_BUBBLES = np.array([5.3, 7.1, 9.7, 12.3])  # Hz; chosen


class Drive(NamedTuple):
    """The circuit gains ``flow + conductance * (pressure - its own)`` [L/s] at each step."""

    flow: Floats
    conductance: Floats
    pressure: Floats


class Ventilator(Parameters):
    """Volume or pressure control; or `cpap`, where only the subject's effort moves gas.

    `tidal_volume` is what leaves the machine: the circuit's compliance keeps a part of it.
    """

    needs: ClassVar = (LUMPED_MECHANICS,)
    offers: ClassVar = (VENTILATOR,)

    pattern: Literal["ventilator"] = "ventilator"
    mode: Literal["volume", "pressure", "cpap"] = "volume"
    respiratory_rate: float = Field(default=15.0, ge=2, le=150, description="1/min")
    duty_cycle: float = Field(default=1 / 3, ge=0.1, le=0.9, description="with the pause")
    tidal_volume: float = Field(default=0.5, gt=0, le=5, description="L, in volume control")
    waveform: Literal["constant", "decelerating", "sine"] = "constant"
    pause: float = Field(default=0.0, ge=0, le=0.8, description="share of the inspiration")
    inspiratory_pressure: float = Field(default=12.0, gt=0, le=100, description="cmH2O over PEEP")
    peep: float = Field(default=5.0, ge=0, le=40, description="cmH2O")
    rise_time: float = Field(default=0.03, ge=0, le=1, description="s, of its valves")
    circuit_compliance: float = Field(default=0.0005, ge=0, le=0.02, description="L/cmH2O")
    inspiratory_resistance: float = Field(default=1.0, gt=0, description="cmH2O s/L")
    expiratory_resistance: float = Field(default=2.0, gt=0, description="cmH2O s/L")
    valve_bounce: float = Field(default=0.0, ge=0, le=1, description="s for which it chatters")
    bubbling: float = Field(default=0.0, ge=0, le=10, description="SD of the PEEP, cmH2O")

    @model_validator(mode="after")
    def _valves_keep_up(self) -> Self:
        if self.mode != "cpap" and self.rise_time > self.inspiratory_time * (1 - self.pause) / 2:
            raise ValueError("rise_time takes more than half of the inspiration; shorten it")
        return self

    @property
    def inspiratory_time(self) -> float:
        """With the pause [s]."""
        return 60 / self.respiratory_rate * self.duty_cycle

    def drive(self, time: Floats, rng: np.random.Generator) -> Drive:
        """Its action at each `time` [s] from the start of one breath."""
        turn = self.inspiratory_time
        filling = turn * (1 - self.pause)
        level = np.full(len(time), self.peep)
        if self.bubbling:
            phases = rng.uniform(0, 2 * np.pi, (len(_BUBBLES), 1))
            ripple = np.sin(2 * np.pi * _BUBBLES[:, None] * time + phases).sum(axis=0)
            level += self.bubbling * np.sqrt(2 / len(_BUBBLES)) * ripple
        if self.mode == "cpap":
            return Drive(0 * time, np.full(len(time), 1 / self.expiratory_resistance), level)

        opening = self._ramp(time - turn) ** 2
        if self.valve_bounce:  # it falls back on its seat twice
            since = ((time - turn) / self.valve_bounce).clip(0, 1)
            opening = np.where(since < 1, np.sin(2.5 * np.pi * since) ** 4, opening)
        conductance = opening / self.expiratory_resistance
        if self.mode == "pressure":
            is_filling = time < filling
            conductance[is_filling] = 1 / self.inspiratory_resistance
            target = self.peep + self.inspiratory_pressure * self._ramp(time)
            return Drive(0 * time, conductance, np.where(is_filling, target, level))
        share = (time / filling).clip(0, 1)
        shapes = {"constant": share**0, "decelerating": 1 - share, "sine": np.sin(np.pi * share)}
        flow = shapes[self.waveform] * self._ramp(time) * self._ramp(filling - time)
        return Drive(flow * self.tidal_volume / (flow.sum() * 2 * time[0]), conductance, level)

    def _ramp(self, time: Floats) -> Floats:
        return (time / max(self.rise_time, 1e-9)).clip(0, 1)
