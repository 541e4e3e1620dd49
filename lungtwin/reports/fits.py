"""The report of a twin fitted to a recording."""

from collections.abc import Mapping

from instruments.files import FilePath
from lungtwin.analysis.presentation import Presentation
from lungtwin.fitting.fit import Fit
from lungtwin.reports.figures.fits import twin_figure
from lungtwin.reports.page import Section, write_page

_CAVEAT = (
    "Intervals rest on this recording and on the models that were tried. They do not cover an "
    "error of calibration, a leak, or a lung that is unlike all of those models."
)


def write_fit_report(fit: Fit, path: FilePath, truth: Mapping[str, float], title: str) -> None:
    """The parameters, the twin beside the recording, and the models that were tried."""
    shown = Presentation(fit)
    rows = [
        row | {"Quantity": f"{shown.quantity(row['Quantity']).label} ({row['Quantity']})"}
        for row in shown.rows(truth)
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
        Section("", rows=rows, notes=[*shown.notes, _CAVEAT]),
        *(
            Section(name.partition(" [")[0], twin_figure(name, table))
            for name, table in fit.curves.items()
        ),
        Section("Models", rows=models, notes=["Each further parameter must earn its place."]),
    ]
    heading = f"{fit.kind.capitalize()} twin" + f": {title}" * bool(title)
    write_page(path, heading, fit.summary(), fit.diagnostics, sections)
