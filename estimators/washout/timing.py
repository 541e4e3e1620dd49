"""Whether gas and flow are in step, judged in the first breaths after a switch."""

import numpy as np

from estimators.signals.alignment import ALIGNED_WITHIN
from estimators.signals.expirogram import BreathGas
from estimators.signals.ventilation import Ventilation
from estimators.washout.episodes import Episode
from instruments.diagnostics import caution
from instruments.recording import Floats

_HARMLESS = 0.05  # relative error of FRC; chosen, as a smeared front alone can look like 2 %
_TIMED_BREATHS = 7  # after the switch; chosen
_LEAST_TRACER = 0.1  # of the step, left in the breath before; chosen
_EARLY_TURN = 0.1  # of the end-tidal excess, by which the plateau may lie above it; chosen
_FRONT_WINDOW = 0.8  # of the inspired volume, within which fresh gas arrives; chosen
_SLIGHT_VOLUME = 5e-4  # of the inspired volume, which moves no gas; chosen


def misalignment(
    ventilation: Ventilation, fraction: Floats, gas: BreathGas, episode: Episode, post: float
) -> list[str]:
    """A warning if they are not; `post` [L] is the apparatus beyond the sampling point."""
    span = slice(episode.first, min(episode.first + _TIMED_BREATHS, episode.stop))
    supply = np.median(gas.inspired[episode.span])
    step = episode.initial - supply
    left = (gas.end_tidal[span] - supply) / step
    if np.median((gas.plateau[span] - gas.end_tidal[span]) / step - _EARLY_TURN * left) > 0:
        return [
            caution(
                "gas-out-of-step",
                "The gas seems to lead the flow: it turns before expiration ends. FRC and LCI are "
                "wrong unless the two are aligned.",
            )
        ]

    breaths, flow, lags, errors = ventilation.breaths, ventilation.flow, [], []
    for n, before in enumerate(np.r_[1.0, left[:-1]], start=episode.first):
        if before < _LEAST_TRACER:  # too little tracer to time
            continue
        inspiration = slice(breaths.start[n], breaths.turn[n])
        stale = (fraction[inspiration] - supply) / (step * before)
        lags.append(fresh_gas_delay(flow[inspiration], stale, breaths.rate, post))
        # A lag hides the start of the expiration's tracer, at about its peak flow.
        peak = -flow[breaths.turn[n] : breaths.end[n]].min()
        errors.append(lags[-1] * peak / ventilation.expired[n])
    lag = np.median(lags)
    if abs(lag) < ALIGNED_WITHIN + 1 / breaths.rate or abs(np.median(errors)) < _HARMLESS:
        return []
    when, order, frc, size = (
        ("late", "lags", "low", "small") if lag > 0 else ("early", "leads", "high", "large")
    )
    return [
        caution(
            "gas-out-of-step",
            f"Fresh gas reaches the analyser {1000 * abs(lag):.0f} ms {when} in each inspiration. "
            f"Either the gas {order} the flow, which makes FRC too {frc}, or --dead-space-post is "
            f"too {size}.",
        )
    ]


def fresh_gas_delay(flow: Floats, stale: Floats, rate: float, post: float) -> float:
    """How long [s] after `post` litres of one inspiration the fresh gas arrives.

    `stale` runs from 1, for the last breath's gas, to 0, for the supply. Its area gives the time
    of arrival whatever the analyser's noise or rise time.
    """
    volume = np.cumsum(flow) / rate
    arrived = stale[: np.count_nonzero(volume < _FRONT_WINDOW * volume[-1])].sum()
    # While the flow is too slight to move any gas, it may arrive at any time.
    due = [np.count_nonzero(volume <= post + k * _SLIGHT_VOLUME * volume[-1]) for k in (-1, 1)]
    return float(arrived - np.clip(arrived, due[0], due[1] + 1)) / rate
