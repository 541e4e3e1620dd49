"""Hughes's figures and identities: ``python -m validation.hughes_figures``."""

import sys

import numpy as np
import sympy as sp

import lungtwin
from instruments.devices.calibrating import Request
from instruments.sensors.hot_thermistor import HotThermistor, bridge_volts
from instruments.sensors.linearisers import LINEARISERS
from validation.mechanics import errors

N2O_67, N2O_50 = {"N2O": 0.67, "O2": 0.33}, {"N2O": 0.5, "O2": 0.5}
FIGURE_4_11 = {
    "O2": ("O2", (7.3, 4.0, 3.0)),
    "67 % N2O": (N2O_67, (-37, -12.4, -4.9)),
    "50 % N2O": (N2O_50, (-26, -7.6, -2.1)),
}
FIGURE_4_13 = {  # T_c, then the errors at 22 and at 38 °C
    379: ((-0.5, 1.0, 1.3), (-0.3, -1.3, -1.5)),
    375: ((-3.9, -0.49, -0.06), (4.0, 0.49, 0.06)),
    None: ((78, 32, 27), (-56, -28, -24)),
}
FIGURE_7_3 = {
    "O2": ("O2", 1.03),
    "66 % N2O": ({"N2O": 0.66, "O2": 0.34}, 0.86),
    "50 % N2O": (N2O_50, 0.91),
    "10 % CO2 in air": ({"CO2": 0.1, "N2": 0.711, "O2": 0.189}, 0.97),
    "10 % CO2 in O2": ({"CO2": 0.1, "O2": 0.9}, 1.01),
}
TRAPPING = {0.5: (60, 2.54), 1: (37, 1.58), 2: (13.5, 1.15), 3: (4.9, 1.05)}


def reading_error(flows, gas="air", celsius=30.0, is_compensated=True, **options):
    """Error [%] at `flows` [L/min] of a data-sheet thermistor that was calibrated in air."""
    sensor, flows, kelvin = HotThermistor(**options), np.array(flows) / 60, celsius + 273.15
    known = {"gas_temperature": kelvin} if is_compensated else {}
    return 100 * (
        sensor.decode(bridge_volts(flows, gas, kelvin), sensor.nominal(), known) / flows - 1
    )


def equation_4_20(flows, gas):
    """King's law with Hughes's constant of 1.2, and this package's gas properties."""
    k, rho, mu = (
        f(gas, 339.0) / f("air", 339.0)
        for f in (lungtwin.gases.conductivity, lungtwin.gases.density, lungtwin.gases.viscosity)
    )
    flows = np.array(flows)
    return 100 * ((k * np.sqrt(rho / mu * flows) - 1.2 * (1 - k)) ** 2 / flows - 1)


def equation_4_23(flows, celsius, t_c):
    flows, t_a = np.array(flows), celsius + 273
    film, scale = (t_a + 375) / 678, (375 - t_a) / 72 * ((t_c - 303) / (t_c - t_a) if t_c else 1)
    return 100 * ((scale * film**-0.09 * (np.sqrt(flows) + 1.2 * film**0.9) - 1.2) ** 2 / flows - 1)


def calibrated_error(seed: int, lineariser: str = "hughes") -> float:
    """Worst error [%] of one noisy, calibrated specimen, between and at its calibration flows."""
    rig = lungtwin.load_scenario(
        "mechanics-infant", {"rig.channels.flow.lineariser": lineariser}
    ).rig
    device, operator = lungtwin.virtual_bench(rig, seed=seed)
    constants = lungtwin.calibrate(device, rig, operator).channels["flow"]
    worst = 0.0
    for flow in np.geomspace(0.45, 50, 15):
        operator(Request("test", "", lungtwin.gases.AIR, flow=flow))
        with device:
            volts = lungtwin.acquire(device, 2.0).between(1.0)
        known = {
            "gas_temperature": rig.channels["temperature"].decode(volts["temperature"], {}, {})
        }
        read = 60 * rig.channels["flow"].decode(volts["flow"], constants, known).mean()
        worst = max(worst, abs(100 * (read / flow - 1)))
    return worst


def trapping(time_constants: float) -> tuple[float, float]:
    """Estimated trapping [%], and the twin's peak expiratory flow over V_T / RC."""
    tau = 2.0 / time_constants
    changes = {"mechanics.resistance": tau / 0.02, "breathing.respiratory_rate": 20}
    changes |= {"breathing.expiratory_resistance": 0.01, "rig.rate": 1000}
    run = lungtwin.simulate("mechanics-electrical", changes)
    estimated = lungtwin.analyze_mechanics(run.recording)["trapping"].value
    return 100 * estimated, -run.trace["flow"].min() * tau / run.truth["tidal_volume"]


