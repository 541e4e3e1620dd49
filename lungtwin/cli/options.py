"""Options that several commands share, and checks on them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import lungtwin
from twin.errors import InputError

if TYPE_CHECKING:
    from estimators.person import Person
    from instruments.dataset import Dataset
    from instruments.recording import Recording

_READING = (
    "rate",
    "expiration_positive",
    "segment",
    "sheet",
    "barometric_pressure",
    "rig",
    "calibration",
)
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Rate = Annotated[
    float | None, Option(metavar="HZ", help="Sampling rate of a file with no time column.")
]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="NAME=HEADER[:UNIT]", help="The column that holds a channel."),
]
ExpirationPositive = Annotated[
    bool, Option("--expiration-positive", help="The file's flow is positive in expiration.")
]
Segment = Annotated[
    int | None, Option(metavar="N", help="Read one trial, or one stretch between long gaps.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook to read.")]
BarometricPressure = Annotated[
    float | None,
    Option(metavar="KPA", help="For partial pressures or a body box; sea level by default."),
]
RigOfVolts = Annotated[
    str | None, Option("--rig", metavar="RIG", help="The rig whose raw volts the file holds.")
]
Age = Annotated[float | None, Option(metavar="YEARS", help="For reference values.")]
Height = Annotated[float | None, Option(metavar="CM", help="For reference values.")]
Sex = Annotated[str | None, Option(metavar="female|male", help="For reference values.")]
RigName = Annotated[str, Argument(metavar="RIG", help="A preset's name or a TOML file.")]
DeviceName = Annotated[
    str, Option(metavar="KIND:NAME", help="virtual:SCENARIO, ni:Dev1, serial:PORT or replay:FILE.")
]
Seed = Annotated[int, Option(metavar="N", help="Fixes a simulation: breathing, sensors and noise.")]
CalibrationFile = Annotated[
    Path | None, Option("--calibration", metavar="FILE.toml", help="Decode the volts with this.")
]


def reading(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for `lungtwin.load` among those `given` to a command."""
    return {name: given[name] for name in _READING} | {"columns": columns(given["column"])}


def files_in(reading: Mapping[str, Any]) -> list[Path]:
    """The other files that reading needs."""
    return [Path(reading[name]) for name in ("rig", "calibration") if reading[name]]


def opened(file: Path, reading: Mapping[str, Any]) -> "Dataset":
    """A file's contents, with gas from a sampling line aligned if it was decoded just now."""
    dataset = lungtwin.load(file, **reading)
    if files_in(reading) and dataset.rig and dataset.rig.sampling_line:
        with suppress(InputError):  # no breaths, so nothing to align by
            dataset = replace(dataset, recording=lungtwin.align_gases(dataset.recording))
    return dataset


def person(
    age: float | None, height: float | None, sex: str | None, ethnicity: str | None = None
) -> "Person | None":
    """The subject of ``--age``, ``--height``, ``--sex`` and ``--ethnicity``, if any was given."""
    from estimators.person import Person

    if age is None and height is None and sex is None:
        return None
    if age is None or height is None or sex is None:
        raise InputError("reference values need all of --age, --height and --sex")
    return Person(age, height, sex.lower(), ethnicity and ethnicity.lower())


def stated_person(recording: "Recording", ethnicity: str | None = None) -> "Person | None":
    """The subject whom a file describes, if it says enough."""
    subject = recording.metadata.get("subject", {})
    try:
        age, height = float(subject["age"]), float(subject["height"])
        stated = person(age, height, str(subject["sex"]), subject.get("ethnicity"))
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return replace(stated, ethnicity=ethnicity.lower()) if stated and ethnicity else stated


def pairs(option: str, form: str, given: list[str] | None) -> dict[str, str]:
    """Repeated ``KEY=VALUE`` options as a mapping."""
    found = {}
    for item in given or []:
        key, _, value = (part.strip() for part in item.partition("="))
        if not (key and value):
            raise InputError(f"{option} takes {form}, not '{item}'")
        found[key] = value
    return found


def columns(given: list[str] | None) -> dict[str, str]:
    """The ``--column`` options."""
    return pairs("--column", "NAME=HEADER[:UNIT]", given)


def protect(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    """Refuse to write over an input, or twice to one file."""
    used = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if path.resolve() in used:
            raise InputError(f"{path}: this command already uses that file; choose another name")
        used.add(path.resolve())
