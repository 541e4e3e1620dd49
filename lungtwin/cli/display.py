"""What ``record`` shows while it runs: a panel on a terminal, or else a line for each breath."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from estimators.signals.live import LiveBreath
from lungtwin.analysis.monitor import Monitor
from lungtwin.analysis.presentation import Presentation
from lungtwin.kinds import Kind
from lungtwin.messages import tell

_MOST_SHOWN = 4  # running estimates
_BAR = 40  # characters for a breath of the size aimed at


class Display:
    """Text for a `Monitor`; `target` is the tidal volume [L] to aim at."""

    def __init__(self, target: float | None) -> None:
        self.monitor: Monitor | None = None
        self._kind: Kind | None = None
        self._console = Console(stderr=True)
        self._target, self._is_panel = target, self._console.is_terminal
        self._shown, self._said = 0, {""}

    @contextmanager
    def showing(self, monitor: Monitor, kind: Kind | None) -> Iterator[None]:
        """On standard error, for as long as the block lasts."""
        self.monitor, self._kind = monitor, kind
        options: dict[str, Any] = {"refresh_per_second": 20, "redirect_stdout": False}
        panel = Live(get_renderable=self.panel, console=self._console, **options)
        with panel if self._is_panel else nullcontext():
            yield

    def changed(self, monitor: Monitor) -> None:
        """Without a panel, print what is new."""
        if self._is_panel:
            return
        if (breath := monitor.breaths[-1]).number > self._shown:
            self._shown = breath.number
            tell("breath", f"{self._breath(breath)}  {self._running(monitor)}".rstrip())
        for message in (monitor.coach.advice if monitor.coach else "", *monitor.warnings):
            if message not in self._said:
                self._said.add(message)
                tell("now", message)

    def panel(self) -> Group:
        """The guide, the last breaths, the running estimates and the advice."""
        if (monitor := self.monitor) is None:
            return Group()
        breaths = list(monitor.breaths)[-5:]
        lines = [Text(f"Recording, {monitor.seconds:.0f} s. Ctrl-C stops and saves.", "bold")]
        lines.append(self._guide(monitor.stroke, breaths[-1].expired if breaths else 0.5))
        lines.append(Text("Breath, volume expired, length, end-tidal gas:", "dim"))
        lines += [Text(self._breath(breath)) for breath in breaths]
        lines.append(Text(self._running(monitor), "cyan"))
        lines.append(Text(monitor.coach.advice if monitor.coach else "", "bold yellow"))
        return Group(*lines, *(Text(warning, "red") for warning in monitor.warnings))

    def _guide(self, stroke: float, usual: float) -> Text:
        share = abs(stroke) / max(self._target or usual, 1e-3)
        bar = list(("█" * round(min(share, 1.4) * _BAR)).ljust(round(1.4 * _BAR)))
        cue, colour = "", "blue"
        if self._target:
            bar[_BAR] = "|"
            if share >= 0.95:
                cue, colour = (
                    "now out" if stroke >= 0 else "now in",
                    "green" if share < 1.15 else "red",
                )
        way = "in " if stroke >= 0 else "out"
        return Text.assemble(f"{way} {abs(stroke):5.2f} L ", ("".join(bar), colour), f" {cue}")

    def _breath(self, breath: LiveBreath) -> str:
        gases = "".join(
            f"  {g} {100 * x:z5.2f} %"
            for g, x in breath.end_tidal.items()
            if g in ("He", "SF6", "N2", "CO2")
        )
        share = breath.expired / self._target if self._target else 1.0
        hint = "  deeper" if share < 0.85 else "  less deep" if share > 1.2 else ""
        return f"{breath.number:3}  {breath.expired:.3f} L  {breath.duration:.1f} s{gases}{hint}"

    def _running(self, monitor: Monitor) -> str:
        if not (monitor.running and monitor.running.estimates):
            return ""
        shown = Presentation(monitor.running, self._kind)
        is_washin = monitor.running.details.get("phase") == "washin"
        values = ", ".join(map(shown.brief, shown.headlines(_MOST_SHOWN)))
        return f"{'Wash-in so' if is_washin else 'So'} far: {values}"
