"""A fitted twin beside the recording."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from lungtwin.reports.figures.style import BLUE, GREEN, GREY, ORANGE, page_figure, style

_MOST_POINTS = 320  # about ten breaths of pressure


def twin_figure(name: str, table: pd.DataFrame) -> Figure:
    """One signal as measured, fitted, and predicted from the first half, with its residuals."""
    figure = page_figure(4.6)
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    is_relative = table.attrs.get("shown") == "decay"
    if is_relative:
        table = table[table["measured"] > 0.002 * table["measured"].max()]
        upper.set_yscale("log")
        upper.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        upper.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        upper.yaxis.set_minor_formatter(NullFormatter())
    elif (
        table.attrs.get("shown") == "excerpt"
    ):  # the breaths on either side of where the prediction begins
        middle = int(table.get("predicted", table["twin"]).notna().to_numpy().argmax())
        table = table.iloc[max(middle - _MOST_POINTS // 2, 0) :][:_MOST_POINTS]
    time, measured = table["time [s]"], table["measured"]
    upper.plot(time, measured, ".", color=BLUE, label="measured", zorder=3)
    for column, colour, line, label in (
        ("twin", ORANGE, "-", "twin"),
        ("predicted", GREEN, "--", "predicted from the first half"),
    ):
        if column in table:
            upper.plot(time, table[column], line, color=colour, label=label)
            residual = (table[column] - measured) * (100 / measured if is_relative else 1)
            lower.plot(time, residual, line, marker=".", ms=4, lw=0.8, color=colour)
    lower.axhline(0, color=GREY, linewidth=0.6)
    unit = "% of measured" if is_relative else name.partition(" [")[2].rstrip("]")
    style(upper, "", name)
    style(lower, "Time [s]", f"Residual\n[{unit}]")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
