"""Run a scenario down the same path as a real test: subject, device, volts, recording."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from instruments.dataset import Dataset
from instruments.devices.bench import Bench
from instruments.devices.calibrating import Operator, calibrate
from instruments.devices.injection import Injector
from instruments.devices.protocol import acquire
from instruments.devices.virtual import VirtualDevice
from instruments.files import FilePath, blaming
from instruments.recording import Recording
from instruments.rigs import Calibration, Rig, load_rig
from lungtwin.analysis.decoding import decode
from lungtwin.simulation.scenario import Scenario, load_scenario
from twin.arrays import Floats
from twin.batched_washout import BatchedWashout, run_together
from twin.breathing import BreathingPattern
from twin.errors import InputError
from twin.experiment import Experiment
from twin.gases import DRY_GASES
from twin.protocols import SinewaveProtocol, WashoutProtocol
from twin.protocols.manoeuvres import ManoeuvreProtocol, Manoeuvres
from twin.trace import Trace
from twin.transport.protocol import GasLung
from twin.transport.trumpet import TrumpetLung

_BATCHED = "flow", "N2"


@dataclass(frozen=True, eq=False)
class Simulation(Dataset):
    """A simulated dataset, with the time spent on the ``model`` and on the ``instruments``."""

    seconds: Mapping[str, float] = field(default_factory=dict)


def simulate(
    scenario: FilePath | Scenario,
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    lung: GasLung | None = None,
    breathing: BreathingPattern | None = None,
    calibration: Calibration | None = None,
) -> Simulation:
    """Simulate a whole test.

    Parameters
    ----------
    scenario, overrides
        A preset's name, a TOML file or a `Scenario`, and changes such as ``{"lung.frc": 2.5}``.
    seed
        Fixes the breathing, the sensors' make and their noise.
        Turning noise on leaves the breathing as it was.
    lung, breathing
        Any object that follows the protocol, in place of the scenario's own. The scenario then
        no longer describes the run, and is not stored with it.
    calibration
        To decode with. By default a rig whose sensors have a `spread` is calibrated first, as a
        lab would do it.
    """
    loaded = load_scenario(scenario, overrides)
    began = perf_counter()
    with _blaming(scenario):
        tap = _Tap(build_experiment(loaded, seed, lung, breathing), began)
        calibration = calibration or _own_calibration(loaded.rig, seed)
        with VirtualDevice(tap, loaded.rig, _seeds(seed)[1]) as device:
            if isinstance(loaded.protocol, SinewaveProtocol) and loaded.rig.flow_controllers():
                device.attach(Injector(loaded.rig, loaded.protocol, calibration))
            volts = acquire(device, block=60.0)
        recording = decode(volts, loaded.rig, calibration)
    recording.metadata |= loaded.settings()
    seconds = {"model": tap.seconds, "instruments": perf_counter() - began - tap.seconds}
    return Simulation(
        recording=recording,
        volts=volts,
        rig=loaded.rig,
        calibration=calibration,
        scenario=loaded.to_toml() if lung is None and breathing is None else None,
        seed=int(seed),
        truth=tap.experiment.truth(),
        trace=Trace.join(tap.blocks),
        seconds=seconds,
    )


def can_batch(scenario: Scenario) -> bool:
    """Whether it is a trumpet's N2 washout, with no leak, on sensors that no other gas disturbs."""
    rig, protocol = scenario.rig, scenario.protocol
    return (
        isinstance(scenario.lung, TrumpetLung)
        and isinstance(protocol, WashoutProtocol)
        and protocol.tracer == "N2"
        and all(sensor.sensor == "ideal" for sensor in rig.channels.values())
        and {sensor.quantity for sensor in rig.channels.values()} >= set(_BATCHED)
        and not (scenario.leak or rig.sampling_line or rig.flow_controllers())
    )


def simulate_batch(runs: Sequence[tuple[Scenario, int]]) -> list[Dataset | InputError]:
    """Scenarios that `can_batch`, each with its seed, in a fraction of the time.

    The recordings hold only flow and N2. A scenario that cannot be run gives its error.
    """
    tests: list[BatchedWashout | InputError] = []
    for scenario, seed in runs:
        assert isinstance(scenario.lung, TrumpetLung)
        try:
            parts = scenario.lung, scenario.pattern(), scenario.protocol
            tests.append(BatchedWashout(*parts, **_on_the_rig(scenario, seed)))
        except InputError as error:
            tests.append(error)
    run_together([test for test in tests if isinstance(test, BatchedWashout)])
    return [
        test if isinstance(test, InputError) else test.error or _sensed(test, scenario.rig, seed)
        for test, (scenario, seed) in zip(tests, runs, strict=True)
    ]


