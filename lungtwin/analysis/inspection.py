"""What a file holds, what is wrong with it, and which analyses it allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from estimators.result import Estimator
from estimators.signals.direction import flow_direction
from instruments.files import FilePath
from instruments.formats import load
from instruments.recording import InputError, Recording
from lungtwin.contents import ESTIMATORS

OF_TRIALS = ("spirometry",)  # the kinds that take a recording's segments one by one
# Any change of gas gives these kinds a dead space; without this too, the test was another.
_DEFINING = {"sinewave": "alveolar_volume", "single-breath": "vital_capacity"}
_TRIED = 1800.0  # s of a long recording on which each analysis is tried


@dataclass(frozen=True, eq=False)
class Inspection:
    """A file, as far as it can be read.

    `problems` stop `analyze` until an option fixes them; `warnings` do not. `analyses` has every
    kind, with the reason why it does not apply, or None if it does.
    """

    format: str
    recording: Recording
    problems: Sequence[str]
    warnings: Sequence[str]
    flow_sign: str
    analyses: Mapping[str, str | None]

    @property
    def is_timed(self) -> bool:
        """Whether the sampling rate is known."""
        return "rate_unknown" not in self.recording.metadata

    def to_dict(self) -> dict[str, Any]:
        """The object that ``lungtwin inspect --json`` prints."""
        recording = self.recording
        return {
            "format": self.format,
            "samples": len(recording),
            "rate": recording.rate if self.is_timed else None,
            "duration": recording.duration if self.is_timed else None,
            "segments": len(recording.metadata.get("segments", [0])),
            "channels": {
                name: {"unit": recording.units[name], "min": float(x.min()), "max": float(x.max())}
                for name, x in recording.channels.items()
            },
            "problems": list(self.problems),
            "warnings": list(self.warnings),
            "flow_sign": self.flow_sign,
            "analyses": [kind for kind, reason in self.analyses.items() if reason is None],
            "not_applicable": {kind: reason for kind, reason in self.analyses.items() if reason},
        }


def inspect(path: FilePath, **options: Any) -> Inspection:
    """Look at a file, and try every analysis on it; see `load` for the options."""
    problems: list[str] = []
    dataset = load(path, problems=problems, **options)
    recording = dataset.recording
    direction = flow_direction(recording)
    warnings = [*recording.warnings, *direction.warnings]
    start = recording.between(0, _TRIED) if recording.duration > _TRIED else recording
    analyses = {
        kind: "the problems must be fixed first" if problems else _obstacle(kind, estimator, start)
        for kind, estimator in ESTIMATORS.items()
    }
    return Inspection(dataset.format, recording, problems, warnings, direction.message, analyses)


def check_unbroken(kind: str, recording: Recording) -> None:
    """Refuse to analyse separate trials as if they were one stretch of breathing."""
    if kind not in OF_TRIALS:
        recording.check_unbroken()


def _obstacle(kind: str, estimator: Estimator, recording: Recording) -> str | None:
    try:
        check_unbroken(kind, recording)
        result = estimator(recording)
    except InputError as error:
        return str(error)
    if reason := result.withheld.get(_DEFINING.get(kind, "")):
        return reason
    return None if result.estimates else next(iter(result.withheld.values()), "it finds nothing")
