"""The protocol that every breathing pattern follows."""

from typing import Protocol

import numpy as np

from twin.arrays import Floats


class Breather(Protocol):
    """A pattern in progress."""

    def __call__(self, relaxed: bool = False) -> Floats:
        """Flow [L/s] of the next breath, from the start of its inspiration.

        A `relaxed` breath ends at FRC if the pattern allows. An operator waits for such a
        breath before switching gas.
        """


class BreathingPattern(Protocol):
    """Anything that can breathe for a lung model."""

    @property
    def tidal_volume(self) -> float:
        """Typical volume of a breath [L]."""

    @property
    def respiratory_rate(self) -> float:
        """Typical breaths a minute."""

    def start(self, rate: float, rng: np.random.Generator) -> Breather:
        """Begin at FRC, sampled at `rate` [Hz]."""
