"""The computer's clock. All that judges by it asks here, so that a test can swap it."""

import time
from typing import Protocol


class Clock(Protocol):
    """The part of the module `time` that is used."""

    def monotonic(self) -> float:
        """Seconds that only go forward."""

    def time(self) -> float:
        """Seconds since 1970, as in a file's date."""

    def sleep(self, seconds: float, /) -> None:
        """Let so long pass."""


source: Clock = time


def now() -> float:
    """Seconds that only go forward."""
    return source.monotonic()


def wall_time() -> float:
    """Seconds since 1970, as in a file's date."""
    return source.time()


def wait_until(moment: float) -> None:
    """Return once `now` has reached a moment."""
    source.sleep(max(moment - now(), 0.0))
