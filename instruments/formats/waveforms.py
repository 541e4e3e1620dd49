"""Channels that each keep their own time, brought to one rate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from instruments.diagnostics import note
from instruments.formats import cells, timebase
from instruments.formats.headers import assign
from instruments.formats.holes import filled
from instruments.formats.source import Options
from instruments.formats.tables import from_table
from instruments.recording import Recording
from twin.arrays import Floats
from twin.errors import InputError

MOST_VALUES = 500_000_000  # 4 GB; a day of 50 channels at 100 Hz; chosen
_HEADROOM = 10  # times under that limit, or only the channels of breathing are read; chosen
_TRIM_UNTOLD = 3  # samples that a channel may lose without a warning; chosen
_END_SLACK = 2.5  # samples by which a channel may fall short of the others at either end; chosen
_SLOWER = 1.0001  # times the fastest channel's step, beyond which a rate differs; chosen
_TIMES_SAMPLED = 10_000  # at the start, which show a channel's step; chosen


class Waveform(NamedTuple):
    """One channel, named by a header such as ``Flow [L/s]``."""

    values: cells.Column
    time: Floats  # s


def check_values(count: float) -> None:
    """Refuse more values than memory can be expected to hold."""
    if count > MOST_VALUES:
        raise InputError(
            f"too large: the limit is {MOST_VALUES:,} values in all; split it, or export less"
        )


def merged(
    waveforms: Sequence[Waveform],
    options: Options,
    metadata: Mapping[str, Any] | None = None,
    warnings: Sequence[str] = (),
) -> Recording:
    """A recording at the fastest rate, for as long as all the standard channels last."""
    waveforms = [wave for wave in waveforms if len(wave.time) > 1 and wave.values.notna().any()]
    if not waveforms:
        raise InputError("no channel holds two or more samples")
    if "time" in options.columns:
        raise InputError("the channels carry their own times: drop --column time")
    time, told = waveforms[0].time, list(warnings)
    if all(wave.time is time or np.array_equal(wave.time, time) for wave in waveforms):
        columns = [wave.values for wave in waveforms]
    else:
        time, columns = _resampled(waveforms, options, told)
    stamps = pd.Series(time, columns[0].index, name="time [s]")
    table = pd.concat([*columns, stamps], axis=1)
    timed = replace(options, columns={**options.columns, "time": str(table.shape[1])})
    return from_table(table, timed, metadata, told)


def _resampled(
    waveforms: list[Waveform], options: Options, told: list[str]
) -> tuple[Floats, list[cells.Column]]:
    assigned = assign([str(wave.values.name) for wave in waveforms], options.columns)
    needed = [waveforms[position] for position, _ in assigned.values()]
    needed = needed or [max(waveforms, key=lambda wave: wave.time[-1] - wave.time[0])]
    start = max(wave.time[0] for wave in needed)
    stop = min(wave.time[-1] + _step(wave) for wave in needed)
    if stop <= start:
        raise InputError("the channels were not recorded at the same time; choose with --column")
    if any(
        wave.time[-1] - wave.time[0] > stop - start + _TRIM_UNTOLD * _step(wave) for wave in needed
    ):
        told.append(
            note(
                "channels-trimmed",
                f"The channels differ in length; only the {stop - start:.4g} s they share is used.",
            )
        )

    kept = []
    for wave in waveforms:
        slack = _END_SLACK * _step(wave)
        if wave.time[0] - slack <= start and stop <= wave.time[-1] + slack:
            kept.append(wave)
        else:
            told.append(
                note(
                    "channel-left-out",
                    f"Channel '{wave.values.name}' covers another time, and was left out.",
                )
            )
    fastest = min(kept, key=_step)
    if (stop - start) / _step(fastest) * len(kept) > MOST_VALUES / _HEADROOM and len(kept) > len(
        needed
    ):
        kept, fastest = needed, min(needed, key=_step)
        told.append(
            note(
                "channel-left-out",
                "The file is large, so only the channels of breathing were read.",
            )
        )
    check_values((stop - start) / _step(fastest) * len(kept))

    # The fastest channel's own times, so that its gaps are seen and its values stay as they are.
    edge = _step(fastest) / 2
    time = fastest.time[(fastest.time > start - edge) & (fastest.time < stop - edge)]
    columns, slower = [], []
    for wave in kept:
        if wave is not fastest:
            _check_unbroken(wave, fastest)
        values, repairs = filled(wave.values, cells.numbers(wave.values), wave.time)
        told += repairs
        columns.append(pd.Series(np.interp(time, wave.time, values), name=wave.values.name))
        if _step(wave) > _SLOWER * _step(fastest):
            slower.append(f"'{wave.values.name}' ({1 / _step(wave):.4g} Hz)")
    if slower:
        rate = 1 / _step(fastest)
        told.append(
            note(
                "resampled",
                f"The rates differ, so these were resampled at {rate:.4g} Hz: {', '.join(slower)}.",
            )
        )
    _check_forward(fastest)
    return time, columns


def _step(wave: Waveform) -> float:
    return timebase.usual_step(np.diff(wave.time[:_TIMES_SAMPLED])) or 1.0


def _check_forward(wave: Waveform) -> None:
    if (is_back := np.diff(wave.time) <= 0).any():
        where = cells.place(wave.values, int(np.argmax(is_back)) + 1)
        raise InputError(f"{where}: the time of '{wave.values.name}' does not advance")


def _check_unbroken(wave: Waveform, fastest: Waveform) -> None:
    """Refuse a long gap in one channel alone. One in all of them is for ``--segment``."""
    _check_forward(wave)
    rows = list(timebase.find_breaks(wave.time, partial(cells.place, wave.values)))
    for row in rows:
        before, after = wave.time[row - 1] + 2 * _step(wave), wave.time[row] - 2 * _step(wave)
        if np.diff(np.searchsorted(fastest.time, [before, after]))[0] > 0:
            raise InputError(
                f"{cells.place(wave.values, row)}: '{wave.values.name}' stops for "
                f"{wave.time[row] - wave.time[row - 1]:.4g} s, which is too long to bridge"
            )
