"""Signals with known answers, written breath by breath without any of the twin's code."""

import numpy as np
from scipy.special import ndtr

from lungtwin import Recording


def stroke(volume, seconds, rate):
    """Half a sine of flow that moves `volume` exactly."""
    return np.diff(-np.cos(np.linspace(0, np.pi, round(seconds * rate) + 1))) * volume * rate / 2


def breathing(volumes, period=4.0, rate=100.0):
    """Flow of one breath for each volume."""
    return np.concatenate([stroke(sign * v, period / 2, rate) for v in volumes for sign in (1, -1)])


def washout(
    frc=3.0,
    dead_space=0.15,
    volumes=(0.75,) * 35,
    *,
    tracer="N2",
    initial=0.78,
    supply=0.0,
    switch=4,
    pre=0.0,
    post=0.0,
    period=4.0,
    rate=100.0,
):
    """One mixed unit behind a plug. The supply changes from `initial` at breath `switch`."""
    alveolar, behind, gas = initial, dead_space + pre, []
    for n, volume in enumerate(volumes):
        fresh = initial if n < switch else supply
        moved = np.r_[0, np.cumsum(stroke(volume, period / 2, rate))] / rate

        def past(mark, moved=moved):
            """The share of each sample's volume that comes after `mark`."""
            return np.diff(np.maximum(moved, mark)) / np.diff(moved)

        gas.append(alveolar + (fresh - alveolar) * past(post))
        alveolar += (fresh - alveolar) * (volume - behind - post) / (frc - dead_space + volume)
        gas.append(fresh + (alveolar - fresh) * past(behind))
    return Recording(
        {"flow": breathing(volumes, period, rate), tracer: np.concatenate(gas)},
        rate,
        metadata={"dead_space_pre": pre, "dead_space_post": post},
    )


def warned(result, start):
    """Whether a warning begins with these words."""
    return any(warning.startswith(start) for warning in result.warnings)


def expirograms(shapes, volumes, gas="CO2", inspired=0.0, rate=200.0):
    """Breaths whose expired fraction is `shapes[n]`, a function of the volume expired [L]."""
    fractions = []
    for shape, volume in zip(shapes, volumes, strict=True):
        flow = stroke(volume, 2.0, rate)
        fractions += [np.full(len(flow), inspired), shape((np.cumsum(flow) - flow / 2) / rate)]
    return Recording({"flow": breathing(volumes, 4.0, rate), gas: np.concatenate(fractions)}, rate)


def front(height, dead_space=0.15, width=0.03, sn3=0.0):
    """An error function at `dead_space`, rising to a line that is `height` there."""
    return lambda v: height * ndtr((v - dead_space) / width) * (1 + sn3 * (v - dead_space))


def ventilated(resistance, compliance, *, mode="volume", rate=200, breaths=8, period=3.0, late=0.3):
    """An RC lung on an ideal ventilator with a PEEP of 5, in closed form and point-sampled.

    Inspiration takes a third of each breath, and fills the lung by 10 cmH2O or towards it. The
    samples fall `late` of a step after the valves switch.
    """
    tau, filling = resistance * compliance, period / 3
    kept = np.exp(-(period - filling) / tau)
    time = ((np.arange(round(breaths * period * rate)) + late) / rate) % period
    if mode == "volume":
        top = 10 / (1 - kept)
        recoil = top * kept + 10 * time / filling
        drive = recoil + 10 * tau / filling
    else:
        top = 10 * (1 - np.exp(-filling / tau)) / (1 - np.exp(-period / tau))
        recoil, drive = 10 - (10 - top * kept) * np.exp(-time / tau), 10.0
    is_in = time < filling
    recoil = np.where(is_in, recoil, top * np.exp(-(time - filling).clip(0) / tau))
    pressure = np.where(is_in, drive, 0.0)
    return Recording({"flow": (pressure - recoil) / resistance, "pressure": pressure + 5}, rate)
