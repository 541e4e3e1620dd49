"""The reports of a study and of an error budget."""

from collections.abc import Iterable, Iterator

import pandas as pd

from instruments.files import FilePath
from lungtwin.kinds import Kind, quantity_of
from lungtwin.reports.figures import studies as figures
from lungtwin.reports.page import Section, write_page
from lungtwin.simulation.scenario import Scenario
from lungtwin.studies.accuracy import StudyResult
from lungtwin.studies.budget import ErrorBudget, cost_row
from lungtwin.studies.definition import Study
from lungtwin.studies.parameters import recorded
from lungtwin.studies.runs import FinishedRun

_TERMS = (
    "An error is the estimate less the truth. Bias is its mean, spread its SD, and the limits of "
    "agreement lie 1.96 SD either side of the bias. Coverage is the share of the estimator's 95 % "
    "intervals that hold the truth. A failure is a run without an estimate."
)


def write_study_report(result: StudyResult, path: FilePath, drawn: Iterable[FinishedRun]) -> None:
    """Scores and limits, and figures of the runs that are to be `drawn`."""
    study, tally = result.study, result.tally
    lead = f"{tally.runs} runs of {_scenario(study)}, from seed {study.seed}."
    if tally.batched:
        lead += f" In {tally.batched} of them the batch trumpet followed N2 alone."
    verdict = result.verdict() if result.checks else ""
    title, sections = f"Study: {study.name}", _study_sections(result, drawn)
    write_page(
        path, title, _described(study, lead), result.warnings, sections, verdict, result.passed
    )


def _study_sections(result: StudyResult, drawn: Iterable[FinishedRun]) -> Iterator[Section]:
    study, tally = result.study, result.tally
    yield Section("", rows=result.rows(), words=3, notes=[_TERMS])
    if result.checks:
        rows = [
            {
                "Estimator": check.estimator,
                "Quantity": check.quantity,
                "Limit": check.limit.replace("_", " "),
                "Found": check.found,
                "Allowed": check.allowed,
                "Verdict": "met" if check.passed else "broken",
            }
            for check in sorted(result.checks, key=lambda check: check.passed)
        ]
        yield Section("Limits", rows=rows, words=3)

    points, draws = [], {}
    for outcome in drawn:
        draws[outcome.number] = outcome.parameters
        points += [
            (outcome.number, estimator, quantity, outcome.truth[quantity], error)
            for estimator, scores in tally.scores.items()
            for quantity in scores
            if (error := outcome.error_of(estimator, quantity)) is not None
        ]
    table = pd.DataFrame(points, columns=["run", "estimator", "quantity", "truth", "error"])
    notes = [f"The first {len(draws)} runs are drawn."] * (len(draws) < tally.runs)
    for quantity in tally.quantities:
        if len(errors := table[table["quantity"] == quantity]):
            scores = {name: result[name, quantity] for name in errors["estimator"].unique()}
            figure = figures.error_figure(errors, scores, study.parameters, draws)
            yield Section(f"{quantity_of(quantity).label} ({quantity})", figure, notes=notes)

    causes = [
        {"Where": name, "Cause": cause, "Runs": str(count)}
        for name, counts in ({"the simulation": tally.invalid} | tally.failures).items()
        for cause, count in counts.most_common()
    ]
    if causes:
        yield Section("Failures", rows=causes, words=2)
    settings = {key: str(recorded(value)) for key, value in study.overrides.items()} | {
        key: ", ".join(f"{k} {v}" for k, v in recorded(dict(p)).items() if v is not None)
        for key, p in study.parameters.items()
    }
    if settings:
        rows = [{"Key": key, "Value": value} for key, value in settings.items()]
        yield Section("Changes to the scenario", rows=rows, words=2)


def write_budget_report(budget: ErrorBudget, path: FilePath) -> None:
    """A ranking for each estimator and quantity."""
    study = budget.study
    lead = (
        f"Each imperfection of {_scenario(study)} was switched on alone, for the same "
        f"{budget.runs} subjects. Its cost is the root mean square of the change in their errors. "
        "The last two rows are whole errors. Costs need not add up, as imperfections interact."
    )
    sections = (
        Section(
            title,
            figures.budget_figure(costs),
            [cost_row(cost) for cost in costs],
            words=2,
            notes=[f"Negligible: {'; '.join(negligible)}."] * bool(negligible),
        )
        for title, (costs, negligible) in budget.rankings().items()
    )
    title = f"Error budget: {study.name}"
    write_page(path, title, _described(study, lead), budget.warnings, sections)


def _scenario(study: Study) -> str:
    if isinstance(study.scenario, Kind):
        return study.scenario.name
    if isinstance(study.scenario, Scenario):
        return "its own scenario"
    return str(study.scenario).replace("\\", "/").rpartition("/")[2]


def _described(study: Study, lead: str) -> str:
    return f"{study.description.rstrip('.')}. {lead}" if study.description else lead
