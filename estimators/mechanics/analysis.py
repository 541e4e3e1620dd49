"""The mechanics of a ventilated lung, breath by breath and overall."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from estimators.mechanics import classical, faults, imbalance
from estimators.mechanics.cycles import Cycles
from estimators.mechanics.motion import MODELS, Moments, fit_motion, motion_moments, supported_model
from estimators.result import Estimate, Findings, Result
from estimators.signals.breaths import Breaths, find_breaths
from estimators.statistics import median_of_breaths
from instruments.diagnostics import caution, note
from instruments.recording import Flags, Floats, InputError, Recording, suggest

_R, _C, _P = "cmH2O·s/L", "L/cmH2O", "cmH2O"
_PASSIVE = {
    "resistance": _R,
    "compliance": _C,
    "inertance": "cmH2O·s²/L",
    "rohrer_k1": _R,
    "rohrer_k2": "cmH2O·s²/L²",
    "time_constant": "s",
    "expiratory_time_constant": "s",
    "work_per_litre": "J/L",
    "inspiratory_work_per_litre": "J/L",
    "alveolar_pressure": _P,
    "plateau_pressure": _P,
    "intrinsic_peep": _P,
    "trapping": "",
}
_SHOWN = {"peep": _P, "peak_pressure": _P, "mean_pressure": _P}
METHODS = {
    "least-squares": ("resistance", "compliance"),
    **{m: (f"resistance_{m}", f"compliance_{m}") for m in ("power", "sampling", "loop")},
    "iso-volume": ("resistance_iso_volume", "compliance_sampling"),
    "interrupter": ("resistance_interrupter", "compliance_interrupter"),
}
_OTHERS = {k: (_R, _C)[n] for pair in list(METHODS.values())[1:] for n, k in enumerate(pair)}
_UNITS = _PASSIVE | _SHOWN | _OTHERS | {"misfit": ""}
_SIGNED = ("rohrer_k1", "intrinsic_peep", "trapping", "alveolar_pressure", "plateau_pressure")
_OF_VOLUME = ("resistance*", "compliance*", "*time_constant", "*_volume", "minute_ventilation")

_EARLY = np.linspace(0, 0.3, 16)  # shares of an inspiration, where effort shows as a dip; chosen
_RESOLUTION = 1e-4  # relative; chosen as about what sampling at 200 Hz costs a perfect fit
_DISCONNECTION_MARGIN = 0.2  # s on either side; chosen
_LEAST_PASSIVE = 0.1  # of the connected breaths, to give R and C; chosen
_MOSTLY_PASSIVE = 0.5  # of all breaths, to trust the cause of an imbalance; chosen
_MOST_LEAK = 0.1  # of the inspired volume; chosen

# Bounds on the work and the output.
_PIECE = 40_000  # samples worked on at once; chosen to bound the memory and stay in the cache
_CAUSE_BREATHS = 20  # around the largest imbalance, which show its cause; chosen
_LAG_BREATHS = 200  # in which a lag of pressure is sought; chosen
_MOST_LISTED = 5  # disconnections in a warning; chosen


def analyze_mechanics(
    recording: Recording,
    *,
    method: str = "least-squares",
    model: str = "auto",
    added_resistance: float | None = None,
) -> Result:
    """Resistance, compliance, work, PEEP and trapping of a ventilated lung, as medians of breaths.

    Parameters
    ----------
    recording
        ``flow`` [L/s], with inspiration positive, and ``pressure`` [cmH2O] at the airway opening.
    method
        Which gives ``resistance`` and ``compliance``: ``"least-squares"``, ``"power"``,
        ``"sampling"``, ``"loop"``, ``"iso-volume"`` or ``"interrupter"``. All are reported.
    model
        For least squares: ``"rc"``, ``"ric"`` (with inertance), ``"rc-rohrer"``, ``"ric-rohrer"``
        (with turbulence), or ``"auto"`` to add a term only where the data support it.
    added_resistance
        A known resistance [cmH2O s/L] through which a part of the breaths were taken.

    Returns
    -------
    Result
        Chiefly ``resistance`` [cmH2O s/L], ``compliance`` [L/cmH2O], ``time_constant`` [s],
        ``work_per_litre`` [J/L], ``intrinsic_peep`` [cmH2O] and ``trapping``, from the passive
        breaths; and ``peep`` and ``peak_pressure`` [cmH2O], ``tidal_volume`` [L] and ``leak``,
        from those with effort too. The table has a row for each breath.
    """
    for name, given, known in (
        ("method", method, METHODS),
        ("model", model, ("auto", *MODELS)),
    ):
        if given not in known:
            raise InputError(f"'{given}' is not a {name} for mechanics; {suggest(given, known)}")
    added = added_resistance or recording.metadata.get("added_resistance", 0.0)
    if not added >= 0:
        raise InputError("the added resistance must be positive")
    recording.check_unbroken()
    flow, pressure = recording.calibrated("flow"), recording.calibrated("pressure")
    rate, found = recording.rate, Findings(warnings=recording.warnings_on("flow", "pressure"))
    found.warnings += faults.check_signals(flow, pressure)
    is_flat = faults.is_flat(pressure, rate)
    losses = [] if is_flat else faults.losses_of_pressure(pressure, rate)
    if losses:
        flow = flow.copy()
        for a, b in losses:
            flow[a:b] = 0.0
        spans = ", ".join(f"{a / rate:.0f} to {b / rate:.0f} s" for a, b in losses[:_MOST_LISTED])
        found.warnings.append(
            note(
                "disconnection",
                f"Possible disconnection: there is no pressure from {spans}"
                f"{' and later' * (len(losses) > _MOST_LISTED)}. Those breaths are left out.",
            )
        )
    breaths = find_breaths(flow, rate)
    is_connected = np.ones(len(breaths), dtype=bool)
    for a, b in losses:
        margin = _DISCONNECTION_MARGIN * rate
        is_connected &= (breaths.end < a - margin) | (breaths.start > b + margin)
    if not is_connected.any():
        raise InputError("there is a disconnection, and no whole breath outside it")

    with np.errstate(divide="ignore", invalid="ignore"):
        table, cause = _measured(flow, pressure, breaths)
        moments = Moments(*(table[name] for name in Moments._fields))
        if not is_flat:
            faults.check_sign(table, moments.fit(0, 1).coefficients[:, 0])
        model = supported_model(moments) if model == "auto" else model
        table |= fit_motion(moments, model)
        table["alveolar_pressure"] = table["offset"] + table["elastance"] * table["filled"]
        table["intrinsic_peep"] = table["offset"] - table["peep"]
        table["trapping"] = table["intrinsic_peep"] / (table["alveolar_pressure"] - table["peep"])
    is_active = faults.shows_effort(table)
    is_passive = is_connected & ~is_active & (not is_flat)
    found.details |= {"method": method, "model": model, "breaths": len(breaths)}
    found.details |= {"passive_breaths": int(is_passive.sum()), "imbalance": cause}
    if method != "least-squares":
        table |= {f"{k}_least_squares": table[k] for k in ("resistance", "compliance")}
        table["resistance"], table["compliance"] = (table[k] for k in METHODS[method])
    with np.errstate(invalid="ignore"):  # a flat pressure gives zero times infinity
        table["time_constant"] = table["resistance"] * table["compliance"]

    _summarise_passive(found, table, is_passive, is_connected, is_flat)
    if is_passive.any():
        found.warnings += faults.doubts({k: v[is_passive] for k, v in table.items()}, rate)
        found.warnings += faults.lag_of_pressure(
            Moments(*(x[is_passive][:_LAG_BREATHS] for x in moments))
        )
    if added and is_passive.any():
        _add_two_runs(found, table, is_passive, added)
    is_sure = is_passive.mean() > _MOSTLY_PASSIVE
    _summarise_ventilation(found, table, is_connected, is_flat, cause, is_sure)
    return found.result("mechanics", _rows(table, breaths, is_active, is_connected, is_flat))


def _measured(flow: Floats, pressure: Floats, breaths: Breaths) -> tuple[dict[str, Floats], str]:
    """Every method's values for each breath, and the cause of any imbalance in volume."""
    edges, rate = breaths.edges, breaths.rate
    inspired, expired = breaths.volumes(flow)
    lost = imbalance.lost_volume(inspired, expired)
    first = int(
        np.clip(np.abs(lost).argmax() - _CAUSE_BREATHS // 2, 0, max(len(lost) - _CAUSE_BREATHS, 0))
    )
    sample = Cycles.cut(flow, pressure, edges[2 * first : 2 * first + 2 * _CAUSE_BREATHS + 1], rate)
    cause = imbalance.likeliest_cause(
        imbalance.without_drift(sample), lost[first : first + _CAUSE_BREATHS]
    )
    step = max(int(_PIECE / np.median(np.diff(breaths.start, append=edges[-1]))), 1)
    pieces = []
    for n in range(0, len(breaths), step):
        given = Cycles.cut(flow, pressure, edges[2 * n : 2 * (n + step) + 1], rate)
        given = imbalance.without_drift(given)
        cycles = imbalance.balanced(given, lost[n : n + step], cause)
        piece = given.ventilation() | motion_moments(cycles)._asdict()
        for method in classical.METHODS:
            piece |= method(cycles)
        piece["filled"] = cycles.strokes[0]
        # Muscles pull the pressure under PEEP as gas starts to come in.
        early = given.start[:, None] + ((given.turn - given.start)[:, None] * _EARLY).astype(int)
        piece["dip"] = given.peep - given.pressure[early].min(axis=1)
        pieces.append(piece)
    return {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}, cause


def _summarise_passive(
    found: Findings, table: Mapping[str, Floats], is_passive: Flags, is_connected: Flags, flat: bool
) -> None:
    passive, total = int(is_passive.sum()), int(is_connected.sum())
    if flat or passive < _LEAST_PASSIVE * total:
        reason = (
            "the pressure channel is flat; check its line and sensor"
            if flat
            else f"{total - passive} of {total} breaths show the subject's effort, or a pressure "
            "that does not drive the flow"
        )
        found.warnings.append(note("estimates-withheld", f"No resistance or compliance: {reason}."))
        found.withhold(("resistance", "compliance", "time_constant", "work_per_litre"), reason)
        is_passive[:] = False
        return
    if passive < total:
        found.warnings.append(
            note(
                "effort",
                f"Patient effort, or another disturbance, in {total - passive} of {total} breaths. "
                "They are left out of the passive mechanics.",
            )
        )
    fitted = {f"{k}_least_squares": _PASSIVE[k] for k in ("resistance", "compliance")}
    for name, unit in (_PASSIVE | fitted | _OTHERS).items():
        if name not in table:
            continue
        values = table[name][is_passive]
        values = values[np.isfinite(values)]
        if len(values) < passive / 2:
            if name in METHODS["least-squares"] or name == "time_constant":
                found.withhold((name,), "this method needs a pause at the end of inspiration")
        elif name not in _SIGNED and np.median(values) <= 0:
            found.withhold((name,), "it comes out negative, so the method does not fit this lung")
        else:
            found.estimates[name] = median_of_breaths(values, unit, _RESOLUTION)


def _add_two_runs(
    found: Findings, table: Mapping[str, Floats], is_passive: Flags, added: float
) -> None:
    names = ("resistance_added", "compliance_added")
    values = classical.by_added_resistance(
        table["expiratory_time_constant"][is_passive], table["valve_resistance"][is_passive], added
    )
    if values is None or not min(values) > 0:
        found.withhold(names, "the expirations do not fall into a faster and a slower group")
    else:
        found.estimates |= dict(zip(names, map(Estimate, values, (_R, _C)), strict=True))


def _summarise_ventilation(
    found: Findings,
    table: Mapping[str, Floats],
    kept: Flags,
    is_flat: bool,
    cause: str,
    is_sure: bool,
) -> None:
    inspired, expired = table["inspired_volume"][kept], table["expired_volume"][kept]
    duration = (table["inspiratory_time"] + table["expiratory_time"])[kept]
    leak = median_of_breaths(1 - expired / inspired.clip(1e-9))
    if cause == "offset" and is_sure:  # which only passive breaths can show
        offset = np.median((inspired - expired) / duration)
        inspired = inspired - offset * table["inspiratory_time"][kept]
        expired = expired + offset * table["expiratory_time"][kept]
    whole = slice(max(len(duration) - 1, 1))  # the last breath may lack its slow end
    shown = {
        "tidal_volume": median_of_breaths(inspired, "L"),
        "expired_volume": median_of_breaths(expired, "L"),
        "respiratory_rate": median_of_breaths(60 / duration, "1/min"),
        "minute_ventilation": Estimate(60 * expired[whole].sum() / duration[whole].sum(), "L/min"),
        "leak": leak,
    }
    if shown["expired_volume"].value <= 0:
        lost = ("expired_volume", "minute_ventilation", "leak")
        shown = {name: value for name, value in shown.items() if name not in lost}
        found.withhold(lost, "the leak is so large that gas flows inwards even in expiration")
        found.warnings.append(
            caution("leak", f"Possible leak: {found.withheld['leak']}.", _OF_VOLUME)
        )
    if is_flat:
        found.withhold(("peep",), found.withheld["resistance"])
    else:
        shown |= {k: median_of_breaths(table[k][kept], unit) for k, unit in _SHOWN.items()}
    first = {k: v for k, v in found.estimates.items() if k in _PASSIVE}
    found.estimates = first | shown | found.estimates
    # PEEP is read a little before expiration ends, and the breaths' scatter says nothing of that.
    for name in found.estimates.keys() & {"peep", "intrinsic_peep", "trapping"}:
        found.estimates[name] = Estimate(found.estimates[name].value, _UNITS[name])
    if "leak" in shown and abs(share := leak.value) > _MOST_LEAK:
        taken = {"offset": "an offset of flow", "gain": "a difference of gain", "leak": "a leak"}
        found.warnings.append(
            caution(
                "volume-imbalance",
                f"Possible leak: {100 * abs(share):.0f} % {'less' if share > 0 else 'more'} is "
                "expired than inspired."
                + (f" The fit treats it as {taken[cause]}." if cause in taken else ""),
                _OF_VOLUME,
            )
        )


def _rows(
    table: Mapping[str, Floats], breaths: Breaths, is_active: Flags, kept: Flags, is_flat: bool
) -> pd.DataFrame:
    state = np.where(~kept, "disconnected", np.where(is_active, "effort", "passive"))
    state = np.full(len(kept), "no pressure") if is_flat else state
    columns = {"breath": np.arange(1, len(breaths) + 1), "start [s]": breaths.start / breaths.rate}
    for name in ("inspiratory_time", "expiratory_time", "inspired_volume", "expired_volume"):
        columns[f"{name} [{'s' if name.endswith('time') else 'L'}]"] = table[name]
    for name, unit in _UNITS.items():
        if name in table:
            is_known = (state == "passive") & ((table[name] > 0) | (name in _SIGNED))
            is_known |= name in _SHOWN or name == "misfit"
            heading = f"{name} [{unit}]" if unit else name
            columns[heading] = np.where(is_known & np.isfinite(table[name]), table[name], np.nan)
    return pd.DataFrame(columns | {"state": state})
