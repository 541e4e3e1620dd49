"""What ``record`` shows while it runs: a panel on a terminal, or else a line for each breath."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from estimators.signals.live import LiveBreath
from lungtwin.analysis.monitor import Monitor
from lungtwin.analysis.presentation import label
from lungtwin.cli.terminal import complain

_HEADLINE = ("frc", "lci", "scond", "sacin", "end_tidal_co2", "dead_space_fowler")
_BAR = 40  # characters for a breath of the size aimed at


class Display:
    """Text for a `Monitor`; `target` is the tidal volume [L] to aim at."""

    def __init__(self, target: float | None, is_panel: bool) -> None:
        self.monitor: Monitor | None = None
        self._target, self._is_panel = target, is_panel
        self._shown, self._said = 0, {""}

    def changed(self, monitor: Monitor) -> None:
        """Without a panel, print what is new."""
        if self._is_panel:
            return
        if (breath := monitor.breaths[-1]).number > self._shown:
            self._shown = breath.number
            complain("breath", f"{self._breath(breath)}  {_running(monitor)}".rstrip())
        for message in (monitor.coach.advice if monitor.coach else "", *monitor.warnings):
            if message not in self._said:
                self._said.add(message)
                complain("now", message)

    def panel(self) -> Group:
        """The guide, the last breaths, the running estimates and the advice."""
        if (monitor := self.monitor) is None:
            return Group()
        breaths = list(monitor.breaths)[-5:]
        lines = [Text(f"Recording, {monitor.seconds:.0f} s. Ctrl-C stops and saves.", "bold")]
        lines.append(self._guide(monitor.stroke, breaths[-1].expired if breaths else 0.5))
        lines.append(Text("Breath, volume expired, length, end-tidal gas:", "dim"))
        lines += [Text(self._breath(breath)) for breath in breaths]
        lines.append(Text(_running(monitor), "cyan"))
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


def _label(name: str) -> str:
    return name.upper() if name in ("frc", "lci") else label(name)


def _running(monitor: Monitor) -> str:
    estimates = monitor.running.estimates if monitor.running else {}
    names = [name for name in _HEADLINE if name in estimates][:4] or list(estimates)[:3]
    values = (f"{_label(n)} {estimates[n].value:.3g} {estimates[n].unit}".rstrip() for n in names)
    is_washin = monitor.running and monitor.running.details.get("phase") == "washin"
    return f"{'Wash-in so' if is_washin else 'So'} far: {', '.join(values)}" if names else ""


@contextmanager
def showing(target: float | None) -> Iterator[Display]:
    """A display on standard error, for as long as the block lasts."""
    console = Console(stderr=True)
    display = Display(target, console.is_terminal)
    if not console.is_terminal:
        yield display
        return
    with Live(
        get_renderable=display.panel, console=console, refresh_per_second=20, redirect_stdout=False
    ):
        yield display
