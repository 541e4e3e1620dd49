"""The report of one result."""

from collections.abc import Mapping

from estimators.result import Result
from instruments.dataset import Dataset
from instruments.files import FilePath
from instruments.recording import Recording
from lungtwin.analysis.presentation import Presentation
from lungtwin.kinds import Kind
from lungtwin.reports.figures import figures
from lungtwin.reports.page import embedded, render


def write_report(
    path: FilePath,
    recording: Recording | None,
    result: Result,
    truth: Mapping[str, float] | None = None,
    *,
    title: str = "",
    dataset: Dataset | None = None,
    kind: Kind | None = None,
) -> None:
    """Write one HTML file with the estimates, beside any `truth`, the warnings and the figures.

    `recording` is None for a result that combines several. With the `dataset` of a rig that has
    a sampling line, the report also follows the gas from the truth through the volts. Labels and
    figures are those of the result's kind, which is found by its name unless `kind` is given.
    """
    shown, truth = Presentation(result, kind), truth or {}
    drawn = figures(recording, result, truth, dataset, shown.kind)
    render(
        path,
        shown.kind.template,
        title=title,
        result=result,
        recording=recording,
        shown=shown,
        groups=shown.groups(truth),
        simulated=bool(truth),
        figures={caption: embedded(figure) for caption, figure in drawn.items()},
        breaths=result.breaths.to_html(
            index=False, border=0, na_rep="", float_format=lambda value: f"{value:.4g}"
        ),
    )
