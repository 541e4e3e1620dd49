"""What a lesson is. It turns settings into a scenario, and results into curves; no more."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import urlencode

from lungtwin import InputError, Result, Scenario
from lungtwin.explorer.controls import Control, Settings, Slider
from lungtwin.explorer.drawing import Chart, Row, Scene
from twin.errors import suggest


class Question(NamedTuple):
    """Something to try, and what should be found."""

    task: str
    answer: str


class Export(NamedTuple):
    """A further file that a lesson can save."""

    label: str
    ending: str
    make: Callable[[Settings], bytes]


@dataclass(frozen=True, eq=False)
class Lesson:
    """The first preset sets every control; the others say only what differs from it."""

    name: str
    title: str
    explanation: str
    questions: tuple[Question, ...]
    controls: tuple[Control, ...]
    presets: Mapping[str, Settings]
    charts: tuple[Chart, ...]
    scenario: Callable[[Settings], Scenario]
    run: Callable[[Settings], Scene]
    commands: Callable[[Settings], tuple[str, str]]  # options to simulate with; what to analyze
    footnote: str = ""
    exports: tuple[Export, ...] = ()

    @property
    def clock(self) -> Slider | None:
        """The slider that can be played."""
        return next((c for c in self.controls if isinstance(c, Slider) and c.is_clock), None)

    def preset(self, name: str | None = None) -> dict[str, Any]:
        """Every setting of a preset; by default of the first."""
        return self.read({**next(iter(self.presets.values())), **self.presets.get(name or "", {})})

    def read(self, given: Mapping[str, object]) -> dict[str, Any]:
        """Some settings from the browser, checked."""
        controls = {control.name: control for control in self.controls}
        for name in given.keys() - controls.keys():
            raise InputError(f"this lesson has no '{name[:40]}'; {suggest(name, controls)}")
        return {name: c.read(given[name]) for name, c in controls.items() if name in given}

    def in_use(self, settings: Settings) -> list[Control]:
        """The controls that have an effect."""
        chosen = {"", *settings.values()}
        return [control for control in self.controls if getattr(control, "only", "") in chosen]

    def moment(self, settings: Settings) -> dict[str, Any]:
        """The clock's setting, which presets and pins share with the present state."""
        return {self.clock.name: settings[self.clock.name]} if self.clock else {}

    def preset_of(self, settings: Settings) -> str | None:
        """The preset that has these settings, if any has."""
        moment = self.moment(settings)
        return next((name for name in self.presets if self.preset(name) | moment == settings), None)

    def contrast(self, pinned: Settings, settings: Settings) -> str:
        """A pinned state in few words: its preset, or how it differs; nothing if it does not."""
        difference = self.describe(pinned, settings)
        return difference and (self.preset_of(pinned) or difference)

    def describe(self, settings: Settings, unlike: Settings | None = None) -> str:
        """The settings in words; only those that differ, if there are others to be `unlike`."""
        return "; ".join(
            f"{control.label} {control.text(settings[control.name])}"
            for control in self.in_use(settings)
            if unlike is None or settings[control.name] != unlike[control.name]
        )

    def address(self, settings: Settings) -> str:
        """The path and query that open the lesson in this state."""
        usual = self.preset()
        changed = {k: v for k, v in settings.items() if v != usual[k]}
        query = urlencode({k: v if isinstance(v, str) else f"{v:g}" for k, v in changed.items()})
        return f"/{self.name}?{query}".rstrip("?")

    def scenario_file(self, settings: Settings) -> str:
        """The state as TOML, headed by the commands that give the same numbers."""
        description = f"{self.title}: {self.describe(settings)}"
        scenario = self.scenario(settings).model_copy(update={"description": description})
        options, analysis = self.commands(settings)
        heading = (
            f"# Saved from the explorer's page {self.address(settings)}\n"
            f"#   lungtwin simulate {self.name}.toml {options} -o {self.name}.tdms\n"
            f"#   lungtwin analyze {analysis} {self.name}.tdms\n"
        )
        return heading.replace("  -o", " -o") + scenario.to_toml()


def ideal_rig(rate: float, *signals: str, **changes: Mapping[str, float]) -> dict[str, Any]:
    """A rig with a perfect sensor for flow and each of `signals`, but for any `changes`."""
    sensors = {n: {"sensor": "ideal", "measures": n, **changes.get(n, {})} for n in signals}
    return {"rate": rate, "channels": {"flow": {"sensor": "ideal", "measures": "flow"}} | sensors}


def comparing(truth: Mapping[str, float], result: Result) -> Callable[..., Row]:
    """A maker of rows: from a key, a label, a unit, the digits, and the scale to that unit."""

    def row(key: str, label: str, unit: str, digits: int, scale: float = 1.0) -> Row:
        true = scale * truth[key] if key in truth else None
        return Row(label, unit, true, scale * result[key].value if key in result else None, digits)

    return row
