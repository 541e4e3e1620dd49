"""How an object has itself drawn: the reports enter a drawer for its type, when first asked."""

from functools import singledispatch
from importlib import import_module
from typing import Any


@singledispatch
def drawer(subject: object, *arguments: Any, **options: Any) -> None:
    """The table of drawers, by the type of what they draw."""
    raise TypeError(f"nothing draws a {type(subject).__name__}")


def draw(subject: object, *arguments: Any, **options: Any) -> None:
    """Write the report or the figure of an object. Only this loads Matplotlib."""
    import_module("lungtwin.reports.drawers")
    drawer(subject, *arguments, **options)
