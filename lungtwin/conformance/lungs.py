"""What every lung model must do."""

from itertools import pairwise
from typing import Any

import numpy as np

from lungtwin.conformance.suite import TableSuite, expect, expect_numbers
from lungtwin.simulation.scenario import Scenario
from twin.arrays import Floats

_RATE = 20.0  # Hz
_MIXTURE = {"N2": 0.74, "O2": 0.16, "CO2": 0.05, "He": 0.05, "N2O": 0.0}
_ROUNDING = 1e-6  # of a fraction, or of FRC; chosen
_UPTAKE_TOLERANCE = 0.05  # relative; chosen


class LungSuite(TableSuite):
    """Uneven breaths with pauses, of a gas that changes in every sample."""

    def _made(self, part: Any) -> Any:
        # As a scenario would build it, with its subject's gas exchange.
        return Scenario.from_table({"lung": part}).lung if isinstance(part, type) else part

    def _breathing(self) -> tuple[Floats, Floats]:
        levels = [0, 0.3, 0.3, -0.1, 0.6, 0.2, 0.25, 0, 0, 0.2, 0]
        volume = np.interp(np.arange(251), 25 * np.arange(len(levels)), levels)
        flow = np.diff(volume) * self._ventilated() * _RATE
        rng = np.random.default_rng(0)
        inspired = 0.5 * rng.dirichlet(np.full(len(_MIXTURE), 0.3), len(flow))
        return flow, inspired + 0.5 * np.array([*_MIXTURE.values()])

    def _ventilated(self) -> float:
        return self._part.frc - self._part.truth().get("trapped_volume", 0.0)

    def _start(self) -> Any:
        return self._part.start(dict(_MIXTURE), _RATE)

    def states_its_truth(self) -> None:
        """Its sizes and its truth are finite numbers."""
        lung = self._part
        expect_numbers({"frc": lung.frc, "dead_space": lung.dead_space}, "it")
        expect(0 <= lung.dead_space < lung.frc, "dead_space must lie between zero and frc")
        expect_numbers(lung.truth(), "truth()")
        expect_numbers(lung.uptake, "uptake")

    def starts_at_frc(self) -> None:
        """It starts at FRC, less any trapped gas, and full of the mixture."""
        content, wanted = self._start().content, self._ventilated() * np.array([*_MIXTURE.values()])
        is_right = np.shape(content) == wanted.shape and np.allclose(
            content, wanted, atol=_ROUNDING * self._part.frc
        )
        expect(is_right, f"its content is {np.round(content, 3)} L, not {wanted.round(3)}")

    def gives_fractions(self) -> None:
        """It gives a row of fractions for each sample, and leaves its arguments alone."""
        (flow, inspired), given = self._breathing(), self._breathing()
        found = np.asarray(self._start().advance(*given))
        expect(found.shape == inspired.shape, f"the shape is {found.shape}, not {inspired.shape}")
        expect(found.min() >= -_ROUNDING, f"a fraction is {found.min():.3g}")
        expect(np.allclose(found.sum(axis=1), 1, atol=_ROUNDING), "a row does not add up to 1")
        expect(
            np.array_equal(given[0], flow) and np.array_equal(given[1], inspired),
            "it changes its arguments",
        )

    def takes_one_row(self) -> None:
        """It takes one row of inspired gas for a whole block."""
        flow, inspired = self._breathing()
        whole = self._start().advance(flow, np.tile(inspired[0], (len(flow), 1)))
        expect(np.allclose(self._start().advance(flow, inspired[0]), whole), "the results differ")

    def conserves_gas(self) -> None:
        """Each gas that passes the lips is in the lung or the blood."""
        (flow, inspired), state = self._breathing(), self._start()
        before = np.array(state.content)
        entered = flow @ state.advance(flow, inspired) / _RATE
        lost = entered - (state.content + state.absorbed - before)
        worst = int(np.abs(lost).argmax())
        expect(
            abs(lost[worst]) < _ROUNDING * self._part.frc,
            f"{1000 * lost[worst]:.3g} mL of {[*_MIXTURE][worst]} is unaccounted for",
        )

    def exchanges_gas(self) -> None:
        """The blood takes gas at the stated uptake."""
        (flow, inspired), state = self._breathing(), self._start()
        state.advance(flow, inspired)
        for gas, rate in self._part.uptake.items():
            found = state.absorbed[[*_MIXTURE].index(gas)] * _RATE / len(flow)
            expect(
                abs(found - rate) <= _UPTAKE_TOLERANCE * abs(rate),
                f"it takes {60 * found:.3g} L/min of {gas}, and states {60 * rate:.3g}; a lung "
                "with no gas exchange gives o2_uptake and co2_output a default of 0",
            )

    def ignores_blocks(self) -> None:
        """Neither the size of the blocks nor another run changes the result."""
        (flow, inspired), state, other = self._breathing(), self._start(), self._start()
        whole = np.array(other.advance(flow, inspired))
        cuts = pairwise([0, 1, 8, 25, 60, 61, 190, len(flow)])
        blocks = [np.array(state.advance(flow[a:b], inspired[a:b])) for a, b in cuts]
        expect(np.allclose(np.concatenate(blocks), whole, 0, _ROUNDING), "the fractions differ")
