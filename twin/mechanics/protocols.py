"""Tests of mechanics. They need no model of where the gas goes."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from twin.arrays import Floats
from twin.errors import InputError
from twin.gases import AIR, DRY_GASES
from twin.mechanics.lung import LumpedLung
from twin.mechanics.ventilation import Ventilation
from twin.mechanics.ventilator import Ventilator
from twin.parameters import DryMixture, Parameters
from twin.trace import Trace


class Manoeuvres:
    """Signals that are worked out a breath at a time, and given out in blocks of any size.

    The subject is full of `gas`, whatever is supplied, unless a part says otherwise.
    `truth` is final once all have been given.
    """

    def __init__(
        self,
        parts: Iterator[Mapping[str, Floats]],
        rate: float,
        gas: Mapping[str, float],
        truth: Callable[[], dict[str, float]],
    ) -> None:
        self.rate, self._parts, self._gas, self._truth = rate, parts, gas, truth
        self._held = dict(next(parts))

    def advance(self, samples: int, supply: object = None) -> Trace:
        """The next `samples`, or fewer once the test ends."""
        parts, count = [self._held], len(self._held["flow"])
        while count < samples and (part := next(self._parts, None)):
            parts.append(dict(part))
            count += len(part["flow"])
        joined = {name: np.concatenate([part[name] for part in parts]) for name in self._held}
        self._held = {name: values[samples:] for name, values in joined.items()}
        gases = {name: np.full(min(samples, count), self._gas.get(name, 0.0)) for name in DRY_GASES}
        return Trace(self.rate, gases | {name: x[:samples] for name, x in joined.items()})

    def truth(self) -> dict[str, float]:
        """True values, under the names and units that estimators use."""
        return {name: round(float(value), 9) for name, value in self._truth().items()}


class MechanicalProtocol(Parameters):
    """The base of tests of mechanics."""

    gas: DryMixture = Field(default_factory=lambda: dict(AIR))

    def settings(self) -> dict[str, float]:
        """What the operator knows of the equipment, and notes in the recording's metadata."""
        return {}


class MechanicsProtocol(MechanicalProtocol):
    """Ventilation. With an `added_resistance`, a second run of breaths follows, through that."""

    kind: Literal["mechanics"] = "mechanics"
    breaths: int = Field(default=20, ge=1, le=200_000)
    added_resistance: float = Field(default=0.0, ge=0, description="cmH2O s/L")

    def settings(self) -> dict[str, float]:
        return {"added_resistance": self.added_resistance} if self.added_resistance else {}

    def start(
        self, lung: LumpedLung, ventilator: Ventilator, rate: float, rng: np.random.Generator
    ) -> Manoeuvres:
        """The test, sampled at `rate` [Hz]."""
        run = Ventilation(lung, ventilator, rate, rng)
        added = [0.0, self.added_resistance] if self.added_resistance else [0.0]
        breaths = (run.breath(ohms) for ohms in added for _ in range(self.breaths))
        return Manoeuvres(breaths, rate, self.gas, run.truth)


class OscillometryProtocol(MechanicalProtocol):
    """Sinewaves of pressure on top of breathing. The defaults share no harmonics."""

    kind: Literal["oscillometry"] = "oscillometry"
    frequencies: tuple[Annotated[float, Field(ge=1, le=100)], ...] = Field(
        default=(5, 7, 11, 13, 17, 19, 23, 29, 31, 37), min_length=1, description="Hz"
    )
    amplitude: float = Field(default=0.3, gt=0, le=10, description="of each, cmH2O")
    breaths: int = Field(default=8, ge=1, le=10_000)

    def start(
        self, lung: LumpedLung, ventilator: Ventilator, rate: float, rng: np.random.Generator
    ) -> Manoeuvres:
        """The test, sampled at `rate` [Hz]."""
        if rate < 4 * max(self.frequencies):
            raise InputError(f"forcing at {max(self.frequencies):g} Hz needs four times that rate")
        hertz = np.array(self.frequencies)[:, None]
        order = np.arange(len(hertz))[:, None]
        phases = np.pi * order**2 / len(hertz)  # Schroeder's, which keep the peak low

        def forcing(time: Floats) -> Floats:
            return self.amplitude * np.sin(2 * np.pi * hertz * time + phases).sum(axis=0)

        def truth() -> dict[str, float]:
            known = ("resistance", "compliance", "inertance", "resonant_frequency")
            return {name: value for name, value in run.truth().items() if name in known}

        run = Ventilation(lung, ventilator, rate, rng, forcing)
        return Manoeuvres((run.breath() for _ in range(self.breaths)), rate, self.gas, truth)
