"""``lungtwin record``."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

import lungtwin
from lungtwin.cli import options
from lungtwin.cli.terminal import complain, print_json, print_result
from twin.errors import InputError


def record(
    rig: options.RigName,
    device: options.DeviceName,
    out: Annotated[Path, Option("-o", "--out", metavar="FILE.tdms", help="A new file.")],
    calibration: options.CalibrationFile = None,
    duration: Annotated[
        float | None, Option(metavar="S", help="Until Ctrl-C, or the device ends, by default.")
    ] = None,
    live: Annotated[
        str | None, Option(metavar="KIND", help="Show running estimates, as of analyze KIND.")
    ] = None,
    tidal_volume: Annotated[
        float | None,
        Option(metavar="LITRES", min=0.001, max=10, help="A size of breath to aim at."),
    ] = None,
    speed: Annotated[
        float | None,
        Option(metavar="N", help="Times real time, for a virtual device (1) or a replay (inf)."),
    ] = None,
    inject: Annotated[
        str | None,
        Option(metavar="SCENARIO", help="Drive the flow controllers with its sinewave protocol."),
    ] = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Record raw volts from a device, and show the breaths as they come."""
    from estimators.signals.live import WashoutCoach
    from lungtwin.cli.analyze import estimator_for
    from lungtwin.cli.display import showing

    loaded = lungtwin.load_rig(rig)
    constants = lungtwin.load_calibration(calibration) if calibration else None
    kind, _, place = device.partition(":")
    kind = kind.lower()
    if not constants and kind == "replay" and place:
        constants = lungtwin.load(place).calibration
    if not constants and any(
        s.references and s.sensor != "ideal" for s in loaded.channels.values()
    ):
        complain("warning", "no --calibration: data-sheet values are used, and may be far off")
    injector = None
    if inject:
        forcing = lungtwin.load_scenario(inject).protocol
        if not isinstance(forcing, lungtwin.SinewaveProtocol):
            raise InputError(f"{inject}: --inject needs a scenario with a sinewave protocol")
        injector, duration = (
            lungtwin.Injector(loaded, forcing, constants),
            duration or forcing.duration,
        )
    if speed is not None and kind in ("ni", "serial"):
        raise InputError("--speed does not apply to real hardware")
    speed = speed if speed is not None else float("inf") if kind == "replay" else 1.0
    source = lungtwin.open_device(device, loaded, seed=seed, speed=speed)
    has_helium = any(s.quantity == "apparent_He" for s in loaded.channels.values())
    coach = WashoutCoach("heliox" if has_helium else "the test gas") if live == "washout" else None

    with showing(tidal_volume) as display, _interruptible() as interrupted:
        monitor = lungtwin.Monitor(
            loaded,
            constants,
            estimator_for(live) if live else None,
            coach=coach,
            on_change=display.changed,
        )
        display.monitor = monitor
        outcome = lungtwin.record(
            source,
            loaded,
            out,
            constants,
            duration=duration,
            block=min(0.05 * max(speed, 1), 2.0),
            metadata={"started": datetime.now().astimezone().isoformat(timespec="seconds")},
            controller=injector,
            watcher=monitor,
            should_stop=interrupted.is_set,
        )
    if interrupted.is_set():
        complain("note", "stopped on request")
    if outcome.duration:
        complain("wrote", f"{out} ({outcome.duration:.1f} s)")
    try:
        result = monitor.finish()
    except InputError as error:
        result = None
        complain("warning", f"no {live} result: {error}")
    if result and as_json:
        print_json(result.to_dict() | {"file": str(out)})
    elif result:
        print_result(str(out), result, {})
    for warning in [*outcome.warnings, *(result.warnings if result else monitor.warnings)]:
        complain("warning", warning)
    if outcome.failure:
        raise InputError(outcome.failure)


@contextmanager
def _interruptible() -> Iterator[threading.Event]:
    """Turn Ctrl-C and its like into a request, so that no block is cut off halfway to the disk."""
    requested = threading.Event()
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
    former = {number: signal.signal(number, lambda *_: requested.set()) for number in numbers}
    try:
        yield requested
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
