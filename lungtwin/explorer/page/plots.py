"""A lesson's charts in Bokeh."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FixedTicker, HoverTool, PlainText, Range1d, Text
from bokeh.plotting import figure

from lungtwin.explorer.drawing import LOG_TICKS, PINS, Chart, Curve, Scene, framed
from lungtwin.reports.figures.sketch import Sketch

_INK = "#33383D"
USUAL_TYPE = 14.0  # px, for which widths and sizes are given


def bare_plot(x: str, y: str, **options: Any) -> Any:
    """Axes in the style of the page."""
    plot: Any = figure(outline_line_color=None, **options)
    # Plain text, or a "$" in a file's header would be taken for mathematics.
    plot.xaxis.axis_label, plot.yaxis.axis_label = PlainText(text=x), PlainText(text=y)
    plot.axis.axis_label_text_font = plot.axis.major_label_text_font = "system-ui, sans-serif"
    plot.axis.axis_label_text_color = plot.axis.major_label_text_color = _INK
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.axis_line_color = plot.axis.major_tick_line_color = "#9AA1A8"
    plot.axis.minor_tick_line_color, plot.axis.major_tick_in = None, 0
    plot.grid.grid_line_color = "#EEF0F2"
    return plot


def fit_type(plot: Any, size: float) -> None:
    """Size a plot's lettering to that of the page [px], which a canvas cannot inherit."""
    plot.axis.axis_label_text_font_size = f"{0.95 * size:.1f}px"
    plot.axis.major_label_text_font_size = f"{0.9 * size:.1f}px"
    plot.update(min_border_top=round(0.6 * size), min_border_right=round(1.4 * size))
    for text in plot.select(Text):
        text.text_font_size = f"{0.95 * size:.1f}px"


class Plot:
    """All lines are one glyph and all markers another, since each glyph costs time to paint."""

    def __init__(self, chart: Chart) -> None:
        self._chart, self._size = chart, USUAL_TYPE
        self.model = plot = bare_plot(
            chart.x.label,
            chart.y.label,
            name=chart.name,
            x_range=Range1d(start=chart.x.start, end=chart.x.end),
            y_range=Range1d(start=chart.y.start, end=chart.y.end),
            y_axis_type="log" if chart.is_log else "linear",
            sizing_mode="stretch_both",
            tools=[],
            toolbar_location=None,
        )
        fit_type(plot, USUAL_TYPE)
        plot.xaxis.ticker.desired_num_ticks = 4  # more collide on a small projector
        if chart.is_log:
            plot.yaxis.ticker = plot.ygrid.ticker = FixedTicker(ticks=LOG_TICKS)
            plot.yaxis.major_label_overrides = {tick: f"{tick:g}" for tick in LOG_TICKS}
        self._lines = ColumnDataSource(_lines([], 1), name=f"{chart.name} lines")
        self._points = ColumnDataSource(_points([], 1), name=f"{chart.name} points")
        if chart.is_trumpet:
            self._add_trumpet()
            return
        # The overlay is a canvas of its own, so a new curve does not repaint the axes.
        look = {"line_color": "colour", "line_alpha": "alpha", "level": "overlay"}
        lines = plot.multi_line(
            "x", "y", line_width="width", line_dash="dash", line_join="round", source=self._lines,
            **look,
        )  # fmt: skip
        points = plot.scatter(
            "x", "y", size="size", marker="marker", fill_color="fill", line_width=1.5,
            source=self._points, **look,
        )  # fmt: skip
        plot.text(
            "x", "y", "tag", x_offset=-6, y_offset=5, anchor="top_right", text_color="colour",
            text_font_size=f"{USUAL_TYPE}px", source=self._points, level="overlay",
        )  # fmt: skip
        tip = "@label: $snap_x{0.[00]}, $snap_y{0.[000]}"
        plot.add_tools(HoverTool(renderers=[lines, points], tooltips=tip, limit=1))

    def show(self, scene: Scene, pins: Mapping[str, Scene], size: float) -> dict[str, Any]:
        """A state over the pinned ones, to suit type of this `size` [px], for page.js to draw."""
        if size != self._size:
            self._size = size
            fit_type(self.model, size)
        drawn, (x, y) = framed(self._chart, scene, pins)
        scale = size / USUAL_TYPE
        contents = {"x": x, "y": y, "lines": _lines(drawn, scale), "points": _points(drawn, scale)}
        if self._chart.is_trumpet and scene.trumpet:
            contents |= _trumpet(scene.trumpet)
        return {self._chart.name: contents}

    def _add_trumpet(self) -> None:
        """Here the "lines" are slices of gas, and the "points" those of the wall."""
        plot = self.model
        plot.patches("x", "y", color="colour", source=self._lines, level="overlay")
        plot.line("x", "y", color=_INK, line_width=1.5, source=self._points, level="overlay")
        plot.grid.visible = False
        # An axis that is there but unseen keeps the trumpet in line with the chart below it.
        plot.yaxis.update(axis_line_color=None, major_tick_line_color=None)
        plot.yaxis.update(major_label_text_color="white", axis_label_text_color="white")
        plot.yaxis.update(axis_label="Gas", ticker=[-0.9], major_label_overrides={-0.9: "100"})


