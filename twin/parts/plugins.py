"""Installed packages that add parts: modules under the entry-point group ``lungtwin.plugins``."""

import logging
import sys
from contextlib import redirect_stdout, suppress
from contextvars import Context
from importlib.util import find_spec

from twin.parts.code import LOADING, located_error

GROUP = "lungtwin.plugins"

_tried: list[str] | None = None  # the plugins that failed, once all have been tried


def load_plugins() -> list[str]:
    """Import each, once. Returns the names of those that failed, each of which is logged."""
    global _tried
    with LOADING:
        if _tried is None:
            _tried = []  # first, since a plugin may itself look a part up
            # They are the user's own choice, even if it is a recording that needs the first part.
            Context().run(_import_all, _tried)
        return _tried


def _import_all(failed: list[str]) -> None:
    from importlib.metadata import entry_points  # slow to import

    for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name):
        try:
            with redirect_stdout(sys.stderr):
                entry.load()
        except (Exception, SystemExit) as error:
            failed.append(entry.name)
            file = entry.value
            with suppress(Exception):
                file = getattr(find_spec(entry.module), "origin", None) or file
            cause = located_error(error, file).replace(f"{file}: ", "")
            logging.getLogger("lungtwin").warning(
                "warning: the plugin %s failed to load: %s: %s", entry.name, file, cause
            )
