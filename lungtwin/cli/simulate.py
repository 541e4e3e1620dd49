"""``lungtwin simulate`` and ``lungtwin demo``."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import lungtwin
from lungtwin.cli import options
from lungtwin.cli.convert import save
from lungtwin.cli.terminal import complain, print_json, print_result, print_table

_DEMO = "helium-rig"


def simulate(
    scenario: Annotated[str, Argument(help="A preset's name (see: lungtwin list) or a TOML file.")],
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change a value, as in lung.frc=2.5."),
    ] = None,
    seed: options.Seed = 0,
    calibration: options.CalibrationFile = None,
    out: Annotated[
        Path | None, Option("-o", "--out", metavar="FILE", help="Save as .tdms or .csv.")
    ] = None,
    field: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save gas along a trumpet's airways: .npz, .png or .gif."),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate a test, and print its true values."""
    overrides = {
        k: parsed_value(v) for k, v in options.pairs("--set", "KEY=VALUE", changes).items()
    }
    if out or field:
        breathing = lungtwin.load_scenario(scenario, overrides).breathing
        options.protect([getattr(breathing, "file", Path(scenario))], [out, field])
    if field:
        lungtwin.airway_field(scenario, overrides, seed=seed).save(field)
        complain("wrote", str(field))
    constants = lungtwin.load_calibration(calibration) if calibration else None
    run = lungtwin.simulate(scenario, overrides, seed=seed, calibration=constants)
    if out:
        save(out, run)
    if as_json:
        print_json({"truth": run.truth, "seconds": run.seconds})
    else:
        title = f"{scenario}: {run.recording.duration:.1f} s at {run.recording.rate:g} Hz"
        print_table([{"Quantity": k, "Truth": f"{v:.4g}"} for k, v in run.truth.items()], title)


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("lungtwin-demo"),
) -> None:
    """Simulate a helium washout from lung to volts, decode and analyse it, and write a report."""
    from instruments.files import blaming

    with blaming(out):
        out.mkdir(parents=True, exist_ok=True)
    complain(
        "note", f"simulating {_DEMO}; the first run also compiles the models, for half a minute"
    )
    run = lungtwin.simulate(_DEMO)
    result = lungtwin.analyze_washout(run.recording)
    print_result(_DEMO, result, run.truth)
    for warning in result.warnings:
        complain("warning", warning)
    save(out / "washout.tdms", run)
    lungtwin.write_report(
        out / "report.html", run.recording, result, run.truth, title=_DEMO, dataset=run
    )
    complain("wrote", str(out / "report.html"))


def parsed_value(text: str) -> Any:
    """A TOML value; a bare word is a string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
