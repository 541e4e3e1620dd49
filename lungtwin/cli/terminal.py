"""Results go to standard output; everything else goes to standard error."""

import json
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import typer

from lungtwin.messages import printable, tell

if TYPE_CHECKING:
    from estimators.result import Result
    from lungtwin.kinds import Kind


def print_line(text: str) -> None:
    """Print a line of a result."""
    typer.echo(printable(text))


def print_json(value: Any) -> None:
    """Print one line of JSON."""
    typer.echo(json.dumps(value, allow_nan=False))


def print_table(rows: Sequence[Mapping[str, str]], title: str = "") -> None:
    """Print rows under their keys."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    if title:
        print_line(title)
    columns = (Column(key, no_wrap=i == 0, overflow="fold") for i, key in enumerate(rows[0]))
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    for row in rows:
        table.add_row(*map(printable, row.values()))
    # A pipe or a file has no width to fold to.
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def print_result(
    title: str,
    result: "Result",
    truth: Mapping[str, float],
    kind: "Kind | None" = None,
    summary: str = "",
) -> None:
    """Print the estimates, beside the truth if there is one."""
    from lungtwin.analysis.presentation import Presentation

    shown = Presentation(result, kind)
    title = ": ".join(filter(None, [title, summary or shown.summary]))
    if rows := shown.rows(truth, in_own_units=True):
        print_table(rows, title)
    else:
        print_line(title)
    for note in shown.notes:
        print_line(note)


def tell_written(*paths: object) -> None:
    """Name each file that was written."""
    for path in filter(None, paths):
        tell("wrote", str(path))
