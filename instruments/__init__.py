"""What is measured: recordings, sensors, rigs, devices and file formats."""

import twin.moved  # noqa: F401
