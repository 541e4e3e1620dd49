"""``lungtwin explore``."""

import threading
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lungtwin.cli.terminal import print_line
from lungtwin.messages import tell
from twin.errors import InputError, install_hint


def explore(
    path: Annotated[
        Path | None,
        Argument(help="A recording to open and follow as it is made, or a folder of them."),
    ] = None,
    port: Annotated[
        int | None,
        Option(metavar="N", min=0, max=65535, help="By default the first free one from 5006."),
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    host: Annotated[
        str | None,
        Option(
            metavar="ADDRESS",
            help="Serve other computers on this address, or on all with 0.0.0.0. They need the "
            "token, which is in the address that is printed.",
        ),
    ] = None,
    token: Annotated[
        str | None,
        Option(metavar="TEXT", envvar="LUNGTWIN_TOKEN", help="Ask for this one, not a random one."),
    ] = None,
) -> None:
    """Open six lessons, and a viewer of recordings, in the browser."""
    if find_spec("bokeh") is None:
        raise InputError(f"Bokeh is missing; {install_hint('explore')}")
    from lungtwin.explorer.server import serve

    def announce(address: str) -> None:
        print_line(address)
        if host is not None:
            shared = f" and read {path}" if path else ""
            tell(
                "warning",
                f"whoever has this address can use the explorer{shared}; nothing is encrypted",
            )
        tell("note", "the explorer is running; Ctrl-C stops it")
        if not no_browser:  # some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with suppress(KeyboardInterrupt):
        serve(path, port=port, host=host, token=token, on_ready=announce)
