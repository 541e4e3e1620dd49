"""Finding the sinewaves in a value for each breath."""

from typing import NamedTuple

import numpy as np

from instruments.recording import Floats

LEAST_AMPLITUDE = 0.002  # as a fraction of gas; chosen

# The search.
_FEWEST_BREATHS, _MOST_BREATHS = 6, 400  # in one fit; chosen
_SKIPPED_BREATHS = 3  # after a start that shows no sinewave; chosen
_LOWEST_FREQUENCY = 0.25  # cycles in the whole run; chosen
_HIGHEST_FREQUENCY = 0.27  # cycles in a breath; chosen
_FREQUENCY_STEP = 0.04  # cycles in the whole run; chosen
_FINE_STEPS = 41  # frequencies tried within a step of the best; chosen

# What counts as one sinewave. A misfit is the SD of the residual over that of the values.
_MOST_MISFIT = 0.2  # chosen
_LEAST_CYCLES = 0.97  # chosen
_CREEP_RATIO, _CREEP_MARGIN = 1.5, 0.02  # times and plus the least misfit, where it ends; chosen
_SAME_PERIOD = 0.05  # relative difference, under which two stretches are joined; chosen


class Stretch(NamedTuple):
    """Consecutive breaths that are forced at one `period` [s]."""

    span: slice
    period: float


def find_stretches(time: Floats, inspired: Floats) -> list[Stretch]:
    """Each run of breaths whose inspired fraction follows a sinewave for a period or more."""
    found: list[Stretch] = []
    breath, start = np.median(np.diff(time)), 0
    while len(time) - start >= _FEWEST_BREATHS:
        run = slice(start, start + _MOST_BREATHS)
        t, y = time[run] - time[start], inspired[run]
        # Neighbouring frequencies drift apart by a small part of a cycle over the whole run.
        frequencies = np.arange(
            _LOWEST_FREQUENCY / t[-1], _HIGHEST_FREQUENCY / breath, _FREQUENCY_STEP / t[-1]
        )
        residual, spread = _growing_fits(t, y, frequencies)
        misfit = np.sqrt(residual.min(axis=0) / spread)
        has_enough = np.arange(len(t)) >= _FEWEST_BREATHS - 1
        is_sine = (misfit < _MOST_MISFIT) & (spread > LEAST_AMPLITUDE**2 / 2) & has_enough
        is_sine &= frequencies[residual.argmin(axis=0)] * (t + breath) > _LEAST_CYCLES
        if not is_sine.any():
            start += _SKIPPED_BREATHS
            continue
        # Where the next period takes over, the misfit creeps up before it shows.
        allowed = _CREEP_RATIO * misfit[is_sine].min() + _CREEP_MARGIN
        last = np.flatnonzero(is_sine & (misfit < allowed))[-1]
        span = slice(start, start + last + 1)
        coarse = frequencies[residual[:, last].argmin()]
        finer = coarse + np.linspace(-1, 1, _FINE_STEPS) * (frequencies[1] - frequencies[0])
        period = 1 / finer[_growing_fits(t[: last + 1], y[: last + 1], finer)[0][:, -1].argmin()]
        if (
            found
            and abs(period / found[-1].period - 1) < _SAME_PERIOD
            and found[-1].span.stop == start
        ):
            span, period = slice(found[-1].span.start, span.stop), found.pop().period
        found.append(Stretch(span, float(period)))
        start = span.stop
    return found


def _growing_fits(time: Floats, values: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
    """For the first n values, for every n: their variance about a sinewave of each frequency, and
    about their mean.
    """
    count = np.arange(1, len(time) + 1)
    phase = 2 * np.pi * np.outer(frequencies, time)
    c, s, y = np.cos(phase), np.sin(phase), values - values.mean()

    def shared(a: Floats, b: Floats) -> Floats:
        return (
            np.cumsum(a * b, axis=-1) - np.cumsum(a, axis=-1) * np.cumsum(b, axis=-1) / count
        ) / count

    cc, ss, cs, cy, sy, yy = (
        shared(c, c),
        shared(s, s),
        shared(c, s),
        shared(c, y),
        shared(s, y),
        shared(y, y),
    )
    explained = (ss * cy**2 - 2 * cs * cy * sy + cc * sy**2) / (cc * ss - cs**2).clip(1e-12)
    return (yy - explained).clip(0), yy.clip(1e-30)


def phasor(time: Floats, values: Floats, period: float, settling: float | None = None) -> complex:
    """A sinewave's amplitude and phase, beside a mean and a start-up that decays in `settling`."""
    phase = 2 * np.pi * time / period
    columns = [np.cos(phase), -np.sin(phase), np.ones(len(time))]
    columns += [np.exp((time[0] - time) / settling)] if settling else []
    return complex(*np.linalg.lstsq(np.transpose(columns), values)[0][:2])
