"""What every reader must do."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from instruments.dataset import Dataset
from instruments.formats.readers import read_with
from instruments.formats.source import Options, Source
from instruments.recording import UNITS, Recording
from lungtwin.conformance.suite import NotTried, Suite, expect
from twin.errors import InputError
from twin.parts.contract import PartError

_FOREIGN = {
    "a plain CSV file": b"time [s],flow [L/s]\n0,0.1\n0.01,0.2\n0.02,0.3\n",
    "one letter": b"x",
    "random bytes": np.random.default_rng(0).bytes(5000),
}


class ReaderSuite(Suite):
    """Files of its format, whole and damaged, and some of other formats."""

    def _contents(self) -> dict[str, bytes]:
        if not self._samples:
            raise NotTried("give a file of its format")
        return {Path(path).name: Path(path).read_bytes() for path in self._samples}

    def _read(self, content: bytes) -> Recording:
        found = read_with(self._part, Source(content), Options(problems=[]))
        return found.recording if isinstance(found, Dataset) else found

    def has_a_name(self) -> None:
        """It has a name."""
        expect(isinstance(self._part.NAME, str) and self._part.NAME, "NAME is not text")

    def leaves_others_alone(self) -> None:
        """It claims no file of another format."""
        for what, content in _FOREIGN.items():
            with suppress(InputError):  # binary content has no text to look at
                expect(not self._part.recognises(Source(content)), f"it claims {what}")

    def reads_its_own(self) -> None:
        """It recognises its files by their content, and gives channels in lungtwin's units."""
        for name, content in self._contents().items():
            expect(self._part.recognises(Source(content)), f"it does not recognise {name}")
            recording = self._read(content)
            for channel, unit in recording.units.items():
                wanted = UNITS.get(channel, unit)
                expect(unit == wanted, f"{name}: {channel} is in {unit}, not {wanted}")

    def repeats(self) -> None:
        """Reading a file again gives the same."""
        for name, content in self._contents().items():
            first, second = self._read(content), self._read(content)
            is_same = first.rate == second.rate and first.channels.keys() == second.channels.keys()
            expect(
                is_same and all(np.array_equal(x, second[k]) for k, x in first.channels.items()),
                f"{name} differs",
            )

    def survives_damage(self) -> None:
        """A file that is cut short is read, or refused with an InputError."""
        for name, content in self._contents().items():
            for length in (
                len(content) - 1,
                len(content) - 2,
                len(content) // 2,
                len(content) // 20,
            ):
                try:
                    if self._part.recognises(Source(content[:length])):
                        self._read(content[:length])
                except InputError as error:
                    expect(
                        not isinstance(error, PartError), f"{name}, cut to {length} bytes: {error}"
                    )
