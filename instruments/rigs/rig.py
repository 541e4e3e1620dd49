"""A rig that can decode its volts, from a preset or a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from instruments.files import FilePath, blaming
from instruments.recording import Recording
from instruments.rigs.calibration import Calibration
from instruments.rigs.decoder import Decoder
from instruments.rigs.specification import RigSpecification
from instruments.settings import read_settings

RIG_PRESETS = Path(__file__).parent / "presets"


class Rig(RigSpecification):
    """Sensors on channels, and what surrounds them. docs/rigs.md lists the keys."""

    def decode(self, volts: Recording, calibration: Calibration | None = None) -> Recording:
        """Calibrated channels from the volts of any device; data-sheet values by default.

        A sampling line's delay is taken out as the rig states it. `lungtwin.decode` goes on to
        align the gas with the flow, breath by breath.
        """
        decoder = Decoder(self, volts.rate, calibration)
        rows = [volts[name] for name in self.channels]
        # In pieces, which keeps the work in the processor's cache.
        blocks = [
            decoder.feed([row[a : a + 30_000] for row in rows])
            for a in range(0, len(volts), 30_000)
        ]
        recording = decoder.recording([*blocks, decoder.finish()], volts.warnings)
        recording.metadata = volts.metadata | recording.metadata
        return recording


def load_rig(source: FilePath | Rig) -> Rig:
    """A rig from a preset's name or a TOML file."""
    if isinstance(source, Rig):
        return source
    with blaming(source):
        table = read_settings(source, RIG_PRESETS)
        return Rig.from_table(rig_table(table, Path(source).parent) if "base" in table else table)


def rig_table(given: Any, folder: Path, usual: str = "ideal") -> Any:
    """A rig's full table. One with no channels of its own amends its `base`, or the `usual`."""
    if isinstance(given, str):
        given = {"base": given}
    if not isinstance(given, dict):
        return given
    changes = dict(given)
    channels = changes.get("channels")
    is_whole = isinstance(channels, dict) and all(
        isinstance(c, dict) and c.keys() & {"measures", "sensor"} for c in channels.values()
    )
    if is_whole and "base" not in changes:
        return changes
    with blaming("rig"):
        base = read_settings(str(changes.pop("base", usual)), RIG_PRESETS, folder)
        if "base" in base:  # a rig file may amend a preset, but not another file
            base = _merged(read_settings(str(base.pop("base")), RIG_PRESETS, RIG_PRESETS), base)
        return _merged(base, changes)


def _merged(base: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        # Another kind of sensor keeps nothing of the one that it replaces.
        for kind in ("sensor", "kind"):
            both = both and value.get(kind, base[key].get(kind)) == base[key].get(kind)
        merged[key] = _merged(base[key], value) if both else value
    return merged
