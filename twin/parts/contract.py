"""When a user's part breaks its contract: one line that names its file and the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from twin.arrays import Floats
from twin.errors import InputError
from twin.parts.code import definition_of, described, file_of, is_built_in, line_in


class PartError(InputError):
    """A part is at fault, rather than what it was given."""


def broken(part: Any, cause: str) -> PartError:
    """The error for a part, whose name is the subject of the `cause`."""
    return PartError(f"{file_of(part)}: {definition_of(part).__name__} {cause}")


def check_members(part: Any, what: str, members: Iterable[str]) -> None:
    """Refuse a class or an object that lacks what `what`, such as ``"lung"``, must have."""
    abstract, known = getattr(part, "__abstractmethods__", ()), dir(part)
    absent = [n for n in members if n in abstract or not (n in known or hasattr(part, n))]
    if absent := [*dict.fromkeys([*absent, *sorted(abstract)])]:
        raise broken(part, f"is not a {what}: it lacks {', '.join(absent)}")


def checked_array(part: Any, method: str, given: Any, shape: tuple[int, ...] | None) -> Floats:
    """What a user's part returned, if that is finite numbers of this `shape`, or else one row."""
    if is_built_in(part):
        return given
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if (values.ndim != 1 or not len(values)) if shape is None else values.shape != shape:
        found = f"the shape {values.shape}" if values.ndim else type(given).__name__
        wanted = f"the shape {shape}" if shape else "one row of numbers"
        raise broken(part, f"breaks its contract: {method} gave {found}, not {wanted}")
    if not np.isfinite(values).all():
        raise broken(part, f"breaks its contract: {method} gave a value that is not finite")
    return values


@contextmanager
def blaming_parts(*parts: Any) -> Iterator[None]:
    """Lay an unexpected exception at the door of whichever of these parts are a user's.

    The exception stays as the error's ``__cause__``, with its traceback.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        own = [part for part in parts if part is not None and not is_built_in(part)]
        if not own or isinstance(error, BrokenPipeError | MemoryError):
            raise
        files = [*dict.fromkeys(file for part in own for file in _files(part))]
        lines = (f"{file}, line {n}" for file in files if (n := line_in(error, file)))
        names = " or ".join(dict.fromkeys(definition_of(part).__name__ for part in own))
        place = next(lines, f"{' or '.join(files)}: with {names}")
        raise PartError(f"{place}: {described(error)}") from error


def _files(part: Any) -> list[str]:
    lineage = getattr(definition_of(part), "__mro__", ())[1:]
    parents = [c for c in lineage if any(map(is_built_in, c.__mro__)) and not is_built_in(c)]
    return [file_of(each) for each in (part, *parents)]
