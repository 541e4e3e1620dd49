"""A recording's channels, one above the other, at any zoom."""

from typing import Any

import numpy as np
from bokeh.events import RangesUpdate
from bokeh.models import (
    BoxZoomTool,
    Column,
    ColumnDataSource,
    HoverTool,
    Range1d,
)

from lungtwin.explorer.files import View
from lungtwin.explorer.following import LIVE_SPAN
from lungtwin.explorer.page.plots import USUAL_TYPE, bare_plot, fit_type
from lungtwin.messages import printable
from lungtwin.reports.figures.style import BLUE
from twin.arrays import Floats

MOST_CHANNELS = 8
_COLUMNS = 1200  # about the pixels across


def envelope(values: Floats, first: int, last: int) -> tuple[Floats, Floats]:
    """Sample numbers and values from `first` to `last`, with no peak lost in the thinning."""
    part, step = values[first:last], (last - first) // _COLUMNS
    if step < 3:
        return first + np.arange(len(part), dtype=float), part
    blocks = np.pad(part, (0, -len(part) % step), "edge").reshape(-1, step)
    within = np.sort([blocks.argmin(axis=1), blocks.argmax(axis=1)], axis=0)
    kept = (within + step * np.arange(len(blocks))).T.ravel()
    return first + kept.astype(float), part[kept]


def moving(view: View) -> list[str]:
    """The channels that are worth a chart."""
    channels = view.dataset.recording.channels
    return [name for name, values in channels.items() if np.ptp(values) > 0] or list(channels)


class Signals:
    """Zooming one chart zooms all, and fetches the detail."""

    def __init__(self) -> None:
        self.model: Any = Column(name="signals", sizing_mode="stretch_both")
        self._view: View | None = None
        self._layout: object = None
        self._names: list[str] = []
        self._sources: list[Any] = []
        self._time: Any = Range1d()
        self._size = USUAL_TYPE

    def resize(self, size: float) -> None:
        """Suit type of this size [px]."""
        self._size = size
        for plot in self.model.children:
            self._fit(plot)

    def clear(self) -> None:
        """Show nothing."""
        self.model.children, self._view, self._layout, self._sources = [], None, None, []

    def show(self, view: View) -> None:
        """Draw the whole of a view."""
        recording, before, self._view = view.dataset.recording, self._view, view
        # A live chart that is there stays, even if its signal has stood still of late.
        kept = self._names if before and before.is_live and view.is_live else []
        wanted = {*moving(view), *kept}
        self._names = [name for name in recording.channels if name in wanted][:MOST_CHANNELS]
        units = [recording.units[name] for name in self._names]
        layout = self._names, units, view.is_live, "rate_unknown" in recording.metadata
        if layout != self._layout:
            self._layout, self._time = layout, Range1d()
            self._sources = [ColumnDataSource({"x": [], "y": []}) for _ in self._names]
            self.model.children = [self._plot(view, n) for n in range(len(self._names))]
        self.reset()

    def reset(self) -> None:
        """Zoom out."""
        if view := self._view:
            length = LIVE_SPAN if view.is_live else len(view.dataset.recording) / self._rate(view)
            self._time.update(start=view.start, end=view.start + length)
            self._fill(view.start, view.start + length)

    def _fit(self, plot: Any) -> None:
        fit_type(plot, self._size)
        plot.min_border_left = round(9 * self._size)  # one margin keeps the charts' times in line

    def _rate(self, view: View) -> float:
        recording = view.dataset.recording
        return 1.0 if "rate_unknown" in recording.metadata else recording.rate

    def _fill(self, start: float, end: float) -> None:
        if not (view := self._view):
            return
        recording, rate = view.dataset.recording, self._rate(view)
        edges = (np.array([start, end]) - view.start) * rate + [-1, 2]
        first, last = np.nan_to_num(edges).clip(0, len(recording)).astype(int)
        for name, source, plot in zip(self._names, self._sources, self.model.children, strict=True):
            samples, values = envelope(recording[name], first, last)
            scale = 100 if recording.units[name] == "fraction" else 1
            source.data = {"x": view.start + samples / rate, "y": scale * values}
            if len(values):
                low, high = scale * values.min(), scale * values.max()
                margin = 0.08 * (high - low) or 1.0
                plot.y_range.update(start=low - margin, end=high + margin)

    def _plot(self, view: View, place: int) -> Any:
        recording, name = view.dataset.recording, self._names[place]
        unit = {"fraction": "%"}.get(recording.units[name], recording.units[name])
        time = "Row" if "rate_unknown" in recording.metadata else "Time [s]"
        is_last = place == len(self._names) - 1
        plot = bare_plot(
            time if is_last else "",
            printable(name[:9]) + (f"\n[{printable(unit[:7])}]" if unit else ""),
            x_range=self._time,
            y_range=Range1d(),
            sizing_mode="stretch_both",
            tools=[],
            toolbar_location=None,
            styles={"flex": f"1 1 {3.6 if is_last else 0}rem", "min-height": "0", "outline": "0"},
        )
        self._fit(plot)
        plot.xaxis.visible = is_last
        plot.yaxis.axis_label_orientation = "horizontal"
        plot.yaxis.ticker.desired_num_ticks = 3
        self._sources[place].name = f"signal {name}"
        plot.line("x", "y", source=self._sources[place], color=BLUE, line_width=1.4)
        if not view.is_live:
            plot.add_tools(zoom := BoxZoomTool(dimensions="width"))
            plot.add_tools(HoverTool(tooltips="@x{0.00}: @y", mode="vline", limit=1))
            plot.toolbar.active_drag = zoom
            plot.on_event(RangesUpdate, lambda event: self._fill(event.x0, event.x1))
        return plot