def identities_hold() -> bool:
    """Equations 6.11, 6.14 with trapping, B.6 and B.7."""
    t, r, c, i, w, end, peak = sp.symbols("t R C I omega T q", positive=True)
    zero, a, b, phi = sp.symbols("P_0 a b phi", real=True)
    volume = a * sp.sin(w * t) + b * sp.cos(2 * w * t)
    flow, cycle = volume.diff(t), (t, 0, 2 * sp.pi / w)
    power = sp.expand((zero + volume / c + r * flow + i * flow.diff(t)) * flow)
    resistance = sp.integrate(power, cycle) / sp.integrate(sp.expand(flow**2), cycle)
    out = peak * sp.exp(-t / (r * c))
    expired = sp.integrate(out, (t, 0, end))
    released = sp.integrate(out**2, (t, 0, end)) - out.subs(t, end) * expired
    # A flow of unit amplitude lags a pressure of amplitude |Z| by phi.
    early, late = (r * sp.sin(x) * sp.sin(x - phi) for x in (sp.pi / 4, 3 * sp.pi / 4))
    gaps = (
        resistance - r,
        expired**2 / (2 * released) - r * c,
        late + early - r * sp.cos(phi),
        late - early - r * sp.sin(phi),
    )
    return all(sp.simplify(sp.expand_trig(gap)) == 0 for gap in gaps)


def method_errors(changes: dict) -> dict[str, np.ndarray]:
    """Errors [%] of R and C on the bottle lung."""
    run = lungtwin.simulate("mechanics-bottle", {"rig": "flow-pressure", "rig.rate": 500} | changes)
    return {
        method: np.array(
            errors(lungtwin.analyze_mechanics(run.recording, method=method), run.truth)
        )
        for method in ("power", "sampling")
    }


def main() -> bool:
    np.set_printoptions(precision=2, suppress=True)
    print("Volts at 0, 5, 10, 15 L/min:", bridge_volts(np.arange(4) / 12, "air", 303.15))
    print("Figure 4.11 at 1, 10, 60 L/min: printed; equation 4.20; the bead")
    for name, (gas, printed) in FIGURE_4_11.items():
        print(" ", name, printed, equation_4_20((1, 10, 60), gas), reading_error((1, 10, 60), gas))
    print("Figure 4.13 at 0.3, 10, 60 L/min: printed; equation 4.23; the bead")
    gaps = []
    for t_c, rows in FIGURE_4_13.items():
        for celsius, printed in zip((22, 38), rows, strict=True):
            flows, options = (0.3, 10, 60), {"compensation": t_c or 379}
            by_equation = equation_4_23(flows, celsius, t_c)
            gaps.append(np.abs(by_equation - printed).max())
            bead = reading_error(flows, "air", celsius, bool(t_c), **options)
            print(" ", t_c, celsius, printed, by_equation, bead)
    print("Figure 7.3 at 9 L/min: measured; the bead")
    misses = []
    for name, (gas, measured) in FIGURE_7_3.items():
        misses.append(1 + reading_error([9], gas)[0] / 100 - measured)
        print(f"  {name}: {measured}; {measured + misses[-1]:.3f}")
    print(f"  50 % N2O, corrected: 1.01; {1 + reading_error([9], N2O_50, n2o=0.5)[0] / 100:.3f}")
    worst = {name: max(calibrated_error(seed, name) for seed in range(20)) for name in LINEARISERS}
    print(
        "Calibrated, 0.45 to 50 L/min, 20 specimens:",
        {k: round(float(v), 1) for k, v in worst.items()},
    )
    table = np.array([trapping(n) for n in TRAPPING])
    print("Trapping [%]:", table[:, 0], "peak flow:", table[:, 1], "printed:", [*TRAPPING.values()])
    print("Identities hold:", holds := identities_hold())
    massless = {"mechanics.inertance": 0}  # which spoils sampling by itself
    cases = {
        "No bounce, no inertance": method_errors(massless | {"breathing.valve_bounce": 0}),
        "Bounce, no inertance": (bounce := method_errors(massless)),
        "And 2 cmH2O/min of drift": (
            drift := method_errors(massless | {"rig.channels.pressure.drift": 2})
        ),
        "Inertance, no bounce": method_errors({"breathing.valve_bounce": 0}),
        "Both, as on the bench": method_errors({}),
    }
    for name, case in cases.items():
        print(
            f"{name}: errors of R and C [%] by power {case['power']}, sampling {case['sampling']}"
        )
    return bool(
        holds
        and max(gaps) < 1
        and np.abs(misses).max() < 0.03
        and worst["hughes"] < 5
        and np.allclose(table, [*TRAPPING.values()], rtol=0.03)
        and all(np.abs(c["power"]).max() < np.abs(c["sampling"]).max() for c in cases.values())
        and np.abs(drift["power"] - bounce["power"]).max() < 0.1
    )


if __name__ == "__main__":
    sys.exit(not main())
