"""The parts of a rig that are no sensor: room, sampling line, converter and outputs."""

from typing import Literal

from pydantic import Field

from twin.arrays import Floats
from twin.gases import btps_factor, vapour_pressure
from twin.parameters import DryMixture, Parameters


class Room(Parameters):
    """The conditions at which a flow sensor sees gas. Without this, it reads BTPS directly."""

    temperature: float = Field(default=22.0, ge=5, le=45, description="°C, also of inspired gas")
    humidity: float = Field(default=0.5, ge=0, le=1, description="relative, also of inspired gas")
    barometric_pressure: float = Field(default=101.325, ge=50, le=120, description="kPa")
    expired_temperature: float = Field(default=32.0, ge=5, le=45, description="°C, saturated")

    def water(self) -> tuple[float, float]:
        """The fraction of water in inspired and in expired gas."""
        inspired, expired = (
            float(vapour_pressure(celsius + 273.15)) / (1000 * self.barometric_pressure)
            for celsius in (self.temperature, self.expired_temperature)
        )
        return self.humidity * inspired, expired

    def to_btps(self, warmer: float = 0.0) -> tuple[float, float]:
        """Factors for inspired and expired gas, the latter `warmer` [K] than stated."""
        pressure = 1000 * self.barometric_pressure
        inspired = btps_factor(self.temperature + 273.15, self.humidity, pressure)
        return float(inspired), float(
            btps_factor(self.expired_temperature + warmer + 273.15, 1.0, pressure)
        )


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


class Converter(Parameters):
    """The analogue-to-digital converter, shared by all channels."""

    range: float = Field(default=10.0, gt=0, description="V, either way")
    bits: int = Field(default=16, ge=4, le=32)
    hum: float = Field(default=0.001, ge=0, description="V of mains, with noise on")
    mains: float = Field(default=50.0, gt=0, description="Hz")


class Valve(Parameters):
    """An output that switches the subject's supply to `gas` while it is driven high."""

    actuator: Literal["valve"] = "valve"
    gas: DryMixture
    opens_at: float = Field(default=2.5, description="V")
    safe: float = Field(default=0.0, description="V, written whenever the device stops")


class FlowController(Parameters):
    """A mass flow controller that adds a pure `gas` to the inspired air. At 0 V it is shut."""

    actuator: Literal["flow-controller"] = "flow-controller"
    gas: Literal["O2", "N2O"]
    full_scale: float = Field(default=10.0, gt=0, description="L/min")
    full_volts: float = Field(default=5.0, gt=0, description="V that ask for it")
    least: float = Field(
        default=0.002, ge=0, le=0.5, description="share of it, under which it shuts"
    )
    response_time: float = Field(default=0.03, ge=0, le=5, description="time constant, s")
    safe: float = Field(default=0.0, ge=0, le=0, description="V")

    def volts(self, flow: Floats) -> Floats:
        """The set-point for a flow [L/min], within its range."""
        return self.full_volts * (flow / self.full_scale).clip(0, 1)


class Reset(Parameters):
    """An output whose rising edge clears the counter of the turbine for one `direction`."""

    actuator: Literal["reset"] = "reset"
    direction: Literal["in", "out"]
    high: float = Field(default=5.0, gt=0, description="V")
    safe: float = Field(default=0.0, description="V, written whenever the device stops")
