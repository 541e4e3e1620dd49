"""Columns without a unit: one is inferred, with a warning, only where no other could fit."""

from collections.abc import Mapping
from shlex import quote

import numpy as np

from instruments.diagnostics import note
from instruments.formats.timebase import usual_step
from instruments.formats.units import FACTORS
from twin.arrays import Floats
from twin.gases import DRY_GASES


def time_unit(values: Floats) -> str | None:
    """Lungs are sampled between a few Hz and a few kHz. Steps of 1 may be a row count."""
    step = usual_step(np.diff(values))
    return "s" if step < 0.15 else "ms" if 1.5 < step <= 100 else None


def signal_unit(name: str, values: Floats, rate: float, flow: Floats | None) -> str | None:
    """The only unit that channel `name` can be in, if there is one; `flow` is in L/s."""
    if not values.any():
        return next(iter(FACTORS[name]))  # zero in any unit
    if name == "flow" and _only_litres_per_second(values, rate):
        return "L/s"
    if name == "volume" and flow is not None:
        return _volume_unit(values, flow, rate)
    if name in DRY_GASES:
        high = np.quantile(values, 0.99)
        if high > (15 if name == "CO2" else 110):  # mmHg, perhaps, or ppm
            return None
        # In per cent, N2, O2 and CO2 would exceed 1 in any breath.
        return "fraction" if high <= 1.1 and name in ("N2", "O2", "CO2") else "%"
    return None


def assumed(name: str, header: str, unit: str, values: Floats) -> list[str]:
    """The warning that goes with an inferred unit."""
    remark = ""
    if unit == "%" and name == "CO2":
        remark = f" If it is in kPa, say so with --column CO2={header}:kPa."
    elif unit == "%" and values.max() <= 1.1:
        remark = " FRC and LCI are ratios, and do not depend on this."
    told = note(
        "unit-inferred", f"Column '{header}' states no unit, and was read as {unit}.{remark}"
    )
    return [told] if values.any() else []


def no_unit(headers: Mapping[str, str]) -> str:
    """The message for the columns, by channel, whose unit cannot be inferred."""
    listed = " and ".join(f"column '{header}'" for header in headers.values())
    fixes = " ".join(f"--column {quote(f'{n}={h}:UNIT')}" for n, h in headers.items())
    first, header = next(iter(headers.items()))
    return (
        f"{listed} state{'s' * (len(headers) == 1)} no unit; add one to the header, as in "
        f"'{header} [{next(iter(FACTORS[first]))}]', or give it with {fixes}"
    )


def _volume_unit(volume: Floats, flow: Floats, rate: float) -> str | None:
    """The unit in which the volume changes as fast as the flow says."""
    is_strong = np.abs(flow[1:]) > np.quantile(np.abs(flow), 0.9) / 2
    if not is_strong.any():
        return None
    ratio = np.median(np.abs(np.diff(volume)[is_strong] * rate / flow[1:][is_strong]))
    return next((u for u, x in FACTORS["volume"].items() if 0.5 < ratio * x < 2), None)


def _only_litres_per_second(flow: Floats, rate: float) -> bool:
    """Whether the strokes are slow and under 3 L.

    In L/min or mL/s they would be a newborn's 50 mL or less, and a newborn inspires in well
    under a second.
    """
    edges = np.r_[0, np.flatnonzero(np.diff(flow > 0)) + 1]
    volumes = np.abs(np.add.reduceat(flow, edges)) / rate
    if not volumes.any():
        return False
    durations = np.diff(edges, append=len(flow)) / rate
    large = np.quantile(volumes, 0.75, weights=volumes, method="inverted_cdf")
    brief = np.quantile(durations, 0.25, weights=volumes, method="inverted_cdf")
    return bool(0.05 < large < 3 and brief >= 1)
