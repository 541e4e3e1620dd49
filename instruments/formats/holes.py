"""Empty cells in a column of signals: dropped samples, or a channel with a slower rate."""

import numpy as np

from instruments.diagnostics import note
from instruments.formats.cells import Column, complaint, place
from instruments.formats.timebase import bridged, longest_step, usual_step
from twin.arrays import Floats
from twin.errors import InputError

_FEWEST_VALUES = 3  # that show a column's own rate; chosen
_GAP = 1.5  # times the usual spacing of its values, beyond which one is missing; chosen


def filled(column: Column, values: Floats, time: Floats) -> tuple[Floats, list[str]]:
    """A column's values with short holes bridged, and a warning of it. Others are refused."""
    is_there = np.isfinite(values)
    if is_there.all():
        return values, []
    if np.isinf(values).any():
        raise complaint(column, int(np.argmax(np.isinf(values))))
    rows = np.flatnonzero(is_there)
    if len(rows) < _FEWEST_VALUES:
        raise complaint(column, int(np.argmin(is_there)))
    own = usual_step(np.diff(time[rows]))
    edges = np.r_[0, rows, len(values) - 1]
    steps = np.diff(time[edges])
    if steps.max() > longest_step(own):
        hole = int(np.argmax(steps))
        raise InputError(
            f"{complaint(column, edges[hole] + (hole > 0))} for {steps[hole]:.3g} s, which is too "
            "long to bridge; delete those rows"
        )
    subject, warnings = f"Column '{column.name}'", list[str]()
    spacing = np.diff(rows, prepend=-1, append=len(values))
    usual = np.median(spacing)
    if usual > 1:
        warnings.append(
            note("resampled", f"{subject} is sampled at only {1 / own:.4g} Hz, and was resampled.")
        )
    if (is_gap := spacing > _GAP * usual).any():
        hole = int(np.argmax(is_gap))
        warnings.append(bridged(subject, steps[is_gap], place(column, edges[hole] + (hole > 0))))
    return np.interp(time, time[rows], values[rows]), warnings