def _trumpet(trumpet: Sketch) -> dict[str, Any]:
    """Neighbouring slices of one shade are joined, since each polygon costs time."""
    x, y = trumpet.generations.round(3), trumpet.half_width.round(4)
    slices: dict[str, list[Any]] = {"x": [], "y": [], "colour": []}
    for sign, colours in zip((-1, 1), trumpet.colours, strict=True):
        changes = np.flatnonzero(np.diff(colours // 4, axis=0).any(axis=1)) + 1
        for a, b in pairwise(np.unique([0, *changes, len(x) - 1])):
            slices["x"].append(np.r_[x[a], x[a : b + 1], x[b]].tolist())
            slices["y"].append(np.r_[0, sign * y[a : b + 1], 0].tolist())
            slices["colour"].append("#" + colours[a].tobytes().hex())
    wall = {axis: values.round(4).tolist() for axis, values in zip("xy", trumpet.wall, strict=True)}
    return {"lines": slices, "points": wall}


def _label(curve: Curve) -> str:
    return f"{curve.series.label} ({curve.pin})" if curve.pin else curve.series.label


def _lines(drawn: list[Curve], scale: float) -> dict[str, Any]:
    lines = [curve for curve in drawn if curve.width]
    return {
        "x": [curve.x.round(4).tolist() for curve in lines],
        "y": [curve.y.round(4).tolist() for curve in lines],
        "label": [_label(curve) for curve in lines],
        "colour": [curve.series.colour for curve in lines],
        "alpha": [curve.alpha for curve in lines],
        "width": [scale * curve.width for curve in lines],
        "dash": [[round(scale * n) for n in PINS.get(curve.pin, ())] for curve in lines],
    }


def _points(drawn: list[Curve], scale: float) -> dict[str, Any]:
    """Pinned points are hollow, and the last of them bears the pin's letter."""
    rows = [(curve, n) for curve in drawn if curve.size for n in range(len(curve.x))]
    return {
        "x": [float(curve.x[n]) for curve, n in rows],
        "y": [float(curve.y[n]) for curve, n in rows],
        "label": [_label(curve) for curve, _ in rows],
        "colour": [curve.series.colour for curve, _ in rows],
        "fill": ["white" if curve.pin else curve.series.colour for curve, _ in rows],
        "alpha": [curve.alpha for curve, _ in rows],
        "size": [scale * curve.size for curve, _ in rows],
        "marker": [curve.series.marker for curve, _ in rows],
        "tag": [curve.pin if n == len(curve.x) - 1 else "" for curve, n in rows],
    }
