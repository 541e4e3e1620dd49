"""The breathing trumpet, as an animation for slides."""

from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from PIL import Image

from lungtwin.reports.figures.sketch import Sketch, sketch
from lungtwin.reports.figures.style import BLUE, GREY, ORANGE, style
from lungtwin.simulation.field import AirwayField
from twin.arrays import Floats

_MOST_FRAMES = 400  # a GIF is built in memory
_SHORTEST = 0.04  # s a frame; viewers slow down a GIF that is much quicker


def draw_sketch(axes: Axes, drawing: Sketch) -> Callable[[Sketch], list[Artist]]:
    """Draw a trumpet. The function that is returned changes it to another."""
    wall = Polygon(np.column_stack(drawing.wall), fill=False, edgecolor="#333333", linewidth=1.5)
    axes.add_patch(wall)
    extent = (0, drawing.generations[-1], -2, 2)
    gas = axes.imshow(drawing.colours, aspect="auto", origin="lower", extent=extent)
    gas.set_interpolation("nearest")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)

    def change(other: Sketch) -> list[Artist]:
        wall.set_xy(np.column_stack(other.wall))
        gas.set_data(other.colours)
        gas.set_clip_path(wall)
        return [gas, wall]

    change(drawing)
    return change


def write_animation(stream: BinaryIO, field: AirwayField, frames: range) -> None:
    """Write these rows of a field as a looping GIF of 1280 by 720 pixels."""
    interval = float(np.median(np.diff(field.time)))
    step = int(max(np.ceil(_SHORTEST / interval - 1e-6), np.ceil(len(frames) / _MOST_FRAMES)))
    figure = Figure(figsize=(8, 4.5), dpi=160, layout="constrained")
    canvas, show = FigureCanvasAgg(figure), _slide(figure, field, frames)
    for artist in show(frames[0]):
        artist.set_animated(True)
    canvas.draw()  # type: ignore[no-untyped-call]
    still = canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]

    def picture(frame: int) -> Image.Image:
        canvas.restore_region(still)  # type: ignore[no-untyped-call]
        for artist in show(frame):
            figure.draw_artist(artist)
        pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        return Image.fromarray(pixels).convert("RGB")

    palette = _palette()
    pictures = (
        picture(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames[::step]
    )
    duration = round(100 * interval * step) * 10
    first = next(pictures)
    first.save(stream, "GIF", save_all=True, append_images=pictures, duration=duration, loop=0)


def _palette() -> Image.Image:
    """Blends of the colours in use. One palette for all frames keeps them from flickering."""
    blends = [("w", BLUE, 64), ("w", ORANGE, 64), ("w", "k", 32), (BLUE, ORANGE, 16)]
    blends += [("k", BLUE, 16), ("k", ORANGE, 16)]
    # Shades too near white would take its place, since Pillow matches colours coarsely.
    shades = [np.linspace(to_rgb(a), to_rgb(b), n + 3)[3:] for a, b, n in blends]
    colours = 255 * np.vstack([to_rgb("w"), *shades])
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours.round().astype(np.uint8).tobytes())
    return palette


def _slide(figure: Figure, field: AirwayField, frames: range) -> Callable[[int], list[Artist]]:
    """Lay out the slide. The function that is returned moves it to a row of the field."""
    names, rows = list(field.fractions)[:2], slice(frames.start, frames.stop)
    generations = field.mean(names[0])[0]
    means = {name: field.mean(name)[1] for name in names}
    peaks = {name: float(mean[rows].max()) or 1.0 for name, mean in means.items()}
    shares = [100 * means[name] / peaks[name] for name in names]
    time = field.time - field.time[frames.start]
    grid = figure.subplot_mosaic("TV;PM", width_ratios=(2.1, 1), height_ratios=(1.35, 1))

    def drawn(frame: int) -> Sketch:
        return sketch(field, frame, generations, [share[frame] / 100 for share in shares])

    change = draw_sketch(grid["T"], first := drawn(frames[0]))
    widest = 1.05 * field.outline(frames.start + int(field.lung_volume[rows].argmax()))[1].max()
    grid["T"].set(xlim=(0, 1.01 * first.generations[-1]), ylim=(-widest, widest))
    grid["T"].set_axis_off()
    for name, colour, height in zip(names, (BLUE, ORANGE), (0.3, -0.3), strict=False):
        words = f"{name}, up to {100 * peaks[name]:.3g} %"
        grid["T"].text(0.3, height * widest, words, color=colour, size=14, va="center")
    grid["T"].text(0.3, -0.9 * widest, "Mouth on the left; widths are not to scale", color=GREY)
    clock = grid["T"].text(0.3, 0.85 * widest, "", size=14, va="center")

    profiles = [
        grid["P"].plot(generations, share[0], color=colour, linewidth=2.5)[0]
        for share, colour in zip(shares, (BLUE, ORANGE), strict=False)
    ]
    grid["P"].set(xlim=grid["T"].get_xlim(), ylim=(-4, 104))
    style(grid["P"], "Airway generation", "Gas [% of its peak]")
    moves = [
        _follow(grid["V"], time, rows, [field.lung_volume], ["#333333"]),
        _follow(grid["M"], time, rows, [share[:, 0] for share in shares], [BLUE, ORANGE]),
    ]
    grid["M"].set_ylim(-4, 104)
    style(grid["V"], "", "Lung volume [L]")
    style(grid["M"], "Time [s]", "At the mouth [%]")

    def show(frame: int) -> list[Artist]:
        is_filling = np.gradient(field.lung_volume)[frame] > 0
        clock.set_text(f"{time[frame]:.1f} s, breathing {'in' if is_filling else 'out'}")
        for line, share in zip(profiles, shares, strict=True):
            line.set_ydata(share[frame])
        return [*change(drawn(frame)), clock, *profiles, *(a for m in moves for a in m(frame))]

    return show


def _follow(
    axes: Axes, time: Floats, rows: slice, signals: Sequence[Floats], colours: Sequence[str]
) -> Callable[[int], list[Artist]]:
    """Faint curves against time. The function that is returned inks them in, up to a row."""
    lines = []
    for signal, colour in zip(signals, colours, strict=False):
        axes.plot(time[rows], signal[rows], color=colour, alpha=0.2)
        lines += axes.plot([], [], "o-", color=colour, linewidth=2, markevery=[-1])

    def move(frame: int) -> list[Artist]:
        for line, signal in zip(lines, signals, strict=True):
            line.set_data(time[rows.start : frame + 1], signal[rows.start : frame + 1])
        return [*lines]

    return move
