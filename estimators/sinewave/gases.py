"""Each forced gas, read breath by breath."""

from dataclasses import dataclass

import numpy as np

from estimators.signals.expirogram import Expirograms, VolumeAxis
from estimators.signals.ventilation import Ventilation
from estimators.sinewave.tidal import Balance, smoothed_copies
from instruments.recording import Floats

_BINS = 100  # of volume, in each inspiration and expiration; chosen
_END_TIDAL = slice(80, 96)  # bins; chosen wide, since undoing a slow response makes noise
_REINSPIRED_BINS = _BINS // 5  # at the start of an inspiration; chosen
_EARLIEST_EXIT = 0.02  # of an expiration, when end-tidal gas leaves the alveoli; chosen
_LATEST_ENTRY = 0.98  # of an inspiration, when half the fresh gas has reached them; chosen


@dataclass(frozen=True, eq=False)
class ForcedGas:
    """One gas, with a value for each breath."""

    fraction: Floats  # the whole signal
    inspirations: Expirograms
    expirations: Expirograms

    @classmethod
    def read(cls, fraction: Floats, axis: VolumeAxis) -> "ForcedGas":
        """From a signal that is in step with the flow."""
        return cls(
            fraction,
            axis.expirograms(fraction, _BINS, inspiration=True),
            axis.expirograms(fraction, _BINS),
        )

    @property
    def inspired(self) -> Floats:
        """The mean over each inspiration, once any re-inspired gas has passed."""
        return self.inspirations.fraction[:, _REINSPIRED_BINS:].mean(axis=1)

    @property
    def end_tidal(self) -> Floats:
        """The mean over the late plateau."""
        return self.expirations.fraction[:, _END_TIDAL].mean(axis=1)

    def balance(self, ventilation: Ventilation, axis: VolumeAxis, dead_space: float) -> Balance:
        """The terms of the tidal method; `dead_space` [L] reaches to the sampling point."""
        breaths, size, now = ventilation.breaths, self.expirations.expired, self.end_tidal
        # The gas that is read as end-tidal left the alveoli one dead space earlier.
        middle = (_END_TIDAL.start + _END_TIDAL.stop) / 2 / _BINS
        share = (middle - dead_space / size).clip(_EARLIEST_EXIT)
        left = axis.times(share, inspiration=False)
        fresh = axis.times(
            (0.5 + 0.5 * dead_space / ventilation.inspired).clip(0, _LATEST_ENTRY), inspiration=True
        )
        gained = np.add(*breaths.integrals(ventilation.flow * self.fraction))
        gained -= now * (ventilation.inspired - ventilation.expired)
        change = np.diff(now)
        return Balance(
            change=change,
            end_tidal=now[1:],
            gained=gained[1:] - ventilation.levels[1:-1] * change,
            exposure=now[:-1] * (fresh[1:] - left[:-1]) + now[1:] * (left - fresh)[1:],
            interval=np.diff(left),
            time=left[1:],
            instruments=smoothed_copies(fresh, self.inspired)[1:] * np.diff(left)[:, None],
        )
