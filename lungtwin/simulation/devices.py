"""Devices by name: ``virtual:SCENARIO``, ``ni:Dev1``, ``serial:PORT`` and ``replay:FILE``."""

import math

from instruments.devices.calibrating import Operator
from instruments.devices.ni import NIDevice
from instruments.devices.paced import PacedDevice
from instruments.devices.protocol import Device
from instruments.devices.replay import ReplayDevice
from instruments.devices.serial_port import SerialDevice
from instruments.files import FilePath, blaming
from instruments.formats import load
from instruments.rigs import Rig, load_rig
from twin.errors import InputError

_FORMS = "virtual:SCENARIO, ni:Dev1, ni:Dev1@HOST:PORT, serial:PORT or replay:FILE"


def open_device(
    name: str, rig: FilePath | Rig, *, seed: int = 0, speed: float | None = None
) -> Device:
    """A device for a rig, not yet started.

    A virtual one puts the scenario's subject on this `rig`, whose sensors `seed` makes. It and a
    replay run at `speed` times real time, or else as fast as they are read.
    """
    kind, place = _split(name)
    rig = load_rig(rig)
    if speed is not None and not speed > 0:
        raise InputError("the speed must be positive")
    if kind == "ni":
        device_name, _, server = place.partition("@")
        return NIDevice(device_name, rig, server or None)
    if kind == "serial":
        return SerialDevice(place, rig)
    device: Device
    if kind == "replay":
        with blaming(place):
            if (volts := load(place).volts) is None:
                raise InputError("this file holds no raw volts to replay")
            device = ReplayDevice(volts, rig)
    else:
        from lungtwin.simulation.run import virtual_device
        from lungtwin.simulation.scenario import load_scenario  # these load the compiler

        device = virtual_device(load_scenario(place).model_copy(update={"rig": rig}), seed=seed)
    return device if speed in (None, math.inf) else PacedDevice(device, speed or 1.0)


def open_bench(
    name: str, rig: FilePath | Rig, operator: Operator, *, seed: int = 0
) -> tuple[Device, Operator]:
    """A device to calibrate, and who works its bench: `operator`, unless the bench is virtual."""
    kind, place = _split(name)
    if kind != "virtual":
        return open_device(name, rig), operator
    from lungtwin.simulation.run import virtual_bench
    from lungtwin.simulation.scenario import load_scenario

    load_scenario(place)  # no subject is on a bench, but a wrong name should not pass
    return virtual_bench(rig, seed=seed)


def _split(name: str) -> tuple[str, str]:
    kind, _, place = name.partition(":")
    if kind.lower() not in ("virtual", "ni", "serial", "replay") or not place:
        raise InputError(f"'{name}' is not a device; use {_FORMS}")
    return kind.lower(), place
