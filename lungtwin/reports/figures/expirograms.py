"""Gas against expired volume, with the phases that were found."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from estimators.result import Result
from lungtwin.reports.figures.style import BLUE, GREEN, GREY, ORANGE, page_figure, style

_PHASES = {
    0: ("no phase III", "#AAAAAA"),
    1: ("phase I", GREY),
    2: ("phase II", GREEN),
    3: ("phase III", BLUE),
    4: ("phase IV", "#CC79A7"),
}
_MOST = 6


def expirogram_figure(result: Result) -> Figure:
    """Up to six breaths, spread from the first to the last."""
    table = result.curves["expirograms"]
    numbers = table["breath"].unique()
    chosen = numbers[np.linspace(0, len(numbers) - 1, min(len(numbers), _MOST)).round().astype(int)]
    gas = result.details.get("tracer", result.details.get("gas"))
    rows = 1 + (len(chosen) > 3)
    figure = page_figure(5.0 if rows == 2 else 3.8)
    # A washout's breaths are numbered from the switch of gas, as in its warnings.
    offset = numbers[0] - 1 if "phase_breath" in result.breaths else 0
    handles: dict[str, Artist] = {}
    for place, number in enumerate(chosen, start=1):
        axes = figure.add_subplot(rows, min(len(chosen), 3), place)
        _draw(axes, table[table["breath"] == number])
        style(axes, "Volume expired [L]", f"{gas} [%]" if place % 3 == 1 else "")
        axes.set_title(f"Breath {number - offset}", fontsize="medium")
        handles |= {str(line.get_label()): line for line in axes.lines}
    figure.legend(handles=handles.values(), loc="outside upper right", ncols=6, frameon=False)
    return figure


def _draw(axes: Axes, breath: pd.DataFrame) -> None:
    volume, percent = breath["volume [L]"].to_numpy(), 100 * breath["fraction"].to_numpy()
    for phase, (name, colour) in _PHASES.items():
        if len(at := np.flatnonzero(breath["phase"] == phase)):
            joined = slice(max(at[0] - 1, 0), at[-1] + 1)
            axes.plot(volume[joined], percent[joined], color=colour, label=name)
    if np.isfinite(fowler := breath["fowler [L]"].iloc[0]):
        line = breath[volume >= fowler]
        axes.plot(
            np.r_[fowler, line["volume [L]"]],
            np.r_[percent[0], 100 * line["line"]],
            "--",
            color=ORANGE,
            linewidth=1,
            label="fitted line, from Fowler's volume",
        )
    axes.set_xlim(left=0)
