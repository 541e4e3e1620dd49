"""The page of one lesson."""

import json
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from bokeh.document import Document
from bokeh.models import CustomJSTickFormatter
from bokeh.models.widgets import RadioButtonGroup
from bokeh.models.widgets import Slider as SliderWidget

from lungtwin.explorer.controls import Choice, Control, Settings
from lungtwin.explorer.drawing import PINS, Scene
from lungtwin.explorer.lesson import Export, Lesson
from lungtwin.explorer.page.background import FIGURES, MODELS, BackgroundJob
from lungtwin.explorer.page.frame import Frame, html, sentence
from lungtwin.explorer.page.plots import Plot
from lungtwin.explorer.saving import rendered
from lungtwin.explorer.slide import slide
from twin.errors import InputError


@lru_cache(maxsize=64)
def _scene(lesson: Lesson, settings: tuple[tuple[str, Any], ...]) -> Scene:
    return lesson.run(dict(settings))


class LessonPage:
    """Controls on the left, charts in the middle, numbers and words on the right."""

    def __init__(self, lesson: Lesson, document: Document) -> None:
        self._lesson = lesson
        self._frame = frame = Frame(document, "lesson.html", lesson.title, lesson=lesson)
        self._running = BackgroundJob(document, MODELS, self._refuse)
        self._settings, self._notice = self._from_address(document)
        self._shown: Settings | None = None  # the last settings that could be drawn
        self._pins: dict[str, Settings] = {}
        self._scene: Scene | None = None  # of the present settings
        self._is_setting = False

        self._plots = [Plot(chart) for chart in lesson.charts]
        for plot in self._plots:
            frame.place(plot.model)
        self._presets = RadioButtonGroup(labels=list(lesson.presets), **frame.look("presets"))
        self._presets.on_change("active", self._choose_preset)
        self._widgets = {control.name: self._widget(control) for control in lesson.controls}
        frame.column("controls", self._presets, *map(self._labelled, lesson.controls))
        self._unpin = frame.button("Clear pins", partial(self._set_pins, {}))
        frame.column("pins", frame.row(frame.button("Pin", self._pin, "main"), self._unpin))
        frame.column("saves", frame.row(*self._save_buttons(document)))
        frame.link.on_change("type_size", lambda attr, old, new: self._draw())
        self._set(self._settings)

    def _from_address(self, document: Any) -> tuple[dict[str, Any], str]:
        """The settings that a link asks for; or the usual ones, and why."""
        asked = document.session_context.request.arguments
        given = {k: v[-1].decode(errors="replace") for k, v in asked.items() if "bokeh-" not in k}
        try:
            return self._lesson.preset() | self._lesson.read(given), ""
        except InputError as error:
            return self._lesson.preset(), sentence(f"The link's settings were ignored: {error}")

    def _widget(self, control: Control) -> Any:
        widget: Any
        if isinstance(control, Choice):
            widget = RadioButtonGroup(labels=list(control.options), **self._frame.look("choice"))
        else:
            code = "return `${+tick.toFixed(3)} ${unit}`.replace('-', '−')"
            widget = SliderWidget(
                title=control.label,
                start=control.low,
                end=control.high,
                step=control.step,
                value=self._settings[control.name],
                format=CustomJSTickFormatter(args={"unit": control.unit}, code=code),
                **self._frame.look("slider"),
            )
        widget.name = f"control {control.name}"
        key = "active" if isinstance(control, Choice) else "value"
        widget.on_change(key, lambda attr, old, new: self._move(control, new))
        return widget

    def _labelled(self, control: Control) -> Any:
        frame, widget = self._frame, self._widgets[control.name]
        if isinstance(control, Choice):
            return frame.row(frame.label(control.label), widget)
        if not control.is_clock:
            return widget
        play = frame.button("Play", kind="play")
        play.js_on_click(frame.script("lungtwin.play(slider, cb_obj.origin)", slider=widget))
        return frame.row(widget, play)

    def _save_buttons(self, document: Document) -> list[Any]:
        lesson = self._lesson

        def figure(ending: str, settings: Settings) -> bytes:
            return rendered(slide(lesson, settings, self._pinned(settings)), ending)

        makers = [
            Export("Scenario", ".toml", lambda settings: lesson.scenario_file(settings).encode()),
            Export("PNG", ".png", partial(figure, "png")),
            Export("SVG", ".svg", partial(figure, "svg")),
            *lesson.exports,
        ]
        errand = partial(
            BackgroundJob, document, FIGURES, self._fail_to_save
        )  # one each, or one is lost
        return [self._frame.button(m.label, partial(self._save, m, errand())) for m in makers]

    def _choose_preset(self, attr: str, old: int | None, new: int | None) -> None:
        if new is not None and not self._is_setting:
            self._notice = ""
            self._set(
                self._lesson.preset(self._presets.labels[new]) | self._lesson.moment(self._settings)
            )

    def _move(self, control: Control, value: Any) -> None:
        if self._is_setting:
            return
        try:
            given = control.options[value] if isinstance(control, Choice) else value
            self._settings = self._settings | {control.name: control.read(given)}
        except InputError as error:
            return self._refuse(str(error))
        self._notice = ""
        self._set({})

    def _set(self, settings: Settings) -> None:
        """Move these controls, bring the others' looks in line, and draw."""
        lesson, self._settings = self._lesson, self._settings | dict(settings)
        self._is_setting, in_use = True, lesson.in_use(self._settings)
        for control in lesson.controls:
            widget = self._widgets[control.name]
            widget.visible = control in in_use
            if control.name in settings and isinstance(control, Choice):
                widget.active = control.options.index(settings[control.name])
            elif control.name in settings:
                widget.value = settings[control.name]
        preset = lesson.preset_of(self._settings)
        self._presets.active = list(lesson.presets).index(preset) if preset else None
        self._is_setting = False
        self._draw()

    def _pinned(self, settings: Settings) -> dict[str, Settings]:
        return {pin: {**held, **self._lesson.moment(settings)} for pin, held in self._pins.items()}

    def _pin(self) -> None:
        """Keep what is shown. When every letter is taken, the oldest gives way."""
        if self._shown is None or self._shown in self._pinned(self._shown).values():
            return
        pin = next((pin for pin in PINS if pin not in self._pins), next(iter(self._pins), ""))
        kept = {name: held for name, held in self._pins.items() if name != pin}
        self._set_pins(kept | {pin: self._shown})

    def _set_pins(self, pins: dict[str, Settings]) -> None:
        self._pins = pins
        self._draw()

    def _draw(self) -> None:
        settings, pins = self._settings, dict(sorted(self._pinned(self._settings).items()))

        def work() -> dict[str, Scene]:
            states = {"": settings, **pins}
            return {k: _scene(self._lesson, tuple(sorted(s.items()))) for k, s in states.items()}

        self._unpin.disabled = not pins
        self._running.ask(work, partial(self._show, settings, pins))
        self._frame.link.state = "working"

    def _show(
        self, settings: Settings, pins: Mapping[str, Settings], scenes: dict[str, Scene]
    ) -> None:
        lesson, scene, link = self._lesson, scenes.pop(""), self._frame.link
        charts: dict[str, Any] = {}
        for plot in self._plots:
            charts |= plot.show(scene, scenes, link.type_size)
        link.charts = json.dumps(charts, separators=(",", ":"))
        link.table = html(
            "comparison",
            rows=scene.rows,
            pinned={pin: {row.label: row.estimate for row in o.rows} for pin, o in scenes.items()},
            differences={pin: lesson.contrast(held, settings) for pin, held in pins.items()},
        )
        self._shown, self._scene = settings, scene
        self._say(self._notice)
        if not self._running.is_superseded:
            link.update(address=lesson.address(settings), state="ready")

    def _refuse(self, message: str) -> None:
        kept = " The charts show the last setting that worked." if self._shown else ""
        self._scene = None
        self._say(sentence(message[0].upper() + message[1:]) + kept)
        if not self._running.is_superseded:
            self._frame.link.state = "failed"

    def _say(self, error: str = "", note: str = "") -> None:
        scene = self._scene or Scene({}, [])
        errors, notes = [error] * bool(error), [*scene.notes, *[note] * bool(note)]
        self._frame.link.messages = html(
            "messages", errors=errors, warnings=scene.warnings, notes=notes
        )

    def _save(self, export: Export, errand: BackgroundJob) -> None:
        def send(content: bytes) -> None:
            self._frame.send(name, content)
            if self._frame.link.state != "failed":
                self._say(note=f"{name} is in your downloads.")

        if self._shown is not None:
            name = self._lesson.name + export.ending
            if self._frame.link.state != "failed":
                self._say(note=f"Making {name}…")
            errand.ask(partial(export.make, self._shown), send)

    def _fail_to_save(self, message: str) -> None:
        self._say(sentence(f"Nothing was saved: {message}"))
