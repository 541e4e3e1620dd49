"""Time in tests, none of which may depend on the machine's speed."""

import time

PATIENCE = 300.0  # s; it only keeps a failure from hanging


class StillClock:
    """A clock that moves by `step` each time it is read, and by what is slept."""

    def __init__(self):
        self.now, self.step = 0.0, 0.0

    def monotonic(self):
        self.now += self.step
        return self.now

    def time(self):
        return 0.0  # so every file is new

    def sleep(self, seconds):
        self.now += seconds


def eventually(condition):
    """Wait until another thread or process has made something true."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
