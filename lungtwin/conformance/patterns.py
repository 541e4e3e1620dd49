"""What every breathing pattern must do."""

from typing import Any

import numpy as np

from lungtwin.conformance.suite import TableSuite, expect
from lungtwin.simulation.scenario import Scenario
from twin.arrays import Floats
from twin.parts.contract import checked_array

_RATE, _BREATHS = 100.0, 40  # Hz; enough for a mean
_TYPICAL = 0.25  # relative, between what it states and what it does; chosen
_MOST_DRIFT = 2.0  # tidal volumes; chosen


class PatternSuite(TableSuite):
    """Forty breaths."""

    def _made(self, part: Any) -> Any:
        self._scenario = Scenario.from_table({"breathing": part})
        return self._scenario.breathing

    def _breaths(self, seed: int = 0) -> list[Floats]:
        breather = self._scenario.pattern().start(_RATE, np.random.default_rng(seed))
        return [
            checked_array(self._part, "a breath", breather(False), None) for _ in range(_BREATHS)
        ]

    def breathes_as_stated(self) -> None:
        """Its breaths go in and then out, at about its stated size and rate."""
        pattern, breaths = self._scenario.pattern(), self._breaths()
        size = np.median([np.cumsum(flow).max() / _RATE for flow in breaths])
        pace = 60 * _RATE / np.median([len(flow) for flow in breaths])
        for name, found in (("tidal_volume", size), ("respiratory_rate", pace)):
            stated = getattr(pattern, name)
            expect(abs(found / stated - 1) < _TYPICAL, f"{name} is {found:.3g}, not {stated:.3g}")

    def stays_near_frc(self) -> None:
        """It neither fills nor empties the lung."""
        drift = np.concatenate(self._breaths()).sum() / _RATE
        most = _MOST_DRIFT * self._scenario.pattern().tidal_volume
        expect(
            abs(drift) < most, f"the volume has moved by {drift:+.3g} L after {_BREATHS} breaths"
        )

    def follows_the_seed(self) -> None:
        """The same seed gives the same breaths."""
        first, second = (np.concatenate(self._breaths(1)) for _ in range(2))
        expect(np.array_equal(first, second), "two runs differ; draw only from the given rng")
