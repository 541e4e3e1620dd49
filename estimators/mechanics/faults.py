"""What makes a ventilator's signals, or single breaths of them, unfit for a passive model."""

from collections.abc import Mapping

import numpy as np

from estimators.mechanics.motion import Moments
from estimators.signals.clipping import is_pinned
from instruments.diagnostics import Diagnostic, caution, note
from instruments.recording import Flags, Floats, InputError

_OF_THE_LUNG = (
    "resistance*",
    "compliance*",
    "rohrer_*",
    "inertance",
    "*time_constant",
    "alveolar_pressure",
    "intrinsic_peep",
    "trapping",
)
_FLAT = 0.2  # cmH2O from low to high
_SHORTEST_LOSS = 3.0  # s


def is_flat(pressure: Floats, rate: float) -> bool:
    """Whether the pressure does nothing but show noise or drift."""
    width = max(round(rate / 10), 1)
    means = pressure[: len(pressure) // width * width].reshape(-1, width).mean(axis=1)
    noise = 1.05 * np.median(np.abs(np.diff(pressure[:20_000]))) / np.sqrt(width)
    changes = np.abs(means[3:] - means[:-3])
    return not len(changes) or np.quantile(changes, 0.99) < max(_FLAT, 6 * noise)


def losses_of_pressure(pressure: Floats, rate: float) -> list[tuple[int, int]]:
    """Stretches of samples in which the pressure stays near zero for longer than two breaths."""
    low, high = np.quantile(pressure[:: max(len(pressure) // 20_000, 1)], (0.5, 0.97))
    is_low = np.abs(pressure) < max(0.15 * high, min(0.5 * low, 0.3 * high))
    edges = np.flatnonzero(np.diff(is_low, prepend=False, append=False))
    first, stop = edges[::2], edges[1::2]
    # Without PEEP, every expiration is such a stretch; with it, none is.
    usual = stop - first
    usual = usual[usual > 0.1 * rate]
    least = max(_SHORTEST_LOSS * rate, 3 * np.median(usual) if len(usual) > 3 else 0)
    if len(usual) <= 3 and is_low.mean() > 0.4 and usual.max(initial=0) < 10 * rate:
        return []
    return [(int(a), int(b)) for a, b in zip(first, stop, strict=True) if b - a > least]


def check_signals(flow: Floats, pressure: Floats) -> list[Diagnostic]:
    """Warnings on the sensors' range and units. A flow without a sign is refused."""
    if flow.min() > -0.03 * flow.max() and flow.min() < 0.1 * flow.max():
        raise InputError(
            "the flow is never expiratory. If the meter is blind to direction, pass its signal "
            "through lungtwin.recover_direction"
        )
    flow, pressure, found = flow[:20_000], pressure[:20_000], []
    for name, signal, may_be_level in (
        ("expiratory flow", -flow, False),
        ("inspiratory flow", flow, True),
        ("pressure", pressure, True),
    ):
        if is_pinned(signal, 0.005 * len(signal), may_be_level=may_be_level):
            found.append(
                caution(
                    "signal-clipped",
                    f"Possible saturation: {name} stands still at its peak, which biases R and C.",
                    (*_OF_THE_LUNG, "peak_pressure" if name == "pressure" else "*_volume"),
                )
            )
    if (peak := np.quantile(pressure, 0.99)) > 150:
        found.append(
            caution(
                "implausible-unit", f"No lung bears a pressure of {peak:.0f} cmH2O; check its unit."
            )
        )
    return found


def lag_of_pressure(moments: Moments) -> list[str]:
    """A warning if pressure trails flow. That looks like a negative inertance, of R times the lag.

    A lag of flow looks like a true inertance, and cannot be told from one.
    """
    plain, full = moments.fit(0, 1), moments.fit(0, 1, 2)
    elastance, resistance, inertance = np.median(full.coefficients[:, :3], axis=0)
    if min(elastance, resistance) <= 0 or np.median(full.misfit) > 0.7 * np.median(plain.misfit):
        return []
    lag = -inertance / resistance
    if (bias := lag * elastance / resistance) < 0.02:
        return []
    return [
        caution(
            "pressure-lags",
            f"Pressure seems to lag the flow by {1000 * lag:.0f} ms, which would lower the "
            f"resistance by {100 * bias:.0f} % or more.",
            ("resistance*", "rohrer_*", "time_constant", "inertance"),
        )
    ]


def check_sign(table: Mapping[str, Floats], elastance: Floats) -> None:
    """Refuse a flow that fills the lung while the pressure falls, breath after breath."""
    recoil = elastance * table["inspired_volume"]
    swing = table["peak_pressure"] - table["mean_pressure"]
    if np.mean((recoil < -0.2 * swing) & (swing > 0.5)) > 0.6:
        raise InputError(
            "the flow is reversed: pressure falls as the lung fills. If the file counts "
            "expiration as positive, add --expiration-positive; if you gave that, drop it"
        )


def shows_effort(table: Mapping[str, Floats]) -> Flags:
    """Breaths that a passive lung would not have made.

    The muscles add a pressure that the model lacks. It shows as a misfit, as a dip before the
    ventilator responds, or as a resistance or compliance that is not positive.
    """
    misfit = table["unexplained"]
    few, usual = np.quantile(misfit, (0.05, 0.125))
    # If only a few breaths are passive, they stand far apart from the rest.
    is_active = (misfit > max(2.5 * (few if few < usual / 4 else usual), 0.02)) | (misfit > 0.25)
    is_active |= ~((table["elastance"] > 0) & (table["resistance"] > 0))
    swing = table["peak_pressure"] - table["peep"]
    return is_active | (table["dip"] > np.maximum(0.5, 0.03 * swing))


def doubts(table: Mapping[str, Floats], rate: float) -> list[str]:
    """Warnings on the values of passive breaths."""
    names = ("misfit", "trapping", "intrinsic_peep", "offset", "alveolar_pressure")
    misfit, trapping, intrinsic, empty, full = (np.median(table[name]) for name in names)
    tau = np.median(table["resistance"] / table["elastance"])
    found: list[str] = []
    if np.median(table["elastance"]) < 3:
        message = "The compliance is beyond any lung's; check the units of pressure and flow."
        found.append(caution("implausible-unit", message))
    if misfit > 0.12:
        message = (
            f"One resistance and compliance leave {100 * misfit:.0f} % of the pressure unexplained "
            "(SD over SD): the lung is not linear, or is not quite passive."
        )
        found.append(caution("poor-fit", message, _OF_THE_LUNG))
    if trapping > 0.1:
        message = (
            f"Gas trapping: an intrinsic PEEP of {intrinsic:.1f} cmH2O remains when the next "
            "breath begins."
        )
        found.append(note("gas-trapping", message))
    if tau < max(0.02, 3 / rate):
        message = (
            f"A time constant of {1000 * tau:.0f} ms is too short for this sampling rate or for "
            "most sensors; the resistance is uncertain."
        )
        found.append(
            caution("short-time-constant", message, ("resistance*", "rohrer_*", "*time_constant"))
        )
    if full - empty < 0.1 * np.median(table["peak_pressure"] - table["peep"]):
        message = (
            f"A breath adds only {full - empty:.2g} cmH2O of recoil; the compliance is uncertain."
        )
        found.append(caution("little-recoil", message, ("compliance*", "time_constant")))
    return found
