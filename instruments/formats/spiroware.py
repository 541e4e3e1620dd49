"""B-files from Spiroware (Eco Medics Exhalyzer D): calibrated signals, aligned with flow."""

import re
import unicodedata

from instruments.diagnostics import caution
from instruments.formats import delimited
from instruments.formats.headers import channel_named
from instruments.formats.source import HEADER_WITHIN, Options, Source
from instruments.formats.tables import from_table
from instruments.recording import Recording
from twin.errors import InputError
from twin.gases import DRY_GASES

NAME = "Spiroware B-file"
_UNITS = {"time": "ms", "flow": "L/s", **dict.fromkeys(DRY_GASES, "%")}
_OF_APPARATUS = ("frc*", "lci*", "dead_space*", "scond*", "sacin*", "m?_m0", "alveolar_volume*")
_DEAD_SPACES = {"dead_space_pre": "Pre", "dead_space_post": "Post"}  # in mL
_HEADER = re.compile(r"\(spw_|flow[ _-]?btps.{0,200}mmss|mmss.{0,200}flow[ _-]?btps")


def recognises(source: Source) -> bool:
    """Whether the headers are a B-file's."""
    return bool(_HEADER.search(source.head[:HEADER_WITHIN].lower()))


def read(source: Source, options: Options) -> Recording:
    """The recording, with the file's settings and apparatus dead space as metadata."""
    table = delimited.parse(source, options)
    settings = _settings(unicodedata.normalize("NFKC", source.head[:HEADER_WITHIN]))
    stated = {key.lower(): value for key, value in settings.items()}
    metadata: dict[str, object] = {"spiroware": settings}
    warnings = []
    for name, key in _DEAD_SPACES.items():
        if key.lower() in stated:
            metadata[name] = _number(stated, key) / 1000
        else:
            option = "--" + name.replace("_", "-")
            warnings.append(
                caution(
                    "apparatus-unstated",
                    f"The header has no {key} dead space: it is 0 unless {option} is set.",
                    _OF_APPARATUS,
                )
            )
    if stated.get("btps", "true").lower() != "true":
        warnings.append(
            caution(
                "not-btps",
                "Spiroware's BTPS correction was off, so volumes are not at BTPS.",
                channel="flow",
            )
        )

    def with_unit(header: str) -> str:
        unit = _UNITS.get(channel_named(header) or "")
        return f"{header} [{unit}]" if unit else header

    return from_table(table.rename(columns=with_unit), options, metadata, warnings)


def _number(stated: dict[str, str], key: str) -> float:
    if not re.fullmatch(r"[0-9]{1,9}([.,][0-9]+)?", text := stated[key.lower()].strip()):
        raise InputError(f"the header's {key} setting is not a number")
    return float(text.replace(",", "."))


def _settings(head: str) -> dict[str, str]:
    """The last header field, ``(SPW_V3.2.0;Pre=24;...)``, which has no column under it."""
    if found := re.search(r"(?i)\((SPW_[^)\n]*)", head):
        version, *pairs = found[1].split(";")
        return {"version": version} | dict(pair.partition("=")[::2] for pair in pairs)
    return {}
