"""Wang's figures for his sensors, from the virtual ones: ``python -m validation.wang_figures``.

The sensors were given his constants, so most rows check the wiring of the model and are no
validation. The heliox shift and the thermistor's round trip follow from other figures of his.
"""

import sys

import numpy as np

import lungtwin
from instruments.devices.calibrating import Request
from instruments.sensors.mass_spectrometer import MassSpectrometer, is_stable
from instruments.sensors.thermistor import bead_resistance, bead_temperature
from lungtwin import gases

HELIOX = {"He": 0.79, "O2": 0.21}


def readings(mixtures, channel="Fc", seconds=3.0, noise=False, **sensor):
    """Volts for each mixture in turn, from data-sheet sensors at one atmosphere."""
    changes = {"rig.noise": noise, "rig.spread": False, "rig.sampling_line.suction": 0}
    changes |= {f"rig.channels.Fc.{key}": value for key, value in sensor.items()}
    device, ask = lungtwin.virtual_bench(lungtwin.load_scenario("helium-rig", changes).rig)
    with device:
        for mixture in mixtures:
            ask(Request("", "", mixture))
            yield lungtwin.acquire(device, seconds).between(2)[channel]


def fork():
    mixtures = [{"N2": 1.0}, {"CO2": 1.0}, gases.AIR, HELIOX]
    plain, viscous = (
        [32757 + 1.831 * v.mean() for v in readings(mixtures, viscous=on)] for on in (False, True)
    )
    densities = [gases.density(gas, 295.15) for gas in mixtures[:2]]
    yield "Fork in N2, 32755.40 Hz", plain[0], 32755.35, 32755.45
    yield "Fork in CO2, 32752.40 Hz", plain[1], 32752.35, 32752.45
    yield "Slope, -4.55 Hz for 1 kg/m³", (plain[1] - plain[0]) / np.diff(densities)[0], -4.6, -4.5
    yield "Heliox shift by density alone, under 4 Hz", plain[3] - plain[2], 3.5, 4.0
    yield (
        "With the viscous load, a little more",
        viscous[3] - viscous[2],
        plain[3] - plain[2] + 0.03,
        4.2,
    )


def infrared():
    clear, span = (v.mean() for v in readings([{"N2": 1.0}, {"N2": 0.944, "CO2": 0.056}], "Opt", 4))
    yield (
        "Infrared cell, -33 % CO2 a volt at the rig's suction",
        5.6 / (span - clear) * 101.3 / 92.3,
        -34,
        -31.5,
    )


def thermistor():
    celsius = np.linspace(10, 40, 31)
    yield "Thermistor at 18 °C, 13.1 kilohm", bead_resistance(18.0) / 1000, 13.05, 13.2
    yield (
        "Equation 3.48 against 3.47, 10 to 40 °C [K]",
        np.abs(bead_temperature(bead_resistance(celsius)) - celsius).max(),
        0,
        0.3,
    )


def ultrasonic():
    helium = np.arange(0, 0.79, 0.01)
    mixtures = [{"He": x, "O2": 0.21, "N2": 0.79 - x} for x in helium]
    flight = np.array([v.mean() for v in readings(mixtures, seconds=2.1, sensor="ultrasonic")])
    yield "Ultrasonic: true up to 52 % He", 100 * helium[np.argmax(np.diff(flight) > 0)], 51, 53


def conductivity():
    air, heliox = readings([gases.AIR, HELIOX], seconds=30, noise=True, sensor="conductivity")
    yield "Conductivity: signal to noise under 32", (heliox.mean() - air.mean()) / air.std(), 25, 32


def mass_spectrometer():
    _, heliox, air = readings([gases.AIR, HELIOX, gases.AIR], seconds=120, sensor="quadrupole")
    yield (
        "Quadrupole: background after a wash-in, over the 2.5 % limit [%]",
        100 * air[20_000] / heliox[-1],
        2.5,
        20,
    )
    yield "Gases in its passband", len(MassSpectrometer().passband()), 1, 1
    tip = max(a for a in np.arange(0.2, 0.3, 0.0005) if is_stable(a, 0.706))
    yield "Tip of Mathieu's first region, a = 0.237", tip, 0.236, 0.238


FIGURES = (fork, infrared, thermistor, ultrasonic, conductivity, mass_spectrometer)


def main() -> bool:
    passed = True
    for figure in FIGURES:
        for title, value, low, high in figure():
            passed &= low <= value <= high
            print(f"{title}: {value:.7g}")
    print("A washout of an even lung, with each analyser:")
    for sensor in ("fork", "ultrasonic", "conductivity", "quadrupole"):
        run = lungtwin.simulate(
            "washout-helium", {"rig": "helium-rig", "rig.channels.Fc.sensor": sensor}
        )
        result = lungtwin.analyze_washout(run.recording)
        cells = (
            f"{k} {result[k].value:.3g} (true {run.truth.get(k, 0):.3g})"
            if k in result
            else f"no {k}"
            for k in ("frc", "lci", "scond")
        )
        print(f"  {sensor}: {', '.join(cells)};", *(f"[{w[:45]}]" for w in result.warnings))
    return passed


if __name__ == "__main__":
    sys.exit(not main())
