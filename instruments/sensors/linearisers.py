"""Four ways from a hot sensor's volts to flow (Hughes, equations 4.16 to 4.18 and D.10).

Each takes the `volts` and those at `rest`. It is fitted for the least relative error.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats


class Lineariser(NamedTuple):
    """``terms(volts, rest, flow)`` gives columns and their target, which the constants relate."""

    constants: tuple[str, ...]
    terms: Callable[[Floats, float, Floats], tuple[list[Floats], Floats]]
    flow: Callable[..., Floats]

    def fit(self, volts: Floats, rest: float, flow: Floats) -> dict[str, float]:
        """Constants from readings at known flows."""
        columns, target = self.terms(volts, rest, flow)
        found = np.linalg.lstsq(np.transpose(columns / target), np.ones(len(flow)))[0]
        return dict(zip(self.constants, found.tolist(), strict=True))

    def __call__(self, volts: Floats, constants: Mapping[str, float]) -> Floats:
        """The flow, in the unit of the fit."""
        rest = constants["rest"]
        return self.flow(np.maximum(volts, rest), rest, *(constants[k] for k in self.constants))


def _extended(volts: Floats, rest: float, b: float, c: float) -> Floats:
    x = volts**2 - rest**2
    return (2 * x / (b + np.sqrt((b**2 + 4 * c * x).clip(0)))) ** 2


def _hughes(volts: Floats, rest: float, c: float, d: float, e: float) -> Floats:
    x = volts**2 - rest**2
    linear = c - d * x
    return 2 * x**2 / (linear + np.sqrt((linear**2 + 4 * e * x**2).clip(0))).clip(1e-6 * c)


LINEARISERS = {
    # volts² = rest² + B sqrt(flow)
    "king": Lineariser(
        ("B",),
        lambda v, rest, q: ([np.sqrt(q)], v**2 - rest**2),
        lambda v, rest, b: ((v**2 - rest**2) / b) ** 2,
    ),
    # flow = k1 e + k2 e² + k3 e⁴, where e = volts - rest
    "froebel": Lineariser(
        ("k1", "k2", "k3"),
        lambda v, rest, q: ([(v - rest) ** n for n in (1, 2, 4)], q),
        lambda v, rest, a, b, c: (a * (v - rest) + b * (v - rest) ** 2 + c * (v - rest) ** 4).clip(
            0
        ),
    ),
    # volts² = rest² + B sqrt(flow) + C flow
    "extended": Lineariser(
        ("B", "C"), lambda v, rest, q: ([np.sqrt(q), q], v**2 - rest**2), _extended
    ),
    # flow = x² / (C - D x + E flow), where x = volts² - rest²
    "hughes": Lineariser(
        ("C", "D", "E"),
        lambda v, rest, q: ([q**0, rest**2 - v**2, q], (v**2 - rest**2) ** 2 / q),
        _hughes,
    ),
}
