"""FRC by mass balance, and the lung clearance index, from per-breath arrays."""

from dataclasses import dataclass

import numpy as np

from instruments.recording import Floats

_LEAST_FALL = 0.01  # of the starting fraction, to give a volume; chosen
_CONFIRMATIONS = 2  # breaths after the end point that stay under the limit; ERS/ATS consensus
_LEAST_LATE_FALL = 1.1  # ratio of the fractions at the ends of the curve's last third; chosen
_UNSEEN_FACTOR = 3  # times the shortfall that the curve shows; calibrated on simulations
_MOST_UNDERSHOOT = 100  # times under the limit, for the logarithm of a fraction; chosen


def washout_volume(net_tracer: Floats, initial: float, end_tidal: Floats) -> Floats:
    """Volume [L] behind the gas sampling point, as judged at each breath.

    Parameters
    ----------
    net_tracer
        Tracer expired less tracer re-inspired in each breath [L].
    initial, end_tidal
        End-tidal fraction before the first breath, and in each. For a wash-in, count all three
        arguments from the inspired fraction.

    The result is NaN until the fraction has fallen.
    """
    fall = initial - end_tidal
    return np.cumsum(net_tracer) / np.where(fall / initial > _LEAST_FALL, fall, np.nan)


def end_point(remaining: Floats, limit: float, confirmations: int = _CONFIRMATIONS) -> int | None:
    """Index of the first breath under `limit` that is followed by `confirmations` more.

    `remaining` is each end-tidal fraction over the initial one. With NaN, a breath is passed over.
    """
    usable = np.flatnonzero(~np.isnan(remaining))
    below = remaining[usable] < limit
    for n in np.flatnonzero(below[: max(len(below) - confirmations, 0)]):
        if below[n : n + confirmations + 1].all():
            return int(usable[n])
    return None


@dataclass(frozen=True, eq=False)
class Clearance:
    """A washout curve, with one value for each breath."""

    remaining: Floats  # end-tidal over initial fraction; NaN for a breath too shallow to tell
    remaining_sd: Floats
    frc: Floats  # L, less the apparatus
    frc_sd: Floats
    cev: Floats  # cumulative expired volume, L
    turnover: Floats  # CEV, less the apparatus in each breath, over that breath's FRC

    def previous(self, n: int) -> int | None:
        """The last breath before `n` that has an end-tidal fraction."""
        usable = np.flatnonzero(~np.isnan(self.remaining[:n] + self.turnover[:n]))
        return int(usable[-1]) if len(usable) else None

    def unseen_volume(self, n: int) -> float:
        """How much [L] the FRC at breath `n` may fall short because the lung is uneven.

        Slow units keep more tracer than the end-tidal gas shows. The last third of the curve
        empties a larger volume than the whole, and carrying it on gives the shortfall. Units slower
        still are not yet seen; tripling the shortfall covers them in simulated log-normal lungs.
        """
        m = self.previous(2 * n // 3 + 1)
        if m is None or self.remaining[m] < _LEAST_LATE_FALL * self.remaining[n]:
            return 0.0
        fallen = 1 - self.remaining[[m, n]]
        late = np.diff(self.frc[[m, n]] * fallen)[0] / np.diff(fallen)[0]
        return float(max(_UNSEEN_FACTOR * self.remaining[n] * (late - self.frc[n]), 0.0))

    def turnover_at(self, limit: float, n: int) -> float:
        """Turnovers where the curve, straight on a log scale, meets `limit` before breath `n`."""
        m = self.previous(n)
        before, turnover = (1.0, 0.0) if m is None else (self.remaining[m], self.turnover[m])
        after = max(self.remaining[n], limit / _MOST_UNDERSHOOT)  # noise can take it below zero
        share = np.log(max(before, limit) / limit) / np.log(max(before, limit) / after)
        return float(turnover + share * (self.turnover[n] - turnover))
