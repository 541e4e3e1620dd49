"""``lungtwin convert``."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import lungtwin
from lungtwin.cli import options
from lungtwin.messages import tell


def convert(
    source: Annotated[Path, Argument(metavar="IN", help="Any file that lungtwin reads.")],
    target: Annotated[Path, Argument(metavar="OUT", help="Ends in .tdms, .csv, .edf or .bdf.")],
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
    """Convert a recording to TDMS, CSV, EDF or BDF."""
    reading = options.passed_on(locals(), ("source", "target", "force"))
    from lungtwin import outputs

    outputs.check_outputs([(target, outputs.CONVERTED)], [source, rig, calibration], force)
    warnings, lost = lungtwin.convert(source, target, **reading)
    for warning in warnings:
        tell("warning", f"{source}: {warning}")
    tell_saved(target, lost)


def tell_saved(target: Path, lost: list[str]) -> None:
    """Name a recording that was saved, and what its format could not hold."""
    tell("wrote", str(target))
    if lost:
        kind = target.suffix[1:].upper()
        tell("note", f"{kind} holds the signals only; TDMS also keeps {', '.join(lost)}")
