"""``lungtwin inspect``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import lungtwin
from lungtwin.cli import options
from lungtwin.cli.terminal import print_json, print_line, print_table, tell_written

if TYPE_CHECKING:
    from lungtwin.analysis.inspection import Inspection


def inspect(
    file: Annotated[Path, Argument(metavar="FILE", help="Any file that lungtwin reads.")],
    as_json: options.AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw every channel; also .svg or .pdf.")
    ] = None,
    rate: options.Rate = None,
    column: options.Columns = None,
    expiration_positive: options.ExpirationPositive = False,
    segment: options.Segment = None,
    sheet: options.Sheet = None,
    barometric_pressure: options.BarometricPressure = None,
    rig: options.RigOfVolts = None,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
) -> None:
    """Show a file's channels and problems, and which analyses apply."""
    reading = options.passed_on(locals(), ("file", "as_json", "plot", "force"))
    from lungtwin import outputs

    outputs.check_outputs([(plot, outputs.PICTURE)], [file, rig, calibration], force)
    found = lungtwin.inspect(file, **reading)
    if plot:
        from lungtwin.reports.figures.channels import channels_figure, save_figure

        save_figure(plot, channels_figure(found.recording, file.name, found.is_timed))
    tell_written(plot)
    if as_json:
        print_json(found.to_dict() | {"file": str(file)})
    else:
        _print(str(file), found)


def _print(name: str, found: "Inspection") -> None:
    facts = found.to_dict()
    title = f"{name}: {found.format}; {facts['samples']} samples"
    if found.is_timed:
        title += f", {facts['duration']:.6g} s at {facts['rate']:.6g} Hz"
    if facts["segments"] > 1:
        title += f", in {facts['segments']} segments"
    rows = [
        {
            "Channel": channel,
            "Unit": about["unit"] or "not stated",
            "Least": f"{about['min']:.4g}",
            "Greatest": f"{about['max']:.4g}",
        }
        for channel, about in facts["channels"].items()
    ]
    print_table(rows, title)
    print_line("")
    for word, lines in (("Problem", found.problems), ("Warning", found.warnings)):
        for line in lines:
            print_line(f"{word}: {line}")
    if not (found.problems or found.warnings):
        print_line("No problems found.")
    if "flow" in found.recording and found.flow_sign not in found.warnings:
        print_line(found.flow_sign)
    print_line(f"Analyses that apply: {', '.join(facts['analyses']) or 'none'}.")
    if not (facts["analyses"] or found.problems):
        print_table([{"Analysis": k, "Why not": why} for k, why in facts["not_applicable"].items()])
