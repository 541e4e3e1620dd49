"""``lungtwin fit``."""

import inspect
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import lungtwin
from lungtwin.cli import batch, options
from lungtwin.cli.analyze import estimated
from lungtwin.cli.terminal import complain, print_json, print_line, print_table
from twin.errors import InputError, suggest

_KINDS = "washout", "sinewave", "mechanics"
_Litres = Annotated[float | None, Option(metavar="LITRES", help="As for analyze.")]


def fit(
    kind: Annotated[str, Argument(help="washout, sinewave or mechanics.")],
    file: Annotated[Path, Argument(help="Any that lungtwin reads.")],
    out: Annotated[
        Path | None,
        Option("-o", "--out", metavar="SCENARIO.toml", help="Save the twin, for simulate."),
    ] = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a report.")] = None,
    breaths: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write each breath's residual.")
    ] = None,
    as_json: options.AsJson = False,
    tracer: Annotated[str | None, Option(metavar="GAS", help="As for analyze.")] = None,
    dead_space_pre: _Litres = None,
    dead_space_post: _Litres = None,
    tissue_capacity: _Litres = None,
    response_time: Annotated[float | None, Option(metavar="S", help="As for analyze.")] = None,
    remove_drift: Annotated[bool, Option("--remove-drift", help="As for analyze.")] = False,
    no_align: Annotated[bool, Option("--no-align", help="As for analyze.")] = False,
    rig: options.RigOfVolts = None,
    calibration: options.CalibrationFile = None,
    column: options.Columns = None,
    rate: options.Rate = None,
    sheet: options.Sheet = None,
    segment: options.Segment = None,
    expiration_positive: options.ExpirationPositive = False,
    barometric_pressure: options.BarometricPressure = None,
) -> None:
    """Fit a lung model to one subject's recording."""
    reading = options.reading(locals())
    from instruments.files import blaming
    from lungtwin.analysis.presentation import notes, rows

    if kind not in _KINDS:
        raise InputError(f"'{kind}' is not a kind of fit; {suggest(kind, _KINDS)}")
    function = getattr(lungtwin, f"fit_{kind}")
    settings = {
        "tracer": tracer,
        "dead_space_pre": dead_space_pre,
        "dead_space_post": dead_space_post,
        "tissue_capacity": tissue_capacity,
        "response_time": response_time,
        "remove_drift": remove_drift or None,
        "align": False if no_align else None,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    for name in given.keys() - inspect.signature(function).parameters.keys():
        option = "no-align" if name == "align" else name.replace("_", "-")
        raise InputError(f"--{option} does not apply to {kind}")
    options.protect([file, *options.files_in(reading)], [out, report, breaths])
    if out and out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a scenario's name must end in .toml")

    dataset = options.opened(file, reading)
    with blaming(file):
        twin = estimated(kind, partial(function, **given), dataset.recording)
    assert isinstance(twin, lungtwin.Fit)
    if as_json:
        print_json(twin.to_dict() | {"file": str(file)})
    else:
        print_table(rows(twin, dataset.truth), f"{file}: {twin.summary()}")
        for note in notes(twin):
            print_line(note)
    for warning in twin.warnings:
        complain("warning", f"{file}: {warning}")
    if out:
        twin.save(out)
        complain("wrote", str(out))
    if report:
        twin.write_report(report, dataset.truth, title=file.name)
        complain("wrote", str(report))
    if breaths:
        batch.write_table(breaths, twin.breaths)
