"""Open a file by its content; save one by its name's ending."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from instruments.dataset import Dataset
from instruments.files import FilePath, blaming, replacing
from instruments.formats import (
    delimited,
    edf,
    excel,
    lvm,
    ndd,
    pb840,
    servo,
    spiroware,
    tdms,
    volt_log,
)
from instruments.formats.source import Options, Source
from instruments.formats.timebase import check_segment
from instruments.formats.volts import as_volts, decoded
from instruments.recording import MARKS, SETTINGS, Recording
from instruments.rigs import Calibration, Rig, load_calibration, load_rig
from twin.errors import InputError


class Reader(Protocol):
    """One format: a module, or any object, with these three names."""

    @property
    def NAME(self) -> str:
        """What ``inspect`` calls the format."""

    def recognises(self, source: Source) -> bool:
        """Whether the content is in this format."""

    def read(self, source: Source, options: Options) -> Recording | Dataset:
        """The signals, in lungtwin's units and sign."""


# Asked in turn; binary formats must come before those that look at the text. Delimited text is
# what is left.
READERS: list[Reader] = [tdms, edf, pb840, ndd, lvm, servo, spiroware, volt_log]


def load(
    path: FilePath,
    *,
    rate: float | None = None,
    columns: Mapping[str, str] | None = None,
    expiration_positive: bool = False,
    segment: int | None = None,
    sheet: str | None = None,
    barometric_pressure: float | None = None,
    rig: FilePath | Rig | None = None,
    calibration: FilePath | Calibration | None = None,
    problems: list[str] | None = None,
) -> Dataset:
    """Everything in a file of any format that docs/formats.md lists.

    Parameters
    ----------
    rate
        Sampling rate [Hz] of a table without a time column.
    columns
        ``"HEADER"`` or ``"HEADER:UNIT"`` for any channel whose header does not explain itself.
        A column's number may stand for its header, and ``"-"`` leaves the channel out.
    expiration_positive
        Whether the file's flow and volume have the opposite sign to lungtwin's.
    segment
        Which one to read, from 1, of the stretches between long gaps or of the separate trials.
    sheet
        Which sheet of a workbook to read.
    barometric_pressure
        In kPa, for gases that are given as partial pressures.
    rig, calibration
        What decodes raw volts: objects, TOML files, or a preset rig's name.
    problems
        A list to fill with whatever an option could fix, instead of stopping at the first. The
        recording is then only fit to be looked at.
    """
    rig = None if rig is None else load_rig(rig)
    if calibration is not None and not isinstance(calibration, Calibration):
        calibration = load_calibration(calibration)
    with blaming(path):
        options = Options(rate, columns or {}, segment, barometric_pressure, rig, problems)
        try:
            dataset = _read(Source.of(path), sheet, options)
        except MemoryError:
            raise InputError("too large for this computer's memory; split it") from None
        if rig is not None or calibration is not None:
            if expiration_positive:
                raise InputError("--expiration-positive does not apply to volts that are decoded")
            dataset = decoded(dataset, calibration or dataset.calibration)
        recording = dataset.recording
        if segment is not None and "segment" not in options.used:
            trials = recording.segments()
            check_segment(segment, len(trials))
            recording = trials[segment - 1]
        if expiration_positive and not dataset.format.startswith(ndd.NAME):  # its reader knows
            names = [name for name in ("flow", "volume") if name in recording] or ["flow"]
            recording = recording.with_channels(**{name: -recording[name] for name in names})
        return replace(dataset, recording=recording)


def read(path: FilePath, **options: Any) -> Recording:
    """The recording in a file; see `load` for the options."""
    return load(path, **options).recording


def save(path: FilePath, data: Dataset | Recording) -> None:
    """Write ``.tdms`` (everything), or ``.csv``, ``.edf`` or ``.bdf`` (the channels).

    A failure leaves `path` alone.
    """
    dataset = data if isinstance(data, Dataset) else Dataset(data)
    suffix = Path(path).suffix.lower()
    with replacing(path) as stream:
        if suffix == ".tdms":
            tdms.write(stream, dataset)
        elif suffix == ".csv":
            delimited.write(stream, dataset.recording)
        elif suffix in (".edf", ".bdf"):
            edf.write(stream, dataset.recording, is_bdf=suffix == ".bdf")
        else:
            raise InputError("the name must end in .tdms or .csv, or else in .edf or .bdf")


def not_saved(path: FilePath, dataset: Dataset) -> list[str]:
    """What a file of this name cannot hold of a dataset."""
    suffix, recording = Path(path).suffix.lower(), dataset.recording
    if suffix == ".tdms":
        return []
    kept = (*SETTINGS, *MARKS) if suffix == ".csv" else edf.KEPT
    parts: dict[str, object] = {
        "volts": dataset.volts,
        "truth": dataset.truth,
        "warnings": recording.warnings,
    }
    parts |= {f"'{name}'": True for name in recording.metadata if name not in kept}
    return [f"the {name}" for name, part in parts.items() if part]


def _read(source: Source, sheet: str | None, options: Options) -> Dataset:
    within = ""
    if excel.recognises(source):
        source, within = excel.sheet_as_text(source, sheet), f", in {excel.NAME}"
    elif sheet is not None:
        raise InputError("--sheet applies only to an Excel workbook")
    rig, columns = options.rig, options.columns
    reader = next((r for r in READERS if r.recognises(source)), volt_log if rig else delimited)
    if rig is not None and reader is not volt_log:
        options = replace(options, columns={})  # they name the rig's channels
    found = reader.read(source, options)
    if rig is not None and isinstance(found, Dataset):
        if found.volts is None:
            raise InputError("--rig needs a file that holds raw volts")
        found = replace(found, rig=as_volts(found.volts, rig, columns).rig)
    elif rig is not None and isinstance(found, Recording):
        found = as_volts(found, rig, columns)
    dataset = found if isinstance(found, Dataset) else Dataset(found)
    return replace(dataset, format=reader.NAME + within)
