"""The report of a twin fitted to a recording."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from instruments.files import FilePath
from lungtwin.analysis import presentation
from lungtwin.reports.figures.fits import twin_figure
from lungtwin.reports.page import Section, write_page

if TYPE_CHECKING:
    from lungtwin.fitting.fit import Fit

_CAVEAT = (
    "Intervals rest on this recording and on the models that were tried. They do not cover an "
    "error of calibration, a leak, or a lung that is unlike all of those models."
)


def write_fit_report(path: FilePath, fit: "Fit", truth: Mapping[str, float], title: str) -> None:
    """The parameters, the twin beside the recording, and the models that were tried."""
    rows = [
        row | {"Quantity": f"{presentation.label(row['Quantity'])} ({row['Quantity']})"}
        for row in presentation.rows(fit, truth)
    ]
    residuals = fit.details["residuals"]
    models = [
        {
            "Model": name + " (chosen)" * (name == fit.details["model"]),
            f"Misfit of {residuals['signal']}, RMS [{residuals['unit']}]": f"{size:#.3g}",
        }
        for name, size in fit.details["models"].items()
    ]
    sections = [
        Section("", rows=rows, notes=[*presentation.notes(fit), _CAVEAT]),
        *(
            Section(name.partition(" [")[0], twin_figure(name, table, fit.kind))
            for name, table in fit.curves.items()
        ),
        Section("Models", rows=models, notes=["Each further parameter must earn its place."]),
    ]
    heading = f"{fit.kind.capitalize()} twin" + f": {title}" * bool(title)
    write_page(path, heading, fit.summary(), fit.warnings, sections)
