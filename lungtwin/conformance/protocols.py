"""What every protocol must do."""

import json
from functools import cached_property
from typing import Any

import numpy as np

from lungtwin.conformance.suite import TableSuite, expect, expect_numbers
from lungtwin.simulation.parts import MECHANICS, PATTERNS
from lungtwin.simulation.run import build_experiment
from lungtwin.simulation.scenario import Scenario, load_scenario
from twin.parts.needs import UNAIDED, needs_of, offers_of
from twin.trace import Trace

_LONGEST = 7200.0  # s, after which a test is taken never to end; chosen


class ProtocolSuite(TableSuite):
    """The whole test, on an adult with whichever registered parts offer what it needs."""

    @cached_property
    def _scenario(self) -> Scenario:
        if self._samples:
            return load_scenario(self._samples[0], {"protocol": self._part})
        table: dict[str, Any] = {"protocol": self._part}
        needs = needs_of(self._part).keys() - {UNAIDED}
        for section, registry in (("breathing", PATTERNS), ("mechanics", MECHANICS)):
            for name, part in registry.parts().items() if needs else ():
                if needs & offers_of(part):
                    table.setdefault(section, {registry.key: name})
        return Scenario.from_table(table)

    def _run(self, block: float) -> tuple[Trace, dict[str, float]]:
        subject, blocks = build_experiment(self._scenario, 0), list[Trace]()
        while len(trace := subject.advance(round(block * subject.rate))):
            blocks.append(trace)
            expect(len(blocks) * block < _LONGEST, f"it still runs after {_LONGEST:g} s")
        expect(blocks, "it orders no breath")
        return Trace.join(blocks), subject.truth()

    @cached_property
    def _whole(self) -> tuple[Trace, dict[str, float]]:
        return self._run(600.0)

    def ends(self) -> None:
        """It runs to an end, and every signal has a finite value for each sample."""
        trace = self._whole[0]
        for name, values in trace.signals.items():
            expect(np.shape(values) == (len(trace),), f"{name} has the shape {np.shape(values)}")
            expect(np.isfinite(values).all(), f"{name} is not finite")

    def states_its_truth(self) -> None:
        """Its truth is finite numbers, and JSON can hold its settings."""
        expect_numbers(self._whole[1], "truth()")
        json.dumps(self._part.settings(), allow_nan=False)

    def repeats(self) -> None:
        """Another run with the same seed, in other blocks, is the same."""
        (first, truth), (second, again) = self._whole, self._run(3.7)
        expect(len(first) == len(second) and truth == again, "its length or its truth differs")
        for name, values in first.signals.items():
            expect(np.allclose(values, second[name]), f"{name} differs")
