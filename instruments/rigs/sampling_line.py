"""The line that takes gas from the mouth to the analysers, and its delay."""

import numpy as np
from pydantic import Field

from instruments.rigs.room import Room
from twin.arrays import Floats
from twin.gases import vapour_pressure
from twin.parameters import Parameters

_PASSES = 4  # that refine the speed at the line's inlet; chosen


class SamplingLine(Parameters):
    """A pump draws gas from the mouth, through a cold trap, to two cells in series."""

    delay: float = Field(default=0.25, ge=0, le=3, description="s to the first cell, in air")
    second_delay: float = Field(default=0.1, ge=0, le=3, description="s more to the second")
    density_exponent: float = Field(
        default=0.5, ge=0, le=1, description="the pump's flow goes as density to minus this"
    )
    smearing: float = Field(default=0.015, ge=0, le=0.5, description="s, each of two mixing lags")
    suction: float = Field(default=9.0, ge=0, le=40, description="kPa below the room")
    trap_temperature: float = Field(default=0.0, ge=-20, le=40, description="°C")

    def water(self, room: Room) -> float:
        """The fraction of water that the trap leaves in the sample."""
        return float(vapour_pressure(self.trap_temperature + 273.15)) / (
            1000 * room.barometric_pressure
        )


def line_delays(line: SamplingLine, density: Floats, rate: float) -> tuple[Floats, Floats]:
    """For gas that left the mouth at each sample, the sample at which it reaches each cell.

    The relative `density` is as the first cell saw it. A light gas at the inlet speeds the
    pump, so the delay depends on the gas that follows.
    """
    samples = np.arange(len(density), dtype=float)
    speed = density**-line.density_exponent
    # What the first cell sees at one moment entered one volume of the line earlier. In pumped
    # volume that is a plain shift, so each pass gets the speed at the inlet more nearly right.
    first = samples + line.delay * rate
    for _ in range(_PASSES):
        pumped = np.cumsum(np.interp(first, samples, speed))
        first = np.interp(pumped + line.delay * rate, pumped, samples)
    return first, np.interp(pumped + (line.delay + line.second_delay) * rate, pumped, samples)
