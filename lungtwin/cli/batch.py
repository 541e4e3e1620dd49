"""Many files in one call: their progress, and one table of their results."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from shutil import get_terminal_size
from typing import TYPE_CHECKING

from lungtwin.cli.terminal import print_line, print_table
from lungtwin.messages import tell

if TYPE_CHECKING:
    from lungtwin.analysis.analyzer import Analysis
    from lungtwin.kinds import Kind

_HEADLINE = 6  # estimates in the printed table, if they fit


def in_turn(files: Sequence[Path], prints: bool) -> Iterator[Path]:
    """Each file, under a progress bar if a terminal is watching and nothing else `prints` there."""
    if len(files) == 1 or not sys.stderr.isatty() or (prints and sys.stdout.isatty()):
        yield from files
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        yield from progress.track(files, description="Analysing")


def print_summary(analyses: Sequence["Analysis"], kind: "Kind") -> None:
    """A row for each file, with the headline estimates of its result, or that it failed."""
    from lungtwin.analysis.presentation import MARK, Presentation, formatted
    from lungtwin.analysis.tables import by_name, units_in

    found = by_name(analyses)
    views = {name: Presentation(a.result, kind) for name, a in found.items() if a.result}
    units = units_in(view.result for view in views.values())
    if not units:
        return
    fullest = max(views.values(), key=lambda view: len(view.result.estimates))
    shown = {name: units[name] for name in fullest.headlines(_HEADLINE)}
    is_narrow = sys.stdout.isatty()
    is_named = is_narrow and len({Path(file).name for file in found}) == len(found)
    rows = []
    for file in found:
        row, view = {"File": Path(file).name if is_named else file}, views.get(file)
        for name, unit in shown.items():
            cell = "-"
            if view and name in view.result:
                estimate = view.result[name]
                cell = formatted(estimate.value, view.quantity(name).digits)
                cell += MARK * (name in view.cautions)
                cell += "" if estimate.z is None else f" (z {estimate.z:+z.1f})"
            row[f"{name}\n{unit}"] = cell
        rows.append(row | {"Warnings": str(len(view.result.warnings)) if view else "failed"})
    widths = {
        key: 2 + max(map(len, [*key.split(), *(row[key] for row in rows)])) for key in rows[0]
    }
    while is_narrow and len(shown) > 1 and sum(widths.values()) > get_terminal_size()[0]:
        del widths["\n".join(shown.popitem())]
    print_table([{key: row[key] for key in widths} for row in rows])
    if any(name in view.cautions for view in views.values() for name in shown):
        print_line(f"{MARK.strip()} marks a value that may be wrong; its file's warnings say why.")
    if len(units) > len(shown):
        tell("note", "--summary FILE.csv or --json gives every estimate")
