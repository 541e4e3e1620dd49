"""What every kind of test must do."""

import json
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from estimators.result import Result
from instruments.dataset import Dataset
from lungtwin.analysis.sources import opened
from lungtwin.conformance.suite import NotTried, Suite, expect
from lungtwin.reports import write_report
from lungtwin.simulation.run import simulate
from lungtwin.studies.shipping import Packer


class KindSuite(Suite):
    """Its usual scenario, or else the recordings that were given."""

    @cached_property
    def _analysed(self) -> list[tuple[Dataset, Result]]:
        if not self._samples and self._part.protocol is None:
            raise NotTried("it has no protocol, so give a recording")
        data: list[Any] = [opened(sample, {}) for sample in self._samples] or [simulate(self._part)]
        return [(dataset, self._part.analyze(dataset.recording)) for dataset in data]

    def estimates(self) -> None:
        """It gives estimates, and JSON can hold its result."""
        for _, result in self._analysed:
            expect(result.estimates, "there is no estimate")
            json.dumps(result.to_dict(), allow_nan=False)

    def says_what_it_gives(self) -> None:
        """Its table begins as it says, and its evidence is an estimate that it knows."""
        kind = self._part
        for _, result in self._analysed:
            start = tuple(result.breaths.columns[: len(kind.first_columns)])
            expect(start in ((), tuple(kind.first_columns)), f"its table begins with {start}")
            known = {"", *result.estimates, *result.withheld, *kind.quantities}
            expect(known >= {kind.evidence, kind.essential}, "evidence or essential is no estimate")

    def reports(self) -> None:
        """Its report can be written."""
        with TemporaryDirectory() as folder:
            for data, result in self._analysed:
                write_report(
                    Path(folder, "a.html"), data.recording, result, data.truth, kind=self._part
                )

    def travels(self) -> None:
        """Its estimator can be sent to a study's workers."""
        Packer().pack(self._part.estimator, [self._part]).opened()
