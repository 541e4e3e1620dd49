"""Gas along the airways."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from instruments.files import FilePath, replacing
from lungtwin.reports.figures.channels import save_figure
from lungtwin.reports.figures.style import page_figure, style
from lungtwin.reports.figures.trumpet import write_animation
from lungtwin.simulation.field import AirwayField


def write_field(field: AirwayField, path: FilePath, frames: range | None = None) -> None:
    """An animation of these rows of a field; or else its figure."""
    if frames is None:
        return save_figure(path, field_figure(field))
    with replacing(path) as stream:
        write_animation(stream, field, frames)


def field_figure(field: AirwayField, gas: str | None = None) -> Figure:
    """One gas by time and generation, and along every path during its sharpest inspiration."""
    gas = gas or next(iter(field.fractions))
    generations, mean = field.mean(gas)
    figure = page_figure(6.4)
    whole, breath = figure.subplots(2)
    image = whole.pcolormesh(field.time, generations, 100 * mean.T, cmap="cividis", rasterized=True)
    figure.colorbar(image, label=f"{gas} [%], mean of the branches", pad=0.01)
    whole.invert_yaxis()
    style(whole, "Time [s]", "Generation")

    sharpest = int(np.abs(mean[:, -1] - mean[:, 0]).argmax())
    turns = np.r_[0, np.flatnonzero(field.flow <= 0), len(field.flow) - 1]
    start, stop = turns[turns <= sharpest].max(), turns[turns >= sharpest].min()
    frames, paths = np.unique(np.linspace(start, stop, 6).round().astype(int)), field.paths()
    for frame, shade in zip(frames, np.linspace(0, 0.85, len(frames)), strict=True):
        for n, path in enumerate(paths):
            breath.plot(
                field.generation[path],
                100 * field.fractions[gas][frame, path],
                color=colormaps["viridis"](shade),
                linewidth=1,
                label=None if n else f"{field.time[frame]:.2f} s",
            )
    breath.legend(title="One inspiration", loc="center left", frameon=False)
    style(breath, "Generation", f"{gas} [%], in each branch")
    return figure
