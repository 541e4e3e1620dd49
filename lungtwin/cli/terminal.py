"""Results go to standard output; everything else goes to standard error."""

import json
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from estimators.result import Result


def complain(level: str, message: str) -> None:
    """Print an error, a warning or a note."""
    # Straight to the stream, which a progress bar replaces in order to stay below the text.
    sys.stderr.write(f"{level}: {_printable(message)}\n")


def print_line(text: str) -> None:
    """Print a line of a result."""
    typer.echo(_printable(text))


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
        table.add_row(*map(_printable, row.values()))
    # A pipe or a file has no width to fold to.
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def print_result(name: str, result: "Result", truth: Mapping[str, float]) -> None:
    """Print the estimates, beside the truth if there is one."""
    from lungtwin.analysis.presentation import notes, rows, summary

    print_table(rows(result, truth), f"{name}: {summary(result)}")
    for note in notes(result):
        print_line(note)


def _printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else "?" for c in text)
