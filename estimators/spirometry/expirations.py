"""Expirations in a spirometer's signal, and which of them are forced."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.spirometry.signals import Signal
from instruments.recording import Floats

STILL = 0.025  # L in a second, which the standard counts as no flow


class Expiration(NamedTuple):
    """One expiration. It starts with the lung at its fullest, and ends with it at its emptiest."""

    start: int
    end: int
    stop: int  # of the inspiration that follows, if any
    size: float  # L
    peak: float  # L/s
    lateness: float  # s from time zero to nine tenths of the peak
    level: float  # L, the signal's volume at its end


def find_expirations(signal: Signal) -> list[Expiration]:
    """Every expiration, in order."""
    volume, found = signal.volume, []
    least = min(max(0.04 * float(volume.max() - volume.min()), 0.02), 0.12)
    turns = _turns(volume, least)
    for start, end, stop in zip(turns[::2], turns[1::2], turns[2::2], strict=False):
        cuts = [start, *_rests(signal, start, end), end]
        for a, b in pairwise(cuts):
            found.append(_expiration(signal, a, b, stop if b == end else b))
    return [expiration for expiration in found if expiration.size >= least]


def is_breathing(expirations: list[Expiration], rate: float) -> list[bool]:
    """Which belong to a run of like breaths, quiet or rapid."""
    runs = [[expiration] for expiration in expirations[:1]]
    for a, b in pairwise(expirations):
        is_like = 0.5 < a.size / b.size < 2 and 0.4 < a.peak / b.peak < 2.5
        if is_like and b.start - a.start < rate * (2.5 if a.peak > 2 and a.size > 1 else 8):
            runs[-1].append(b)
        else:
            runs.append([b])
    flags = []
    for run in runs:
        # A small child's blows are the size of breaths; but they are few, and each is abrupt.
        least = 1.0 if len(run) <= 5 else 1.5
        are_blows = len(run) <= 12 and all(s.lateness < 0.12 and s.peak > least for s in run)
        are_blows &= run[-1].start - run[0].start >= 2 * rate * (len(run) - 1)
        flags += [len(run) > 1 and not are_blows] * len(run)
    return flags


def is_forced(expirations: list[Expiration], breathing: list[bool], rate: float) -> list[bool]:
    """Which are attempts at a forced blow, good or bad: fast from the start, and large."""
    quiet = sorted((s.size, s.peak) for s, flag in zip(expirations, breathing, strict=True) if flag)
    usual = quiet[len(quiet) // 2] if quiet else (0.0, 0.0)
    size, peak = usual if usual[1] < 2 else (0.0, 0.0)  # rapid breathing is no yardstick

    def is_attempt(s: Expiration) -> bool:
        if s.size < max(0.2, 1.5 * size) or s.peak < max(0.35, peak):
            return False
        if len(quiet) >= 30 and (s.size < 3 * size or s.peak < 3 * peak):
            return False  # so many breaths may well hold a sigh or a cough
        if s.lateness < 0.1 and s.end - s.start > 5 * rate:  # as in severe obstruction
            return s.peak > 0.2 * s.size
        is_fast = s.peak >= max(min(1.5, 3 * peak or 1.5), 0.5 * s.size)
        return s.peak >= max(0.5, 2 * peak, 0.4 * s.size) and s.lateness <= (
            0.5 if is_fast else 0.15
        )

    flags = [not flag and is_attempt(s) for s, flag in zip(expirations, breathing, strict=True)]
    largest = max((s.size for s, flag in zip(expirations, flags, strict=True) if flag), default=0.0)
    for n, (a, b) in enumerate(pairwise(expirations)):
        # After a loop's inspiration, the chest falls back to rest by itself.
        if flags[n] and a.end < a.stop and b.size < 0.75 * a.size and b.peak < 0.5 * a.peak:
            flags[n + 1] = False
        # A sigh comes back to the resting level; a blow goes on below it.
        if breathing[n] and b.size < 4 * size and abs(b.level - a.level) < 0.25 * size:
            flags[n + 1] = False
    return [flag and s.size > 0.3 * largest for s, flag in zip(expirations, flags, strict=True)]


def _turns(volume: Floats, least: float) -> list[int]:
    """Samples of a low, a high, a low ... and a last low, each `least` from the one before."""
    is_rising = volume[1:] > volume[:-1]
    places = [0, *((is_rising[1:] != is_rising[:-1]).nonzero()[0] + 1).tolist(), len(volume) - 1]
    turns, sign, best = [0], -1.0, float(volume[0])
    for place, value in zip(places, volume[places].tolist(), strict=True):
        if sign * (value - best) > 0:
            turns[-1], best = place, value
        elif sign * (best - value) >= least:
            turns.append(place)
            sign, best = -sign, value
    return turns if len(turns) % 2 else [*turns, len(volume) - 1]


def _rests(signal: Signal, start: int, end: int) -> list[int]:
    """Where one expiration gives way to another with no inspiration seen between.

    A meter behind a valve records such a series, and so does one that the subject leaves between
    blows. The gas that follows a rest must be more than a blow's last squeeze.
    """
    second = round(signal.rate)
    volume = signal.volume[start : end + 1]
    if not second or len(volume) <= 2 * second:
        return []
    is_still = volume[second:] - volume[:-second] < STILL
    ends = (is_still[:-1] & ~is_still[1:]).nonzero()[0] + second
    if not len(ends):
        return []
    sizes = np.diff(volume[[0, *ends, -1]])
    cuts: list[int] = []
    before = float(sizes[0])
    for cut, size in zip(ends.tolist(), sizes[1:].tolist(), strict=True):
        has_hesitated = not cuts and before < 0.35 * size and before > 0.1 and cut < 5 * second
        if size > max(0.08 * before, 0.15) and not has_hesitated:
            # By then the first millilitres have left; go back to where the flow began.
            quiet = (signal.flow[start + cut - second : start + cut] <= STILL).nonzero()[0]
            cuts.append(start + cut - second + int(quiet[-1] if len(quiet) else 0))
            before = 0.0
        before += size
    return cuts


def _expiration(signal: Signal, start: int, end: int, stop: int) -> Expiration:
    volume = signal.volume[start : end + 1] - signal.volume[start]
    width = min(max(round(0.04 * signal.rate), 1), end - start)
    if not width:
        return Expiration(start, end, stop, 0.0, 0.0, 0.0, 0.0)
    flow = (volume[width:] - volume[:-width]) * (signal.rate / width)
    peak = max(float(flow.max()), 1e-9)
    lateness = float(volume[(flow >= 0.9 * peak).argmax()]) / peak
    return Expiration(
        start, end, stop, float(volume[-1]), peak, lateness, float(signal.volume[end])
    )
