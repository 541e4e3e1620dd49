"""Clock times and date-times as seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats

_DAY = 86_400  # s, by definition
_DIGITS = 10  # "0" to "9", by definition
_WIDEST = 48  # characters in a date-time; chosen
_DATE_DASHES = 3  # in and after a date, so that any more are in a time; set by the format
_MOST_DIGITS = 9  # that are read of a number, which gives nanoseconds; chosen
_MOST_MISFITS = 20  # shapes of text that are no time, before the rest are given up; chosen
_ROLLOVER = 0.9  # of a day or an hour; a clock that falls by more has begun the next; chosen
DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
# The milliseconds may follow a colon, as on Servo ventilators.
_CLOCK = re.compile(
    r"(?:(?P<a>\d{1,4})[-/.](?P<b>\d\d?)[-/.](?P<c>\d{1,4})(?:T|,?\s+|[-_]))?"
    r"(?:(?P<hour>\d{1,3})(?::|(?<=[-_]\d\d)-))?(?P<minute>\d\d?)(?(hour)[:-]|:)(?P<second>\d\d?)"
    r"(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{1,3}))?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?:Z|UTC|(?P<sign>[+-])(?P<east>\d\d):?(?P<more>\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_NAMED_DATE = re.compile(
    rf"(?:(\d\d?)[ -]{_MONTH}[ -]|{_MONTH} (\d\d?),? )(\d{{2,4}})", re.I | re.A
)
_NUMBERS = ("a", "b", "c", "hour", "minute", "second", "milli", "east", "more")


def is_clock(text: str) -> bool:
    """Whether a text is a clock time or a date-time."""
    is_possible = len(text) <= _WIDEST and (":" in text or text.count("-") > _DATE_DASHES)
    return is_possible and bool(_CLOCK.fullmatch(in_numbers(text.strip())))


def in_numbers(text: str) -> str:
    """A text with any date such as ``29-Feb-2024`` written as ``2024-2-29``."""

    def numbered(date: re.Match[str]) -> str:
        month = _MONTHS.index((date[2] or date[3]).lower()) + 1
        return f"{date[5]:0>4}-{month}-{date[1] or date[4]}"

    return _NAMED_DATE.sub(numbered, text)


def seconds(texts: Sequence[str] | NDArray[np.object_]) -> Floats:
    """Seconds from the first of some clock times or date-times; NaN where a text is neither.

    A clock without a date runs on across midnight. Dates are read day first or month first,
    whichever keeps them closer together.
    """
    if len(texts) and _NAMED_DATE.search(texts[0]):
        texts = [in_numbers(text) for text in texts]
    try:
        cells = np.array(texts, dtype=f"S{min(max(map(len, texts), default=0), _WIDEST) + 1}")
    except UnicodeEncodeError:
        return seconds([re.sub(r"\s", " ", t).encode("ascii", "replace").decode() for t in texts])
    codes = cells.view(np.uint8).reshape(len(cells), cells.itemsize)
    # Texts with their digits in the same places are read together, a place at a time.
    shapes = np.where(codes - np.uint8(48) < _DIGITS, np.uint8(48), codes).view(cells.dtype).ravel()
    clock, dates = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.int64)
    left, turn, misfits = np.arange(len(cells)), _DAY, 0
    while len(left) and misfits < _MOST_MISFITS:
        shape = shapes[left[0]].decode()
        is_alike = shapes[left] == shapes[left[0]]
        rows, left = left[is_alike], left[~is_alike]
        if match := _CLOCK.fullmatch(shape, len(shape) - len(shape.lstrip()), len(shape.rstrip())):
            clock[rows], dates[rows] = _read(codes[rows], match)
            turn = turn if match["hour"] else 3600
        else:
            misfits += 1

    if len(good := np.flatnonzero(np.isfinite(clock))):
        if dates.any():
            days = _days(dates[good])
            clock[good] += _DAY * (days - days[0])
        else:
            clock[good[1:]] += turn * np.cumsum(np.diff(clock[good]) < -_ROLLOVER * turn)
        clock -= clock[good[0]]
    return clock


def _read(codes: NDArray[np.uint8], match: re.Match[str]) -> tuple[Floats, NDArray[np.int64]]:
    """Seconds into the day, and the three numbers of the date packed into one."""

    def number(name: str) -> NDArray[np.int64]:
        start, stop = match.span(name)
        total = np.zeros(len(codes) if match[name] else 1, dtype=np.int64)
        for place in range(start, min(stop, start + _MOST_DIGITS)):
            total = 10 * total + (codes[:, place] - 48)
        return total

    a, b, c, hour, minute, second, milli, east, more = map(number, _NUMBERS)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "P" else 0)
    zone = (60 * east + more) * (-1 if match["sign"] == "-" else 1)
    fraction = number("fraction") / 10 ** min(len(match["fraction"] or ""), _MOST_DIGITS)
    clock = 60 * (60 * hour + minute - zone) + second + milli / 1000 + fraction
    return clock, (a * 100 + b) * 10_000 + c


def _days(dates: NDArray[np.int64]) -> Floats:
    """Day numbers of packed dates; NaN for all if no order of their parts makes sense."""
    known, which = np.unique(dates, return_inverse=True)
    parts = [(n // 1_000_000, n // 10_000 % 100, n % 10_000) for n in known.tolist()]
    readings = []
    for year, month, day in ((0, 1, 2), (2, 1, 0), (2, 0, 1)):
        with suppress(ValueError):
            days = [date(p[year] % 400 + 2000, p[month], p[day]).toordinal() for p in parts]
            readings.append(np.array(days, dtype=float))
    return min(readings, key=np.ptp, default=np.full(len(known), np.nan))[which]
