"""A trumpet coloured by its gas, in a form that both Matplotlib and Bokeh can draw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgba_array
from numpy.typing import NDArray

from lungtwin.reports.figures.style import BLUE, ORANGE
from lungtwin.simulation.field import AirwayField
from twin.arrays import Floats

_EMPTY, *_FULL = to_rgba_array(["#FFFFFF", BLUE, ORANGE])


class Sketch(NamedTuple):
    """`colours` has a row of RGBA for the lower half of the trumpet, and one for the upper."""

    generations: Floats
    half_width: Floats
    colours: NDArray[np.uint8]

    @property
    def wall(self) -> tuple[Floats, Floats]:
        """The closed outline."""
        x, y = self.generations, self.half_width
        return np.r_[x, x[::-1], x[0]], np.r_[y, -y[::-1], y[0]]


def sketch(field: AirwayField, frame: int, at: Floats, shares: Sequence[Floats]) -> Sketch:
    """The trumpet at one row of a field, with one or two gases as `shares`, 0 to 1, `at` places."""
    generations, half_width = field.outline(frame)
    rows = [
        _EMPTY + np.interp(generations, at, share).clip(0, 1)[:, None] * (full - _EMPTY)
        for share, full in zip(shares, _FULL, strict=False)
    ]
    return Sketch(generations, half_width, (255 * np.array([rows[-1], rows[0]])).astype(np.uint8))
