"""``lungtwin analyze``."""

import inspect
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import lungtwin
from lungtwin.cli import batch, options
from lungtwin.cli.terminal import complain, print_json, print_result
from twin.errors import InputError, suggest

if TYPE_CHECKING:
    from estimators.result import Estimator, Result
    from instruments.dataset import Dataset
    from instruments.recording import Recording


def analyze(
    kind: Annotated[
        str,
        Argument(help="washout, tidal, sinewave, or another from: lungtwin list."),
    ],
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Any that lungtwin reads.")],
    as_json: options.AsJson = False,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a report.")] = None,
    breaths: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write a row for each breath.")
    ] = None,
    summary: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write a row for each file.")
    ] = None,
    rate: options.Rate = None,
    column: options.Columns = None,
    expiration_positive: options.ExpirationPositive = False,
    segment: options.Segment = None,
    sheet: options.Sheet = None,
    rig: options.RigOfVolts = None,
    tracer: Annotated[
        str | None, Option(metavar="GAS", help="N2, SF6, He or Ar; recognised by default.")
    ] = None,
    dead_space_pre: Annotated[
        float | None, Option(metavar="LITRES", help="Apparatus from lips to gas sampling point.")
    ] = None,
    dead_space_post: Annotated[
        float | None, Option(metavar="LITRES", help="Apparatus beyond the gas sampling point.")
    ] = None,
    remove_drift: Annotated[
        bool, Option("--remove-drift", help="Take drift in volume for a flow offset.")
    ] = False,
    convention: Annotated[
        str | None, Option(metavar="NAME", help="For Scond and Sacin: consensus (default) or wang.")
    ] = None,
    trials: Annotated[
        bool, Option("--trials", help="Combine the files as one subject's washouts.")
    ] = False,
    circuit_volume: Annotated[
        float | None, Option(metavar="LITRES", help="Of a helium dilution circuit, at BTPS.")
    ] = None,
    box_volume: Annotated[
        float | None, Option(metavar="LITRES", help="Air around the subject in a body box.")
    ] = None,
    barometric_pressure: options.BarometricPressure = None,
    method: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Sinewave: tidal (default) or continuous. Mechanics: least-squares (default), "
            "power, sampling, loop, iso-volume or interrupter.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="Mechanics: auto (default), rc, ric, rc-rohrer or ric-rohrer."),
    ] = None,
    added_resistance: Annotated[
        float | None, Option(metavar="CMH2O·S/L", help="In series for some of the breaths.")
    ] = None,
    response_time: Annotated[
        float | None, Option(metavar="S", help="Time constant of a sinewave test's gas sensors.")
    ] = None,
    tissue_capacity: Annotated[
        float | None, Option(metavar="LITRES", help="For N2O; an adult's 0.43 by default.")
    ] = None,
    calibration: options.CalibrationFile = None,
    no_align: Annotated[
        bool, Option("--no-align", help="Leave gas where it is, even if it lags the flow.")
    ] = False,
    age: options.Age = None,
    height: options.Height = None,
    sex: options.Sex = None,
    equations: Annotated[
        str | None,
        Option(
            metavar="NAME", help="Spirometry: gli-global (default), gli-2012, nhanes-iii, eccs."
        ),
    ] = None,
    ethnicity: Annotated[
        str | None, Option(metavar="GROUP", help="For gli-2012 and nhanes-iii, such as caucasian.")
    ] = None,
    after: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Blows after a bronchodilator; repeat it for each file."),
    ] = None,
    unforced_only: Annotated[
        bool, Option("--unforced-only", help="Accept spirometry with only slow VC or MVV.")
    ] = False,
) -> None:
    """Estimate lung function from recordings."""
    import pandas as pd

    from instruments.files import blaming
    from instruments.trials import as_trials, check_trial
    from lungtwin.analysis.inspection import OF_TRIALS

    reading = options.reading(locals())
    estimator = estimator_for(
        kind,
        tracer=tracer,
        dead_space_pre=dead_space_pre,
        dead_space_post=dead_space_post,
        remove_drift=remove_drift or None,
        align=False if no_align else None,
        convention=convention,
        method=method,
        model=model,
        added_resistance=added_resistance,
        response_time=response_time,
        tissue_capacity=tissue_capacity,
        circuit_volume=circuit_volume,
        box_volume=box_volume,
        age=age if kind == "spirometry" else None,
        unforced_only=unforced_only or None,
        barometric_pressure=barometric_pressure if kind == "plethysmography" else None,
    )
    person = options.person(age, height, sex, ethnicity)
    if kind != "spirometry" and (after or equations or ethnicity):
        raise InputError(f"--after, --equations and --ethnicity do not apply to {kind}")
    if trials and kind != "washout":
        raise InputError(f"--trials does not apply to {kind}")
    is_pooled = kind in OF_TRIALS and len(files) > 1  # as one subject's blows
    if report and len(files) > 1 and not (trials or is_pooled):
        raise InputError("--report takes one recording at a time, or washouts with --trials")
    options.protect(
        [*files, *(after or ()), *options.files_in(reading)], [report, breaths, summary]
    )
    is_listed = len(files) > 1 and not (as_json or trials or is_pooled)  # in one table, at the end

    def show(names: list[str], result: "Result", dataset: "Dataset | None") -> None:
        title, truth = ", ".join(names), dataset.truth if dataset else {}
        if as_json:
            print_json(
                result.to_dict() | ({"files": names} if trials or is_pooled else {"file": title})
            )
        else:
            print_result(title, result, truth)
        for warning in result.warnings:
            complain("warning", f"{title}: {warning}" if dataset and not is_pooled else warning)
        if report:
            title = ", ".join(Path(name).name for name in names)
            recording = dataset.recording if dataset else None
            lungtwin.write_report(report, recording, result, truth, title=title, dataset=dataset)
            complain("wrote", str(report))

    treated = _after_bronchodilator(after, estimator, reading) if after else None

    def scored(result: "Result", recording: "Recording | None" = None) -> "Result":
        subject = person
        if person is None and recording and kind in OF_TRIALS:
            subject = options.stated_person(recording, ethnicity)
        if subject:
            result = lungtwin.with_reference(result, subject, equations)
        elif equations or ethnicity:
            raise InputError("reference values need all of --age, --height and --sex")
        return lungtwin.bronchodilator_response(result, treated) if treated else result

    results: dict[str, Result] = {}
    outcomes: dict[str, Result | str] = {}
    blows: dict[str, Recording] = {}
    for file in batch.in_turn(files, prints=as_json and not (trials or is_pooled)):
        try:
            dataset = options.opened(file, reading)
            with blaming(file):
                if is_pooled:
                    check_trial(dataset.recording)
                    blows[str(file)] = dataset.recording
                    continue
                result = results[str(file)] = estimated(kind, estimator, dataset.recording)
        except InputError as error:  # one bad file does not stop the rest
            complain("error", str(error))
            outcomes[str(file)] = str(error)
            continue
        outcomes[str(file)] = result = result if trials else scored(result, dataset.recording)
        if trials or is_listed:
            for warning in result.warnings:
                complain("warning", f"{file}: {warning}")
        else:
            show([str(file)], result, dataset)
    if blows:
        pooled, title = as_trials(blows), ", ".join(blows)
        with blaming(title):
            result = scored(estimated(kind, estimator, pooled), pooled)
        outcomes[title] = results[title] = result
        show(list(blows), result, lungtwin.Dataset(pooled))
    if trials and results:
        show(list(results), scored(lungtwin.combine_trials([*results.values()], [*results])), None)
    if is_listed and results:
        batch.print_summary(outcomes)
    if summary and results:
        batch.write_table(summary, batch.summary_table(outcomes))
    if breaths and results:
        tables = {name: result.breaths for name, result in results.items()}
        table = pd.concat(tables, names=["file"]).reset_index("file", drop=len(files) == 1)
        batch.write_table(breaths, table.reset_index(drop=True))
    if len(results) < len(outcomes):
        raise typer.Exit(2)


