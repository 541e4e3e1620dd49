"""What every device must do. This starts the device, and sets its outputs to their safe values."""

from contextlib import suppress
from typing import Any

import numpy as np

from instruments.rigs import load_rig
from lungtwin.conformance.suite import Breach, Suite, expect
from lungtwin.simulation.devices import open_device
from twin.errors import InputError


class DeviceSuite(Suite):
    """A few short reads."""

    def _made(self, part: Any) -> Any:
        self._rig = load_rig(self._samples[0] if self._samples else "ideal")
        return open_device(part, self._rig)

    def reads(self) -> None:
        """It gives finite volts, in a row for each of the rig's channels."""
        with self._part as device:
            expect(
                tuple(device.channels) == tuple(self._rig.channels),
                f"its channels are {device.channels}",
            )
            expect(device.rate > 0, "its rate is not positive")
            for samples in (1, 7):
                volts, wanted = np.asarray(device.read(samples)), (len(device.channels), samples)
                expect(volts.shape == wanted, f"the shape is {volts.shape}, not {wanted}")
                expect(np.isfinite(volts).all(), "a value is not finite")

    def writes(self) -> None:
        """It takes the rig's outputs, and refuses any other."""
        with self._part as device:
            device.write(self._rig.safe_outputs())
            with suppress(InputError):
                device.write({"no such output": 0.0})
                raise Breach("it takes an output that the rig does not have")

    def starts_again(self) -> None:
        """It can be stopped twice, and started again."""
        for _ in range(2):
            with self._part as device:
                expect(np.shape(device.read(3))[1] == 3, "it gives too few samples")
            self._part.stop()
