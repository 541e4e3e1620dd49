"""``lungtwin check``."""

from typing import Annotated

import typer
from typer import Argument

import lungtwin
from lungtwin.cli import options
from lungtwin.cli.terminal import print_json, print_line


def check(
    part: Annotated[
        str, Argument(help="file.py:Name, module:Name, or a name from: lungtwin list.")
    ],
    samples: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE]...", help="A reader's files, a kind's recordings, or a device's rig."
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Test a part of your own against its contract. Exits 1 if it breaks that."""
    found = lungtwin.check_part(part, *samples or ())
    if as_json:
        print_json(found.to_dict())
    else:
        for line in str(found).splitlines():
            print_line(line)
    raise typer.Exit(0 if found.passed else 1)
