"""Impedance from a pressure that oscillates on top of breathing."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, rfft, rfftfreq

from estimators.result import Estimate, Findings, Result
from estimators.statistics import around, student
from instruments.diagnostics import caution, note
from instruments.recording import Floats, InputError, Recording

# Finding the forced frequencies.
_LOWEST = 1.8  # Hz; breathing lies below; chosen
_HIGHEST, _HIGHEST_OF_RATE = 100, 0.45  # Hz, and as a share of the sampling rate; chosen
_ZERO_PADDING = 4  # times the signal's length; chosen
_LEAST_AMPLITUDE = 0.002  # cmH2O, of the strongest peak; chosen
_HANN_DIVISOR = 4  # a sinewave peaks at its amplitude times its samples, over this; exact
_WEAKEST_PEAK = 0.15  # of the strongest; chosen
_MOST_PEAKS = 2000  # that are examined; chosen
_LEAST_SPACING = 0.9  # Hz; chosen

# Measuring the impedance.
_SHORTEST_RECORDING = 4  # s; chosen
_WINDOWS = 8  # window lengths to a recording; chosen
_WINDOW_LENGTHS = (1, 4)  # s, the shortest and the longest; chosen
_COHERENT = 0.9  # the least coherence of a frequency that is used; chosen
_LEAST_INCOHERENCE = 1e-4  # 1 - coherence; it caps the weight of a frequency; chosen
_GROUPS = 10  # of windows, left out in turn for the intervals; chosen
_SAMPLES_PER_CYCLE = 64  # at least, for the two-sample method; chosen
_BAND_SD = 0.25  # Hz, of that method's Gaussian filter; chosen

# Judging the fit.
_MOST_NEGATIVE = 0.5  # share of the coherent frequencies with a negative resistance; chosen
_RESOLVED_SDS = 3  # standard errors by which a fitted value must exceed zero; chosen
_MOST_RESISTANCE_CV = 0.1  # SD across frequencies, over the mean; chosen
_MOST_LISTED = 8  # frequencies in a warning; chosen

_UNITS = {
    "resistance": "cmH2O·s/L",
    "compliance": "L/cmH2O",
    "inertance": "cmH2O·s²/L",
    "resonant_frequency": "Hz",
}


def analyze_oscillometry(recording: Recording) -> Result:
    """Impedance against frequency, an RIC fit and resonance, from forced oscillation.

    Parameters
    ----------
    recording
        4 s or more of ``flow`` [L/s, inspiration positive] and ``pressure`` [cmH2O]. The forced
        frequencies are found in the pressure, from 1.8 Hz up; those with a coherence under 0.9 are
        left out.

    Returns
    -------
    Result
        The fit's ``resistance`` [cmH2O·s/L] and, from two frequencies or more, ``compliance``
        [L/cmH2O], ``inertance`` [cmH2O·s²/L] and ``resonant_frequency`` [Hz]. At the lowest
        frequency, ``resistance_lowest`` and ``reactance_lowest`` [cmH2O·s/L], and the same from two
        samples of power a cycle, ``resistance_power`` and ``reactance_power``.
        ``curves["impedance"]`` has a row for each frequency.
    """
    recording.check_unbroken()
    flow, pressure = recording.calibrated("flow"), recording.calibrated("pressure")
    rate, found = recording.rate, Findings(warnings=recording.warnings_on("flow", "pressure"))
    if recording.duration < _SHORTEST_RECORDING:
        raise InputError(
            f"oscillometry needs {_SHORTEST_RECORDING} s or more, "
            f"and this is {recording.duration:.2g} s"
        )
    hertz = forced_frequencies(pressure, rate)
    width = round(rate * np.clip(recording.duration / _WINDOWS, *_WINDOW_LENGTHS))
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
    if is_good.any() and np.mean(impedance[is_good].real < 0) > _MOST_NEGATIVE:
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
        left = ", ".join(f"{f:.3g}" for f in hertz[~is_good][:_MOST_LISTED])
        found.warnings.append(
            note(
                "low-coherence", f"Coherence is under {_COHERENT} at {left} Hz, which is left out."
            )
        )

    weights = coherence / (1 - coherence).clip(_LEAST_INCOHERENCE) / np.abs(impedance) ** 2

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
        elif not np.isfinite(spread) or _RESOLVED_SDS * spread > values[name]:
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
    length = _ZERO_PADDING * len(pressure)
    spectrum = np.abs(rfft((pressure - pressure.mean()) * np.hanning(len(pressure)), length))
    hertz = rfftfreq(length, 1 / rate)
    is_peak = (spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1))
    peaks = np.flatnonzero(
        is_peak & (hertz > _LOWEST) & (hertz < min(_HIGHEST_OF_RATE * rate, _HIGHEST))
    )
    if not len(peaks) or spectrum[peaks].max() < _LEAST_AMPLITUDE * len(pressure) / _HANN_DIVISOR:
        raise InputError(f"the pressure channel is flat above {_LOWEST:g} Hz: nothing is forced")
    peaks = peaks[spectrum[peaks] > _WEAKEST_PEAK * spectrum[peaks].max()]
    kept: list[float] = []
    for n in peaks[np.argsort(-spectrum[peaks])][:_MOST_PEAKS]:
        if all(abs(hertz[n] - other) > _LEAST_SPACING for other in kept):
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
    finer = int(np.ceil(_SAMPLES_PER_CYCLE * hertz / rate))
    band = np.exp(-0.5 * ((rfftfreq(len(flow), 1 / rate) - hertz) / _BAND_SD) ** 2)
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
    if len(hertz) > 2 and np.std(impedance.real) > _MOST_RESISTANCE_CV * np.mean(impedance.real):
        found.warnings.append(
            caution(
                "poor-fit",
                f"Resistance goes from {impedance.real[0]:.3g} at {hertz[0]:.3g} Hz to "
                f"{impedance.real[-1]:.3g} at {hertz[-1]:.3g} Hz, which one RIC lung cannot do.",
                _UNITS,
            )
        )
