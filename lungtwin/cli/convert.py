"""``lungtwin convert``."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import lungtwin
from lungtwin.cli import options
from lungtwin.cli.terminal import complain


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
) -> None:
    """Convert a recording to TDMS, CSV, EDF or BDF."""
    from estimators.signals.direction import flow_direction

    reading = options.reading(locals())
    options.protect([source, *options.files_in(reading)], [target])
    dataset = options.opened(source, reading)
    # This warning is not saved: the next reader checks again, perhaps with the sign put right.
    for warning in [*dataset.recording.warnings, *flow_direction(dataset.recording).warnings]:
        complain("warning", f"{source}: {warning}")
    save(target, dataset)


def save(target: Path, dataset: "lungtwin.Dataset") -> None:
    """Save a dataset, and say what the format could not hold."""
    from instruments.formats import not_saved

    lungtwin.save(target, dataset)
    complain("wrote", str(target))
    if lost := not_saved(target, dataset):
        kind = target.suffix[1:].upper()
        complain("note", f"{kind} holds the signals only; TDMS also keeps {', '.join(lost)}")
