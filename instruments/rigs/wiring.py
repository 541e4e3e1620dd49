"""How a rig's channels reach a device: the converter, an NI device's lines, or a serial link."""

from typing import Literal, Self

from pydantic import Field, model_validator

from twin.arrays import Floats
from twin.parameters import Parameters


class Converter(Parameters):
    """The analogue-to-digital converter, shared by all channels."""

    range: float = Field(default=10.0, gt=0, description="V, either way")
    bits: int = Field(default=16, ge=4, le=32)
    hum: float = Field(default=0.001, ge=0, description="V of mains, with noise on")
    mains: float = Field(default=50.0, gt=0, description="Hz")


class Wire(Parameters):
    """One analog line of an NI device."""

    line: str = Field(default="", pattern=r"^(a[io]\d+)?$", description="such as ai3 or ao0")
    range: tuple[float, ...] = Field(default=(), description="V, least and most")
    terminal: Literal["rse", "nrse", "diff", "pseudo_diff"] = "rse"

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.range and not (len(self.range) == 2 and self.range[0] < self.range[1]):
            raise ValueError("a range is the least volts and then the most")
        return self


class SerialLink(Parameters):
    """A stream at 8 data bits, no parity and one stop bit. ``volts = scale * number + offset``."""

    framing: Literal["lines", "two-byte"] = "lines"
    baud: int = Field(default=115_200, ge=50)
    counter: bool = Field(default=False, description="whether each line starts with its number")
    bits: int = Field(default=14, ge=6, le=16, description="of a two-byte sample")
    scale: float = Field(default=1.0, description="V")
    offset: float = Field(default=0.0, description="V")

    def volts(self, numbers: Floats) -> Floats:
        """What was sent, in volts."""
        return self.scale * numbers + self.offset