def _sensed(test: BatchedWashout, rig: Rig, seed: int) -> Dataset | InputError:
    """A finished test, through the sensors that `simulate` would give it."""
    if not (rig.noise or rig.spread):  # otherwise a sensor's place in the rig picks its seed
        needed = {name: s for name, s in rig.channels.items() if s.quantity in _BATCHED}
        rig = rig.model_copy(update={"channels": needed})
    assert test.trace
    try:
        with VirtualDevice(_Replay(test.trace), rig, _seeds(seed)[1]) as device:
            volts = acquire(device, block=600.0)
        whole = decode(volts, rig, _own_calibration(rig, seed))
    except InputError as error:
        return error
    channels = {name: whole[name] for name in _BATCHED}
    recording = Recording(
        channels, whole.rate, metadata=whole.metadata, warnings=whole.warnings, copy=False
    )
    return Dataset(recording, seed=seed, truth=test.truth())


class _Replay:
    """Gives out a trace block by block, with none of the gases that it lacks."""

    def __init__(self, trace: Trace) -> None:
        self._rate = trace.rate
        self._left = dict.fromkeys(DRY_GASES, np.zeros(len(trace))) | dict(trace.signals)

    def advance(self, samples: int, supply: object = None) -> Trace:
        block = {name: values[:samples] for name, values in self._left.items()}
        self._left = {name: values[samples:] for name, values in self._left.items()}
        return Trace(self._rate, block)


def virtual_device(
    scenario: FilePath | Scenario, overrides: Mapping[str, Any] | None = None, *, seed: int = 0
) -> VirtualDevice:
    """The scenario's rig as a `Device`. Left alone, it gives the volts that `simulate` records."""
    loaded = load_scenario(scenario, overrides)
    with _blaming(scenario):
        return VirtualDevice(build_experiment(loaded, seed), loaded.rig, _seeds(seed)[1])


def virtual_bench(rig: FilePath | Rig, *, seed: int = 0) -> tuple[VirtualDevice, Operator]:
    """The sensors that `simulate` has with this `seed`, on a bench; and an operator for them."""
    loaded = load_rig(rig)
    bench = Bench(loaded.rate)
    return VirtualDevice(bench, loaded, _seeds(seed)[1]), bench.ask


def _own_calibration(rig: Rig, seed: int) -> Calibration:
    if not rig.spread:
        return rig.nominal_calibration()
    device, operator = virtual_bench(rig, seed=seed)
    return calibrate(device, rig, operator)


class _Tap:
    """Keeps the truth on its way to the sensors, and the time taken to make it."""

    def __init__(self, experiment: Experiment | Manoeuvres, began: float) -> None:
        self.experiment = experiment
        self.blocks: list[Trace] = []
        self.seconds = perf_counter() - began

    def upcoming(self, samples: int) -> Floats:
        if isinstance(self.experiment, Manoeuvres):
            raise InputError("a test of mechanics cannot use a rig with flow controllers")
        return self.experiment.upcoming(samples)

    def advance(self, samples: int, supply: Mapping[str, float] | Floats | None = None) -> Trace:
        began = perf_counter()
        self.blocks.append(self.experiment.advance(samples, supply))
        self.seconds += perf_counter() - began
        return self.blocks[-1]


def build_experiment(
    scenario: Scenario,
    seed: int,
    lung: GasLung | None = None,
    breathing: BreathingPattern | None = None,
) -> Experiment | Manoeuvres:
    """The scenario's subject on its rig's mouthpiece, before any sensor."""
    if isinstance(scenario.protocol, ManoeuvreProtocol):
        if lung or breathing:
            raise InputError("a test of mechanics takes its lung and breathing from the scenario")
        return scenario.manoeuvres(np.random.default_rng(_seeds(seed)[0]))
    parts = lung or scenario.lung, breathing or scenario.pattern(), scenario.protocol
    return Experiment(*parts, **_on_the_rig(scenario, seed), leak=scenario.leak)


def _on_the_rig(scenario: Scenario, seed: int) -> dict[str, Any]:
    """The arguments that an `Experiment` takes from the rig, and its seed."""
    names = "rate", "dead_space_pre", "dead_space_post"
    return {name: getattr(scenario.rig, name) for name in names} | {"seed": _seeds(seed)[0]}


def _seeds(seed: int) -> list[np.random.SeedSequence]:
    """One for the subject, and one for the sensors."""
    if seed < 0:
        raise InputError("the seed must not be negative")
    return np.random.SeedSequence(seed).spawn(2)


def _blaming(scenario: FilePath | Scenario) -> AbstractContextManager[None]:
    return nullcontext() if isinstance(scenario, Scenario) else blaming(scenario)
