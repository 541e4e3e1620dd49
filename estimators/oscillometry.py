"""Impedance from a pressure that oscillates on top of breathing."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, rfft, rfftfreq

from estimators.result import Estimate, Findings, Result
from estimators.statistics import around, student
from instruments.diagnostics import caution, note
from instruments.recording import Floats, InputError, Recording

_LOWEST = 1.8  # Hz; breathing lies below
_COHERENT = 0.9
_GROUPS = 10  # of windows, left out in turn for the intervals
_UNITS = {
    "resistance": "cmH2O·s/L",
    "compliance": "L/cmH2O",
    "inertance": "cmH2O·s²/L",
    "resonant_frequency": "Hz",
}


def analyze_oscillometry(recording: Recording) -> Result:
    """Impedance against frequency, an RIC fit and resonance, from forced oscillation."""
    recording.check_unbroken()
    flow, pressure = recording.calibrated("flow"), recording.calibrated("pressure")
    rate, found = recording.rate, Findings(warnings=recording.warnings_on("flow", "pressure"))
    if recording.duration < 4:
        raise InputError(f"oscillometry needs 4 s or more, and this is {recording.duration:.2g} s")
    hertz = forced_frequencies(pressure, rate)
    width = round(rate * np.clip(recording.duration / 8, 1, 4))
    flows, pressures = (_phasors(x, rate, hertz, width) for x in (flow, pressure))
    # Breathing disturbs the flow far more than the pressure, so only the pressure is squared.
    power, cross = np.abs(pressures) ** 2, flows * pressures.conj()
    if not np.abs(cross).sum(axis=0).all():
        raise InputError("the flow channel is flat")
    impedance = power.sum(axis=0) / cross.sum(axis=0)
    coherence = (
        np.abs(cross.sum(axis=0)) ** 2 / power.sum(axis=0) / (np.abs(flows) ** 2).sum(axis=0)
    )
    is_good = coherence >= _COHERENT
    if is_good.any() and np.mean(impedance[is_good].real < 0) > 0.5:
        raise InputError(
            "the resistance comes out negative: either the flow is reversed (see "
            "--expiration-positive), or the subject and not a loudspeaker makes this pressure"
        )
    is_good &= impedance.real > 0
    if not is_good.any():
        raise InputError(
            f"flow does not follow the oscillating pressure: coherence is {coherence.max():.2f} "
            f"at best, and must reach {_COHERENT}"
        )
    if not is_good.all():
        left = ", ".join(f"{f:.3g}" for f in hertz[~is_good][:8])
        found.warnings.append(
            note(
                "low-coherence", f"Coherence is under {_COHERENT} at {left} Hz, which is left out."
            )
        )

    weights = coherence / (1 - coherence).clip(1e-4) / np.abs(impedance) ** 2

    def fitted(windows: Floats) -> dict[str, float]:
        z = (windows @ power) / (windows @ cross)
        return fit_ric(hertz[is_good], z[is_good], weights[is_good])

    values, count = fitted(np.ones(len(power))), min(_GROUPS, len(power))
    group = np.arange(len(power)) * count // len(power)
    others = [fitted(1.0 * (group != n)) for n in range(count)]
    for name, unit in _UNITS.items():
        spread = np.std([other.get(name, np.nan) for other in others]) * np.sqrt(count - 1)
        if name not in values:
            few = is_good.sum() < 2
            found.withhold((name,), "it takes two frequencies" if few else "its fit is negative")
        elif not np.isfinite(spread) or 3 * spread > values[name]:
            found.withhold((name,), "it is too small a part of the impedance at these frequencies")
        else:
            found.estimates[name] = around(values[name], student(count - 1) * spread, unit)
    lowest = int(is_good.argmax())
    sampled = two_sample_impedance(flow, pressure, rate, hertz[lowest])
    for method, z in (("lowest", impedance[lowest]), ("power", sampled)):
        for name, part in (("resistance", z.real), ("reactance", z.imag)):
            found.estimates[f"{name}_{method}"] = Estimate(part, _UNITS["resistance"])
    _warn_of_misfit(found, hertz[is_good], impedance[is_good])
    found.details["frequencies"] = hertz[is_good].round(3).tolist()
    found.curves["impedance"] = table = pd.DataFrame(
        {
            "frequency [Hz]": hertz,
            "resistance [cmH2O·s/L]": impedance.real,
            "reactance [cmH2O·s/L]": impedance.imag,
            "coherence": coherence,
            "used": is_good,
        }
    )
    return found.result("oscillometry", table)


def forced_frequencies(pressure: Floats, rate: float) -> Floats:
    """The frequencies [Hz] at which the pressure is strong, at least 0.9 Hz apart."""
    length = 4 * len(pressure)
    spectrum = np.abs(rfft((pressure - pressure.mean()) * np.hanning(len(pressure)), length))
    hertz = rfftfreq(length, 1 / rate)
    is_peak = (spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1))
    peaks = np.flatnonzero(is_peak & (hertz > _LOWEST) & (hertz < min(0.45 * rate, 100)))
    if not len(peaks) or spectrum[peaks].max() < 0.002 * len(pressure) / 4:
        raise InputError(f"the pressure channel is flat above {_LOWEST:g} Hz: nothing is forced")
    peaks = peaks[spectrum[peaks] > 0.15 * spectrum[peaks].max()]
    kept: list[float] = []
    for n in peaks[np.argsort(-spectrum[peaks])][:2000]:
        if all(abs(hertz[n] - other) > 0.9 for other in kept):
            a, b, c = np.log(spectrum[n - 1 : n + 2] + 1e-300)
            kept.append(hertz[n] + hertz[1] * (a - c) / (2 * (a - 2 * b + c)))
    return np.sort(kept)


def fit_ric(hertz: Floats, impedance: Floats, weights: Floats) -> dict[str, float]:
    """``Z = R + j (w I - 1 / (w C))``, by weighted least squares. What is negative is left out."""
    found = {"resistance": float(np.average(impedance.real, weights=weights))}
    if len(hertz) < 2:
        return found
    omega, root = 2 * np.pi * hertz, np.sqrt(weights)
    terms = np.transpose([omega * root, -root / omega])
    inertance, elastance = np.linalg.lstsq(terms, impedance.imag * root)[0]
    if elastance > 0:
        found["compliance"] = 1 / elastance
    if inertance > 0:
        found["inertance"] = inertance
    if len(found) == 3:
        found["resonant_frequency"] = np.sqrt(elastance / inertance) / (2 * np.pi)
    return found


def two_sample_impedance(flow: Floats, pressure: Floats, rate: float, hertz: float) -> complex:
    """Hughes's B.6 and B.7: power at an eighth and at three eighths of each cycle of pressure."""
    finer = int(np.ceil(64 * hertz / rate))
    band = np.exp(-0.5 * ((rfftfreq(len(flow), 1 / rate) - hertz) / 0.25) ** 2)
    taper = np.hanning(len(flow))
    flow, pressure = (irfft(rfft(x * taper) * band, finer * len(x)) for x in (flow, pressure))
    at = np.flatnonzero((pressure[:-1] < 0) & (pressure[1:] >= 0))
    starts = at - pressure[at] / (pressure[at + 1] - pressure[at])
    period, samples = finer * rate / hertz, np.arange(len(flow))
    early, late = (np.interp(starts + period * s, samples, flow * pressure) for s in (1 / 8, 3 / 8))
    mean_square = flow @ flow / period
    return complex((late + early).sum(), (late - early).sum()) / (2 * float(mean_square))


