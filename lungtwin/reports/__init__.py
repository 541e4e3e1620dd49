"""Self-contained HTML reports."""

import base64
import io
from collections.abc import Mapping
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from estimators.result import Result
from instruments.dataset import Dataset
from instruments.files import FilePath, replacing
from instruments.recording import Recording
from lungtwin import interpretation
from lungtwin.analysis import presentation
from lungtwin.reports.figures import figures


def write_report(
    path: FilePath,
    recording: Recording | None,
    result: Result,
    truth: Mapping[str, float] | None = None,
    *,
    title: str = "",
    dataset: Dataset | None = None,
) -> None:
    """Write one HTML file with the estimates, beside any `truth`, the warnings and the figures.

    `recording` is None for a result that combines several. With the `dataset` of a rig that has
    a sampling line, the report also follows the gas from the truth through the volts.
    """
    environment = Environment(
        loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined
    )
    template = "spirometry.html" if result.kind == "spirometry" else "report.html"
    page = environment.get_template(template).render(
        title=title,
        result=result,
        recording=recording,
        summary=presentation.summary(result),
        rows=presentation.rows(result, truth or {}),
        label=presentation.label,
        notes=presentation.notes(result),
        findings=interpretation.findings(result.details),
        simulated=bool(truth),
        figures={
            caption: embedded(figure)
            for caption, figure in figures(recording, result, truth or {}, dataset).items()
        },
        breaths=result.breaths.to_html(
            index=False, border=0, na_rep="", float_format=lambda value: f"{value:.4g}"
        ),
        version=version("lungtwin"),
    )
    with replacing(path) as stream:
        stream.write(page.encode(errors="replace"))


def embedded(figure: Figure) -> str:
    # A bitmap's size does not grow with the length of the recording.
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=160)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
