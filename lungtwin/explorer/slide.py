"""A lesson's state as one figure, in the shape of a slide."""

import textwrap
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lungtwin.explorer.controls import Settings
from lungtwin.explorer.drawing import LOG_TICKS, PINS, Chart, Outcome, Stroke, framed
from lungtwin.explorer.lesson import Lesson
from lungtwin.reports.figures.style import GREY, style
from lungtwin.reports.figures.trumpet import draw_sketch

_POINTS = 0.75  # in a pixel
_MARKERS = {"circle": "o", "square": "s", "diamond": "d"}


def slide(lesson: Lesson, settings: Settings, pins: Mapping[str, Settings]) -> Figure:
    """The charts, the table and the settings, with any pinned states."""
    outcome, pinned = lesson.run(settings), {pin: lesson.run(s) for pin, s in pins.items()}
    figure = Figure(figsize=(12, 6.75), layout="constrained")
    grid = figure.subplot_mosaic("01T;23T", width_ratios=(1, 1, 0.8 + 0.08 * len(pins)))
    for place, chart in enumerate(lesson.charts):
        _draw(grid[str(place)], chart, outcome, pinned)
    figure.suptitle(lesson.title, x=0.01, ha="left", size=17, weight="bold")

    side = grid["T"]
    side.set_axis_off()
    others = [{row.label: row.estimate for row in o.rows} for o in pinned.values()]
    cells = [
        [
            row.label + f"\n[{row.unit}]" * bool(row.unit),
            row.text(row.truth),
            row.text(row.estimate),
        ]
        + [row.text(other.get(row.label)) for other in others]
        for row in outcome.rows
    ]
    height = 0.068 * (len(cells) + 1)
    table = side.table(
        [["", "Truth", "Estimate", *pins], *cells],
        colWidths=[2.4, 1, 1.5, *[1] * len(pins)],
        bbox=(0, 1 - height, 1, height),  # type: ignore[arg-type]
        edges="horizontal",
    )
    table.auto_set_font_size(False)
    for (_, column), cell in table.get_celld().items():
        cell.set(edgecolor="#CCCCCC", fontsize=9.5)
        cell.set_text_props(ha="right" if column else "left")
        cell.PAD = 0.03
    notes = [*outcome.notes, lesson.describe(settings)]
    notes += [f"{pin}: {lesson.contrast(s, settings) or 'the same'}" for pin, s in pins.items()]
    text = "\n\n".join(textwrap.fill(note, 41 + 3 * len(pins)) for note in notes)
    side.text(0, 0.97 - height, text, va="top", size=9, color="#333333").set_in_layout(False)
    if pins:
        keys = [Line2D([], [], color=GREY, dashes=[d / 2 for d in PINS[p]], label=p) for p in pins]
        figure.legend(handles=keys, loc="upper right", ncols=3, frameon=False, handlelength=3)
    return figure


def _draw(axes: Axes, chart: Chart, outcome: Outcome, pins: Mapping[str, Outcome]) -> None:
    drawn, (x, y) = framed(chart, outcome, pins)
    for stroke in drawn:
        _plot(axes, stroke)
    if chart.is_trumpet and outcome.trumpet:
        draw_sketch(axes, outcome.trumpet)
        for series in chart.series:
            axes.plot([], color=series.colour, linewidth=6, label=series.label)
    if chart.is_log:
        axes.set_yscale("log")
        axes.set_yticks(LOG_TICKS, [f"{tick:g}" for tick in LOG_TICKS])
        axes.minorticks_off()
    axes.set(xlim=x, ylim=y)
    style(axes, chart.x.label, chart.y.label)
    axes.set_title(chart.title, loc="left", weight="bold", size=11, pad=20)
    if len(axes.get_legend_handles_labels()[1]) > 1:
        spacing: dict[str, Any] = {"columnspacing": 1, "handlelength": 1.3, "borderpad": 0}
        axes.legend(loc=(0, 1.02), ncols=4, frameon=False, fontsize=9, **spacing)


def _plot(axes: Axes, stroke: Stroke) -> None:
    series = stroke.series
    (line,) = axes.plot(
        stroke.x,
        stroke.y,
        color=series.colour,
        alpha=stroke.alpha,
        linewidth=_POINTS * stroke.width,
        marker=_MARKERS[series.marker] if stroke.size else "",
        markersize=_POINTS * stroke.size / (1.3 if series.marker == "diamond" else 1),
        markerfacecolor="white" if stroke.pin else series.colour,
        label=None if stroke.pin else series.label,
    )
    if stroke.pin and stroke.width:
        line.set_dashes([length / stroke.width for length in PINS[stroke.pin]])
    elif stroke.pin and len(stroke.x):
        place = stroke.x[-1], stroke.y[-1]
        axes.annotate(
            stroke.pin, place, (-11, -12), textcoords="offset points", color=series.colour
        )
