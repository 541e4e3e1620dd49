"""A scenario names a lung, its breathing, a protocol and a rig."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimators.signals.breaths import find_breaths
from instruments.files import FilePath, blaming
from instruments.formats import read
from instruments.recording import Recording
from instruments.rigs import Rig
from instruments.rigs.rig import rig_table
from instruments.settings import Settings, read_settings
from lungtwin.contents import SCENARIO_PRESETS
from twin.breathing import BreathingPattern, NaturalBreathing, RecordedBreathing, RegularBreathing
from twin.errors import InputError, suggest
from twin.mechanics.flow_limited import FlowLimitedLung
from twin.mechanics.lung import LumpedLung
from twin.mechanics.ventilation import VentilatedBreathing
from twin.mechanics.ventilator import Ventilator
from twin.parameters import Parameters
from twin.patient.subjects import SUBJECTS
from twin.protocols import (
    DilutionProtocol,
    PlethysmographyProtocol,
    SinewaveProtocol,
    SingleBreathProtocol,
    TidalProtocol,
    WashoutProtocol,
)
from twin.protocols.manoeuvres import ManoeuvreProtocol, Manoeuvres
from twin.protocols.mechanics import MechanicsProtocol, OscillometryProtocol
from twin.protocols.spirometry import SpirometryProtocol
from twin.transport.apparatus import Leak
from twin.transport.compartments import CompartmentLung
from twin.transport.lung import Lung
from twin.transport.trumpet import TrumpetLung
from twin.transport.upright import UprightLung

# The key that chooses each section's class, and its default.
_KINDS = {
    "lung": ("model", "compartments"),
    "breathing": ("pattern", "natural"),
    "protocol": ("kind", "washout"),
}
# What a kind of test needs other than those defaults.
_USUAL: dict[str, dict[str, dict[str, Any]]] = {
    "mechanics": {"breathing": {"pattern": "ventilator"}, "rig": {"base": "flow-pressure"}},
    "oscillometry": {
        "breathing": {"pattern": "ventilator", "mode": "cpap", "peep": 0.0},
        "rig": {"base": "flow-pressure"},
    },
    "spirometry": {"mechanics": {"model": "flow-limited"}, "rig": {"base": "flow-pressure"}},
}


def recorded_breathing(recording: Recording) -> RecordedBreathing:
    """The whole breaths of any recording, as a pattern that can drive a lung model."""
    flow = recording.calibrated("flow")
    return RecordedBreathing(flow, recording.rate, find_breaths(flow, recording.rate).edges[::2])


class BreathingFile(Parameters):
    """Breathing taken from a file. The other keys are the options of `read`."""

    pattern: Literal["recorded"] = "recorded"
    file: Path
    rate: float | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    expiration_positive: bool = False


class Scenario(Settings):
    """Everything that a simulation needs, apart from its seed.

    A section may be given as an object or as a table of keys. `subject` supplies the sizes that
    a table leaves out. `rig` may also be a preset's name or a file.
    """

    subject: str = "adult"
    lung: Annotated[CompartmentLung | UprightLung | TrumpetLung, Field(discriminator="model")]
    breathing: Annotated[
        NaturalBreathing | RegularBreathing | BreathingFile | Ventilator,
        Field(discriminator="pattern"),
    ]
    protocol: Annotated[
        WashoutProtocol
        | TidalProtocol
        | SingleBreathProtocol
        | DilutionProtocol
        | PlethysmographyProtocol
        | SinewaveProtocol
        | MechanicsProtocol
        | OscillometryProtocol
        | SpirometryProtocol,
        Field(discriminator="kind"),
    ]
    rig: Rig
    mechanics: Annotated[LumpedLung | FlowLimitedLung, Field(discriminator="model")] | None = None
    leak: Leak | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        name = str(given.get("subject", "adult"))
        if name not in SUBJECTS:
            raise ValueError(f"subject: '{name}' is not known; {suggest(name, SUBJECTS)}")
        sizes = asdict(SUBJECTS[name])
        filled = given | {"rig": _rig(given, Path())}
        for section, (key, kind) in _KINDS.items():
            if isinstance(table := given.get(section, {}), dict):
                filled[section] = {key: kind} | _usual(given, section) | table
        breathing = filled["breathing"]
        pattern = breathing["pattern"] if isinstance(breathing, dict) else type(breathing)
        if pattern in ("ventilator", Ventilator) or _usual(given, "mechanics"):
            filled.setdefault("mechanics", {})
        is_limited = False
        if isinstance(table := filled.get("mechanics"), dict):
            filled["mechanics"] = {"model": "lumped"} | _usual(given, "mechanics") | table
            is_limited = filled["mechanics"]["model"] == "flow-limited"
        if isinstance(filled.get("lung"), dict) and "geometry" in filled["lung"]:
            del sizes["dead_space"]  # a table of airways has its own
        for section, model in (
            ("lung", Lung),
            ("breathing", NaturalBreathing),
            ("mechanics", FlowLimitedLung if is_limited else LumpedLung),
        ):
            table = filled.get(section)
            if isinstance(table, dict) and table.get("pattern") != "recorded":
                filled[section] = {
                    k: v for k, v in sizes.items() if k in model.model_fields
                } | table
        return filled

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        is_ventilated, kind = isinstance(self.breathing, Ventilator), self.protocol.kind
        if isinstance(self.mechanics, FlowLimitedLung) != (kind == "spirometry"):
            raise ValueError(
                'spirometry, and no other test, takes mechanics.model = "flow-limited"'
            )
        if isinstance(self.mechanics, FlowLimitedLung):
            if is_ventilated or self.leak:
                raise ValueError("spirometry has no ventilator; set a leak with protocol.faults")
        elif isinstance(self.protocol, ManoeuvreProtocol):
            if not is_ventilated:
                raise ValueError(f'a test of {kind} needs breathing.pattern = "ventilator"')
            if self.leak:
                raise ValueError(f"in a test of {kind}, set a leak with mechanics.leak_resistance")
        elif self.mechanics and not is_ventilated:
            raise ValueError('[mechanics] has no effect without breathing.pattern = "ventilator"')
        elif self.mechanics and kind not in ("tidal", "washout", "sinewave"):
            raise ValueError(f"a ventilator cannot make the manoeuvres of a {kind} test")
        elif self.mechanics and self.mechanics.leak_resistance:
            raise ValueError(f"in a {kind} test, set a leak with [leak]")
        return self

    def settings(self) -> dict[str, Any]:
        """What the operator knows of the equipment and the subject, for a recording's metadata."""
        if isinstance(self.mechanics, FlowLimitedLung):
            return {"subject": self.mechanics.model_dump(include={"age", "height", "sex"})}
        return self.protocol.settings()

    def manoeuvres(self, rng: np.random.Generator) -> Manoeuvres:
        """The subject of a test of mechanics or spirometry."""
        protocol, lung, rate = self.protocol, self.mechanics, self.rig.rate
        if isinstance(protocol, SpirometryProtocol) and isinstance(lung, FlowLimitedLung):
            return protocol.start(lung, rate, rng)
        assert isinstance(protocol, MechanicsProtocol | OscillometryProtocol)
        assert isinstance(lung, LumpedLung) and isinstance(self.breathing, Ventilator)
        return protocol.start(lung, self.breathing, rate, rng)

    def pattern(self) -> BreathingPattern:
        """The breathing, read from its file if it has one."""
        if isinstance(self.breathing, Ventilator):
            assert isinstance(self.mechanics, LumpedLung)
            return VentilatedBreathing(self.mechanics, self.breathing)
        if not isinstance(self.breathing, BreathingFile):
            return self.breathing
        options = self.breathing.model_dump(exclude={"pattern", "file"})
        with blaming(self.breathing.file):
            return recorded_breathing(read(self.breathing.file, **options))


