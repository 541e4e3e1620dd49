"""How far a study has come, on standard error: a bar on a terminal, or else a line now and then."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from lungtwin.messages import tell

_EVERY = 5.0  # s between lines, at least


def note(message: str) -> None:
    """Print a remark."""
    tell("note", message)


@contextmanager
def tracking(done: int, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function to call with each number of runs that are newly done."""
    if not shown:
        yield lambda count: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Runs", total=total, completed=done)
            yield lambda count: bar.advance(task, count)
    else:
        began = said = monotonic()

        def advance(count: int) -> None:
            nonlocal done, said
            done, now = done + count, monotonic()
            if done >= total or now - said > max(_EVERY, (now - began) / 10):
                tell("progress", f"{done} of {total} runs")
                said = now

        yield advance