def _phasors(signal: Floats, rate: float, hertz: Floats, width: int) -> Floats:
    """Window by frequency. Differences flatten breathing's spectrum, and cancel in a ratio."""
    windows = sliding_window_view(np.diff(signal, 2), width)[:: width // 2]
    turns = np.exp(-2j * np.pi * np.arange(width)[:, None] * hertz / rate)
    return windows @ (np.hanning(width)[:, None] * turns)


def _warn_of_misfit(found: Findings, hertz: Floats, impedance: Floats) -> None:
    if "resonant_frequency" in found.estimates:
        resonance = found.estimates["resonant_frequency"].value
        if not hertz[0] <= resonance <= hertz[-1]:
            found.warnings.append(
                caution(
                    "resonance-inferred",
                    "Resonance lies outside the forced frequencies; it is inferred.",
                    "resonant_frequency",
                )
            )
    if len(hertz) > 2 and np.std(impedance.real) > 0.1 * np.mean(impedance.real):
        found.warnings.append(
            caution(
                "poor-fit",
                f"Resistance goes from {impedance.real[0]:.3g} at {hertz[0]:.3g} Hz to "
                f"{impedance.real[-1]:.3g} at {hertz[-1]:.3g} Hz, which one RIC lung cannot do.",
                _UNITS,
            )
        )
