"""``lungtwin calibrate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import lungtwin
from lungtwin.cli import options
from lungtwin.cli.terminal import print_table
from lungtwin.messages import tell
from twin.errors import InputError

if TYPE_CHECKING:
    from instruments.devices.calibrating import Request


def calibrate(
    rig: options.RigName,
    device: options.DeviceName,
    out: Annotated[Path, Option("-o", "--out", metavar="FILE.toml", help="Where to save it.")],
    span: Annotated[float, Option(metavar="PERCENT", help="CO2 in the span gas.")] = 5.0,
    syringe: Annotated[float, Option(metavar="LITRES", help="Volume of the syringe.")] = 3.0,
    seed: options.Seed = 0,
    force: options.Force = False,
) -> None:
    """Measure a rig's sensors against reference gases and a syringe."""
    from lungtwin import outputs

    if out.suffix.lower() != ".toml" or not out.absolute().parent.is_dir():
        raise InputError(f"{out}: the name must end in .toml, in a folder that exists")
    outputs.check_outputs([(out, outputs.CALIBRATION)], [rig, device.partition(":")[2]], force)
    loaded = lungtwin.load_rig(rig)
    found = lungtwin.calibrate_device(
        loaded,
        device,
        _wait_for_enter,
        on_step=_announce,
        seed=seed,
        span=span / 100,
        syringe=syringe,
    )
    found.save(out)
    rows = [
        {
            "Channel": name,
            "Sensor": loaded.channels[name].title,
            "Constant": key,
            "Value": f"{found.channels[name][key]:.6g}",
            "SD": f"{sd:.1g}",
            "Data sheet": f"{loaded.channels[name].nominal()[key]:.6g}",
        }
        for name, measured in found.uncertainty.items()
        for key, sd in measured.items()
    ]
    if rows:
        print_table(rows)
    tell("wrote", str(out))


def _announce(request: "Request") -> None:
    tell(request.name, f"{request.instruction} ({request.duration:g} s).")


def _wait_for_enter(request: "Request") -> None:
    try:
        typer.prompt("Press Enter when ready", default="", show_default=False, err=True)
    except typer.Abort:
        raise InputError("the calibration was abandoned, and nothing was saved") from None
