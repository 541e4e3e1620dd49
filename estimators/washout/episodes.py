"""Which gas is the tracer, and over which breaths it is washed in and out."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from estimators.signals.expirogram import SHALLOW, BreathGas, VolumeAxis, is_idle
from estimators.signals.tracers import candidate_tracers
from instruments.recording import InputError, Recording

# A step in the inspired tracer.
_STEP_SDS = 20  # of the end-tidal noise, the least range of the tracer; chosen
_LEAST_TRACER = 1e-6  # fraction; chosen
_FEWEST_ON_SUPPLY = 3  # breaths; chosen
_LEAST_STEP = 0.25  # of the tracer's range, from the lung to the new supply; chosen
_FINAL_BREATHS = 3  # that show how far the lung has followed; chosen
_MOST_REMAINING = 0.9  # of the step, in those breaths; chosen

# The fraction that the lung starts from.
_PRECEDING_BREATHS = 5  # among which a deep one is sought; chosen
_STEADY_STATE = 0.99  # end-tidal over inspired fraction; ERS/ATS consensus
_MOST_ARGON_IN_AIR = 0.015  # fraction; chosen


@dataclass(frozen=True)
class Episode:
    """Consecutive breaths on one supply, after a switch."""

    kind: Literal["washout", "washin"]
    first: int  # index of the first breath
    stop: int  # one past the last
    initial: float  # end-tidal fraction before the first breath
    target: float  # what the lung tends to: 0, or the inspired fraction of a wash-in
    switch_seen: bool  # if not, the recording begins after it, and its first breath is `initial`

    @property
    def span(self) -> slice:
        """Its breaths, as an index."""
        return slice(self.first, self.stop)


def find_episodes(gas: BreathGas) -> list[Episode]:
    """Washouts and wash-ins, from steps in the inspired fraction that the lung then follows."""
    inspired, end_tidal = gas.inspired, gas.end_tidal
    low = min(inspired.min(), end_tidal.min())
    high = max(inspired.max(), end_tidal.max(), gas.before or 0.0)
    if (
        low > high / 2
        or high - low < _STEP_SDS * np.median(gas.end_tidal_sd)
        or high < _LEAST_TRACER
    ):
        return []

    is_high = inspired > (low + high) / 2
    runs = list(pairwise([0, *np.flatnonzero(np.diff(is_high)) + 1, len(is_high)]))
    for a, b in runs[-2:0:-1]:  # backwards, so that an early gulp does not move the switch
        if b - a < _FEWEST_ON_SUPPLY:  # a gulp of room air is a leak, not a new test
            is_high[a:b] = is_high[b]

    episodes = []
    for a, b in pairwise([0, *np.flatnonzero(np.diff(is_high)) + 1, len(is_high)]):
        supply = float(np.median(inspired[a:b]))
        initial = end_tidal[_last_deep_breath(gas, a)] if a else gas.before
        seen = initial is not None
        if initial is None:
            initial, a = end_tidal[0], 1
        gap = initial - supply
        if b - a < 2 or gap * (-1 if is_high[b - 1] else 1) < _LEAST_STEP * (high - low):
            continue
        final = np.median(end_tidal[max(b - _FINAL_BREATHS, a + 1) : b])
        if (final - supply) / gap < _MOST_REMAINING:
            kind: Literal["washout", "washin"] = "washin" if is_high[b - 1] else "washout"
            target = supply if kind == "washin" else 0.0
            episodes.append(Episode(kind, int(a), int(b), float(initial), target, seen))
    return episodes


def starting_fraction(gas: BreathGas, episode: Episode) -> float:
    """The episode's `initial` fraction, in another reading of the same breaths."""
    if episode.first:
        return float(gas.end_tidal[_last_deep_breath(gas, episode.first)])
    return episode.initial if gas.before is None else gas.before


def _last_deep_breath(gas: BreathGas, stop: int) -> int:
    """The last breath before `stop` that is sure to end in alveolar gas.

    Outside a steady state an earlier breath is out of date, and the last one has to serve.
    """
    first = max(stop - _PRECEDING_BREATHS, 0)
    sizes = gas.expired[first:stop]
    deep = first + int(np.flatnonzero(sizes >= SHALLOW * np.median(sizes))[-1])
    return deep if gas.end_tidal[deep] >= _STEADY_STATE * gas.inspired[deep] else stop - 1


def find_tracer(
    recording: Recording, axis: VolumeAxis, tracer: str | None
) -> tuple[str, BreathGas, list[Episode]]:
    """The tracer asked for, or the first that is washed out, or else the first washed in."""
    candidates, found = candidate_tracers(recording, tracer), []
    for name in candidates:
        if is_idle(fraction := recording.calibrated(name)):
            continue
        gas = axis.read(fraction)
        if episodes := find_episodes(gas):
            washed_out = any(episode.kind == "washout" for episode in episodes)
            # The argon of air leaves with the N2.
            is_from_air = name == "Ar" and gas.end_tidal.max() < _MOST_ARGON_IN_AIR
            found.append(((is_from_air, not washed_out), (name, gas, episodes)))
    if not found:
        raise InputError(
            f"no washout or wash-in found: {' or '.join(candidates)} shows no step in its inspired "
            "fraction that two or more breaths then follow"
        )
    return min(found, key=lambda pair: pair[0])[1]
