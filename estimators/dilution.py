"""FRC by closed-circuit helium dilution."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from estimators.result import Z95, Estimate, Findings, Result
from estimators.signals.expirogram import VolumeAxis
from estimators.signals.settings import setting
from estimators.signals.ventilation import measure_ventilation
from instruments.diagnostics import caution
from instruments.recording import Floats, InputError, Recording

_SETTLED = 0.002  # relative fall in 30 s: the customary 0.02 % of helium, from 10 %
_RESOLUTION = 2e-3  # relative SD without noise; gas exchange moves helium within a breath


class _Readings(NamedTuple):
    """Helium from the last moment before mixing, when all of it is in the circuit."""

    time: Floats  # s
    circuit: Floats
    lung: Floats
    initial_sd: float
    is_settled: bool = True  # whether the analyser had caught up with the first of them


def dilution_volume(circuit_volume: float, initial: float, circuit: float, lung: float) -> float:
    """Volume [L] that holds, at the fraction `lung`, the helium that the circuit has lost."""
    return circuit_volume * (initial - circuit) / lung


def analyze_dilution(
    recording: Recording,
    *,
    circuit_volume: float | None = None,
    dead_space_pre: float | None = None,
    dead_space_post: float | None = None,
) -> Result:
    """FRC from the fall of helium in a closed circuit of known volume.

    Helium may be sampled at the mouth, with flow; or in the circuit, where flow is not needed.
    `circuit_volume` [L at BTPS] and the apparatus dead spaces [L], which start free of helium,
    default to the recording's metadata.
    """
    helium = recording.calibrated("He")
    volume = setting(recording, "circuit_volume", circuit_volume, (0.05, 100))
    apparatus = setting(recording, "dead_space_pre", dead_space_pre, (0, 1), 0.0)
    apparatus += setting(recording, "dead_space_post", dead_space_post, (0, 1), 0.0)
    found = Findings(warnings=recording.warnings_on("He"))
    at_mouth = _at_the_mouth(recording, helium) if "flow" in recording else None
    time, circuit, lung, initial_sd, is_settled = at_mouth or _in_the_circuit(recording, helium)
    if len(time) < 6 or not 0 < circuit[-3:].mean() < 0.98 * circuit[0] - 10 * initial_sd:
        raise InputError("no dilution found: helium does not fall from a steady starting value")

    last = time >= min(time[-1] - 15, time[-3])
    final, in_lung = circuit[last].mean(), lung[last].mean()
    if in_lung < 0.5 * final:
        raise InputError("no dilution found: helium has hardly reached the lung")
    frc = dilution_volume(volume, circuit[0], final, in_lung) - apparatus
    noise = np.hypot(initial_sd, np.std(circuit[last]) / np.sqrt(last.sum()) * circuit[0] / final)
    half = Z95 * np.hypot(volume * noise / in_lung, _RESOLUTION * frc)
    late = time >= min(time[-1] - 45, time[-4])
    fall = -30 * np.polyfit(time[late], circuit[late], 1)[0] / final
    if fall > 1.5 * _SETTLED + 3 * np.std(np.diff(circuit[late])) / np.sqrt(late.sum()) / final:
        found.estimates["frc"] = Estimate(frc, "L")
        found.warnings.append(
            caution(
                "no-equilibrium",
                f"No equilibrium: helium still falls by {100 * fall:.2g} % of itself in 30 s. Slow "
                "units make FRC read low; a leak makes it read high.",
                ("frc", "final_helium", "mixing_time"),
            )
        )
    elif not is_settled:
        found.estimates["frc"] = Estimate(frc, "L")
        found.warnings.append(
            caution(
                "slow-analyser",
                "Slow analyser: helium is still rising late in the first inspiration, so its "
                "starting value is too low. Each 1 % of that takes about 3 % off FRC.",
                ("frc", "initial_helium"),
            )
        )
    else:
        # What still falls may find more lung for another minute, or have leaked all along.
        pace = max(fall, 0) * (volume + frc) / 30
        low, high = frc - half - pace * (time[-1] - time[0]), frc + half + 60 * pace
        found.estimates["frc"] = Estimate(frc, "L", (low, high))
    mixed = np.flatnonzero(circuit - final < 0.05 * (circuit[0] - final))[0]
    found.estimates |= {
        "initial_helium": Estimate(circuit[0], "fraction"),
        "final_helium": Estimate(final, "fraction"),
        "mixing_time": Estimate(time[mixed] - time[0], "s"),
    }
    found.details |= {"gas": "He", "circuit_volume": volume, "at_mouth": at_mouth is not None}
    table = pd.DataFrame({"time [s]": time, "circuit": circuit, "lung": lung})
    found.curves["dilution"] = table
    return found.result("dilution", table if at_mouth else pd.DataFrame())


def _at_the_mouth(recording: Recording, helium: Floats) -> _Readings | None:
    """Inspired and end-tidal helium of each breath; None if the two never differ."""
    ventilation = measure_ventilation(recording)
    gas = VolumeAxis(ventilation.flow, ventilation.breaths).read(helium)
    first = int(np.argmax(gas.inspired > gas.inspired.max() / 2))
    if gas.end_tidal[first] > 0.8 * gas.inspired[first]:
        return None
    before = gas.end_tidal[first - 1] if first else gas.before
    if before is None or before > 0.02 * gas.inspired[first]:
        raise InputError("the recording must show the lung free of helium before the test")
    # The subject may come off the circuit before the recording ends.
    off = np.flatnonzero(gas.inspired[first:] < 0.8 * np.r_[0, gas.end_tidal[first:-1]])
    span = slice(first, first + off[0] if len(off) else None)
    time = ventilation.breaths.start[span] / recording.rate
    late = helium[ventilation.breaths.start[first] : ventilation.breaths.turn[first]]
    eighths = [part.mean() for part in np.array_split(late, 8) if len(part)]
    rise = max(eighths[-2:]) - gas.inspired[first]
    is_settled = rise < 0.003 * gas.inspired[first] + 4 * gas.noise[first] / np.sqrt(len(late) / 8)
    sd = gas.end_tidal_sd[first] / 2
    return _Readings(time, gas.inspired[span], gas.end_tidal[span], sd, bool(is_settled))


def _in_the_circuit(recording: Recording, helium: Floats) -> _Readings:
    """Means over 2 s, from the last steady stretch before the fall."""
    width = max(round(2 * recording.rate), 1)
    means = helium[: len(helium) // width * width].reshape(-1, width).mean(axis=1)
    if len(means) < 8:
        raise InputError("no dilution found: the recording is shorter than 16 s")
    noise = np.median(np.abs(np.diff(means, 2))) / 0.6745 / np.sqrt(6)
    # From the last pass through the upper half of the fall, climb back while it is still steep.
    peak = int(means.argmax())
    start = int(np.flatnonzero(means >= (means[peak] + means[-1]) / 2)[-1])
    while start > peak and means[start - 1] - means[start] > max(3 * noise, 1.5e-3 * means[peak]):
        start -= 1
    steady = means[max(start - 3, 0) : start + 1]
    steady = steady[np.abs(steady - means[start]) <= max(5 * noise, 3e-3 * means[peak])]
    if len(steady) < 2:
        raise InputError("no dilution found: helium does not fall from a steady starting value")
    circuit = np.r_[np.median(steady), means[start + 1 :]]
    time = (start + np.arange(len(circuit))) * width / recording.rate
    return _Readings(time, circuit, circuit, noise / np.sqrt(len(steady)))
