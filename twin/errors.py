"""The error that every layer raises for input it cannot use."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message is written for the user and names the cause."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likely intended one, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.65)
    if close:
        return f"did you mean '{by_lower[close[0]]}'?"
    return "choose from " + ", ".join(by_lower.values())


def install_hint(extra: str) -> str:
    """How to add an optional part. The project is installed from its clone, not from an index."""
    return f'in your clone of lungtwin, run: python -m pip install ".[{extra}]"'
