"""A quartz tuning fork, whose pitch falls with the density of the gas (Wang, section 3.5)."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import Field

from instruments.sensors.helium import HeliumAnalyser, cell_gas
from instruments.sensors.parts import Lag
from instruments.sensors.protocol import Specimen, Transducer
from twin import gases
from twin.arrays import Flags, Floats
from twin.trace import Trace

_STANDARD = 295.25  # K, at which Wang measured the fork
_TINE_WIDTH = 0.6e-3  # m
_LOCK_RANGE = 9.0  # V; a loop that has lost its fork runs to the end of its range


def viscous_load(density: Floats, viscosity: Floats, frequency: float) -> Floats:
    """The gas that a tine drags, over what it would drag without viscosity.

    This is Sader's hydrodynamic function, to first order in the thickness of the boundary layer.
    """
    return 1 + 3.6 * np.sqrt(viscosity / (np.pi * frequency * density)) / _TINE_WIDTH


class TuningFork(HeliumAnalyser):
    """The fork and the phase-locked loop that turns its frequency into volts."""

    title = "tuning fork"
    sensor: Literal["fork"] = "fork"
    vacuum_frequency: float = Field(default=32_760.66, gt=0, description="Hz, once out of its can")
    slope: float = Field(default=-4.55, lt=0, description="Hz for 1 kg/m³")
    centre: float = Field(default=32_757.0, gt=0, description="Hz at 0 V")
    scale: float = Field(default=1.831, gt=0, description="Hz/V")
    bandwidth: float = Field(default=120.0, gt=0, description="Hz, of the loop")
    noise_sd: float = Field(default=0.01, ge=0, description="Hz")
    viscous: bool = Field(default=False, description="add a load that the decoder ignores")
    ageing: float = Field(default=-1 / 90, description="Hz a day")
    age: float = Field(default=0.0, ge=0, description="days since it was calibrated")
    droplet_at: float | None = Field(default=None, ge=0, description="s; a fault, for rehearsal")

    @property
    def references(self) -> tuple[str, ...]:
        return "nitrogen", "co2"

    def feels(self, gas: Mapping[str, Floats | float]) -> Floats | float:
        """Density [kg/m³]."""
        return gases.density(gas, _STANDARD)

    def cell_factor(self, cell: Mapping[str, Floats]) -> Floats:
        return cell["cell_pressure"] / gases.ATMOSPHERE * _STANDARD / cell["cell_temperature"]

    def build(self, specimen: Specimen) -> Transducer:
        vacuum, slope = (
            specimen.vary(self.vacuum_frequency, 0.3),
            self.slope * specimen.vary(1, 0.03),
        )
        loop = Lag(specimen.rate, 1 / (2 * np.pi * self.bandwidth))
        # The stated slope was measured between N2 and CO2, and so includes their viscous loads.
        ends = [(gases.density(g, _STANDARD), gases.viscosity(g, _STANDARD)) for g in ("N2", "CO2")]
        density, viscosity = np.array(ends, dtype=float).T
        included = (
            np.diff(density * viscous_load(density, viscosity, vacuum))[0] / np.diff(density)[0]
        )

        def volts(trace: Trace) -> Floats:
            gas, time = cell_gas(trace), trace["time"]
            load = self.feels(gas) * self.cell_factor(trace.signals)
            if self.viscous:
                viscosity = np.asarray(gases.viscosity(gas, trace["cell_temperature"]))
                load = load * viscous_load(load, viscosity, vacuum) / included
            in_use = 1 - trace["bench"]
            frequency = vacuum + slope * load + self.ageing * (self.age * in_use + time / 86_400)
            output = specimen.noisy(loop(frequency) - self.centre, self.noise_sd) / self.scale
            return np.where(in_use * time < (self.droplet_at or np.inf), output, -10.0)

        return volts

    def nominal(self) -> dict[str, float]:
        return {
            "gain": self.slope / self.scale,
            "zero": (self.vacuum_frequency - self.centre) / self.scale,
        }

    def has_failed(self, volts: Floats) -> tuple[Flags, str]:
        return np.abs(volts) > _LOCK_RANGE, "has lost its lock, as it does under a droplet"
