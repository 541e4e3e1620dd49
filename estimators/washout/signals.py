"""The signals of a washout once its tracer is known, and each episode followed through them."""

from dataclasses import dataclass, replace

from estimators.signals.expirogram import BreathGas, VolumeAxis
from estimators.signals.ventilation import Ventilation
from estimators.washout.balance import trace_clearance, without_gas_exchange
from estimators.washout.clearance import Clearance
from estimators.washout.episodes import Episode, starting_fraction
from estimators.washout.indices import frc_breath
from instruments.recording import Floats, Recording

_LEAST_N2_ON_AIR = 0.72  # end-tidal fraction; chosen
_MOST_TRACER_ON_AIR = 0.02  # of a wash-in's inspired fraction; chosen


@dataclass(frozen=True, eq=False)
class Followed:
    """One wash-in or washout, with the tracer as it is read for that episode."""

    episode: Episode
    fraction: Floats
    gas: BreathGas
    curve: Clearance
    last: int | None  # the breath at which FRC is read
    from_switch: bool  # its first breath is known to be the first on its supply
    exchange_removed: bool


@dataclass(frozen=True, eq=False)
class Signals:
    """What every step of the analysis starts from; `pre` and `post` are the apparatus [L]."""

    recording: Recording
    ventilation: Ventilation
    axis: VolumeAxis
    tracer: str
    gas: BreathGas
    pre: float
    post: float

    def follow(self, episode: Episode) -> Followed:
        """The mass balance of one episode."""
        fraction, gas, steady = self.recording[self.tracer], self.gas, None
        from_switch = self._starts_at_switch(episode)
        if episode.kind == "washin":
            steady = without_gas_exchange(self.recording, self.axis, self.tracer, episode)
        removed = steady is not None
        if steady is not None:
            fraction, gas = steady, self.axis.read(steady)
            episode = replace(episode, initial=starting_fraction(gas, episode))
        was_aligned = bool(self.recording.metadata.get("gas_delay", {}).get(self.tracer))
        curve = trace_clearance(
            self.ventilation, fraction, gas, episode, self.pre, self.post, removed, was_aligned
        )
        return Followed(episode, fraction, gas, curve, frc_breath(curve), from_switch, removed)

    def _starts_at_switch(self, episode: Episode) -> bool:
        if episode.first or not episode.switch_seen:
            return episode.switch_seen
        # Only the end of one breath comes before it. That is proof only if it is plainly air.
        if episode.kind == "washin":
            return episode.initial < _MOST_TRACER_ON_AIR * episode.target
        return self.tracer == "N2" and episode.initial > _LEAST_N2_ON_AIR
