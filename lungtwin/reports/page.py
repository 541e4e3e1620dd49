"""A report made of sections, each with a figure, a table or both."""

from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from instruments.files import FilePath, replacing
from lungtwin.reports import embedded


class Section(NamedTuple):
    """Of the table's columns, the first few are `words`, and the rest numbers."""

    heading: str
    figure: Figure | None = None
    rows: Sequence[Mapping[str, str]] = ()
    words: int = 1
    notes: Sequence[str] = ()


def write_page(
    path: FilePath,
    title: str,
    lead: str,
    warnings: Sequence[str],
    sections: Iterable[Section],
    verdict: str = "",
    passed: bool = True,
) -> None:
    """Write one self-contained HTML file."""
    facts = dict(locals(), embedded=embedded, version=version("lungtwin"))
    loader = PackageLoader("lungtwin.reports", ".")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    page = environment.get_template("page.html").render(facts)
    with replacing(path) as stream:
        stream.write(page.encode(errors="replace"))
