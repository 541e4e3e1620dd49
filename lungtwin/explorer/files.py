"""Which recordings a page may open, and what it shows of one."""

import os
import tempfile
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import lungtwin
from instruments.files import blaming
from lungtwin import Dataset, InputError, Recording, Result
from lungtwin.analysis.inspection import OF_TRIALS, check_unbroken
from lungtwin.cli.options import stated_person
from lungtwin.contents import ESTIMATORS

_ENDINGS = (".tdms", ".csv", ".tsv", ".txt", ".dat", ".lvm", ".xlsx", ".edf", ".bdf", ".xml")
_MOST_LISTED = 200
# Kinds of test, from the most particular, each with an estimate that shows that it was made.
_SIGNS = {
    "dilution": "frc",
    "plethysmography": "frc",
    "washout": "frc",
    "single-breath": "vital_capacity",
    "sinewave": "alveolar_volume",
    "capnography": "end_tidal_co2",
    "mechanics": "compliance",
    "oscillometry": "resonant_frequency",  # later, as a ventilator's harmonics pass for forcing
    "spirometry": "fev1",
    "tidal": "tidal_volume",
}


@dataclass(frozen=True)
class Request:
    """How to read and analyse. With no `kind`, the likeliest is taken."""

    kind: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    person: lungtwin.Person | None = None


@dataclass(frozen=True, eq=False)
class View:
    """A recording as far as it is known. A live one holds only its latest part, from `start`."""

    name: str
    dataset: Dataset
    result: Result | None = None
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_live: bool = False
    start: float = 0.0  # s
    latest: str = ""  # the last breath, in words
    advice: str = ""


def offered(source: Path | None) -> dict[str, Path]:
    """The one file that was named, or the recordings directly in a folder, newest first."""
    if source is None:
        return {}
    if not source.is_dir():
        return {printable(source.name): source}
    found = []
    with suppress(OSError), os.scandir(source) as entries:
        for entry in entries:
            is_wanted = entry.name.lower().endswith(_ENDINGS) and not entry.name.startswith(".")
            if is_wanted and entry.is_file(follow_symlinks=False):  # a link may lead anywhere
                with suppress(OSError):
                    found.append((entry.stat().st_mtime, entry.name))
    return {printable(n): source / n for _, n in sorted(found, reverse=True)[:_MOST_LISTED]}


def printable(name: str) -> str:
    """A file's name without what cannot be shown, or sent as UTF-8."""
    return "".join(c if c.isprintable() else "?" for c in name)


def opened(path: Path, name: str, request: Request) -> View:
    """Read and analyse a whole file. Messages call it by its `name`, and never give its folder."""
    problems: list[str] = []
    with blaming(name):
        if name.lower().endswith(".toml"):
            raise InputError(
                "this is a file of settings, not a recording; lungtwin simulate runs a scenario"
            )
        try:
            dataset = lungtwin.load(path, problems=problems, **request.reading)
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{path}: ")) from None
    recording = dataset.recording
    view = View(name, dataset, problems=tuple(problems), warnings=recording.warnings)
    if problems:
        return view
    doubts = lungtwin.flow_direction(recording).warnings
    view = analysed(view, recording, replace(request, kind=request.kind or _own_kind(dataset)))
    return replace(view, warnings=tuple(dict.fromkeys([*doubts, *view.warnings])))


def opened_bytes(name: str, content: bytes, request: Request) -> View:
    """The same for a file's content. Readers go by that, so the name never reaches the disk."""
    with tempfile.TemporaryDirectory(prefix="lungtwin-") as folder:
        (path := Path(folder) / "content").write_bytes(content)
        return opened(path, name, request)


def analysed(view: View, recording: Recording, request: Request) -> View:
    """The view with a result, or with the reason why there is none."""
    try:
        result = _estimate(request.kind, recording) if request.kind else _likeliest(recording)
        if result.kind == "spirometry" and request.person:  # a child is graded by other limits
            result = lungtwin.analyze_spirometry(recording, age=request.person.age)
        stated = stated_person(recording) if result.kind in OF_TRIALS else None
        if person := request.person or stated:
            result = lungtwin.with_reference(result, person)
    except InputError as error:
        return replace(view, result=None, problems=(f"No {request.kind or 'analysis'}: {error}",))
    return replace(view, result=result, problems=(), warnings=tuple(result.warnings))


def _estimate(kind: str, recording: Recording) -> Result:
    check_unbroken(kind, recording)
    return ESTIMATORS[kind](recording)


def _likeliest(recording: Recording) -> Result:
    for kind, sign in _SIGNS.items():
        with suppress(InputError), np.errstate(all="ignore"):  # most kinds will not fit
            if sign in (result := _estimate(kind, recording)):
                return result
    return _estimate("tidal", recording)  # which asks least, and so gives the plainest reason


def _own_kind(dataset: Dataset) -> str | None:
    """The kind of test that a simulated file says it is; but quiet breathing serves several."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        kind = tomllib.loads(dataset.scenario or "")["protocol"]["kind"]
        return kind if kind in ESTIMATORS and kind != "tidal" else None
    return None