def _after_bronchodilator(
    files: list[Path], estimator: "Estimator", reading: dict[str, Any]
) -> "Result":
    from instruments.files import blaming
    from instruments.trials import as_trials, check_trial

    blows = {}
    for file in files:
        blows[str(file)] = recording = options.opened(file, reading).recording
        with blaming(file):
            check_trial(recording)
    with blaming(", ".join(blows)):
        return estimator(as_trials(blows))


def estimated(kind: str, estimator: "Estimator", recording: "Recording") -> "Result":
    """The result, with all that reading the file and checking the sign of its flow warned of."""
    from estimators.signals.direction import flow_direction
    from lungtwin.analysis.inspection import check_unbroken

    check_unbroken(kind, recording)
    doubts = flow_direction(recording).warnings
    try:
        result = estimator(recording)
    except InputError as error:  # a failed sensor is often the cause
        doubts = () if "--expiration-positive" in str(error) else doubts
        also = [f"{error}.", *doubts, *recording.warnings]
        raise InputError(" Also: ".join(also).rstrip(".")) from None
    return replace(result, warnings=[*dict.fromkeys([*doubts, *result.warnings])])


def estimator_for(kind: str, **settings: Any) -> "Estimator":
    """The estimator for a kind of test, with the options that were given."""
    from lungtwin.contents import ESTIMATORS

    if kind not in ESTIMATORS:
        raise InputError(f"'{kind}' is not a kind of analysis; {suggest(kind, ESTIMATORS)}")
    given = {k: v for k, v in settings.items() if v is not None}
    if unused := given.keys() - inspect.signature(ESTIMATORS[kind]).parameters.keys():
        option = min(unused).replace("_", "-").replace("align", "no-align")
        raise InputError(f"--{option} does not apply to {kind}")
    return partial(ESTIMATORS[kind], **given)