def load_scenario(
    source: FilePath | Scenario, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """A preset by name, a TOML file or a `Scenario`, with changes such as ``{"lung.frc": 2.5}``."""
    if isinstance(source, Scenario):
        table = source.model_dump(exclude_none=True)
        return Scenario.from_table(_overridden(table, overrides or {})) if overrides else source
    with blaming(source):
        table = read_settings(source, SCENARIO_PRESETS)
        # Files that a scenario names are looked for beside it.
        folder = Path(source).parent
        table["rig"] = _rig(table, folder)
        if isinstance(breathing := table.get("breathing"), dict) and "file" in breathing:
            breathing["file"] = str(folder / str(breathing["file"]))
        return Scenario.from_table(_overridden(table, overrides or {}))


def _usual(table: Mapping[str, Any], section: str) -> dict[str, Any]:
    protocol = table.get("protocol")
    kind = protocol.get("kind") if isinstance(protocol, dict) else getattr(protocol, "kind", None)
    return _USUAL.get(str(kind), {}).get(section, {})


def _rig(table: Mapping[str, Any], folder: Path) -> Any:
    return rig_table(table.get("rig", {}), folder, _usual(table, "rig").get("base", "ideal"))


def _overridden(table: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    for path, value in overrides.items():
        *sections, key = path.split(".")
        place = table
        for section in sections:
            place = place.setdefault(section, {})
            if not isinstance(place, dict):
                raise InputError(f"cannot set {path}: '{section}' is not a table of keys")
        if key == "sensor" and place.get(key) != value:
            place.clear()
        place[key] = rig_table(value, Path()) if path == "rig" else deepcopy(value)
    return table
