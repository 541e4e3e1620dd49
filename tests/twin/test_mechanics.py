import numpy as np
import pytest
from pytest import approx

import lungtwin
from lungtwin import InputError, LumpedLung, Trace, Tube, Ventilator, load_scenario, simulate
from lungtwin.simulation.run import build_experiment
from twin.mechanics.ventilation import Ventilation

# Every model of mechanics joins this list.
MODELS = {
    "rc": ("mechanics-healthy", {"protocol.breaths": 3}),
    "ric": ("mechanics-bottle", {"protocol.breaths": 3}),
    "tube": ("mechanics-preterm", {"protocol.breaths": 3}),
    "two": ("mechanics-healthy", {"protocol.breaths": 3, "mechanics.slow_resistance": 40}),
    "effort": ("mechanics-effort", {"protocol.breaths": 3}),
    "flow-limited": ("spirometry-full", {"protocol.blows": 2}),
    "forced": ("oscillometry", {"protocol.breaths": 3}),
}
STIFF_MACHINE = {"circuit_compliance": 0, "rise_time": 0, "peep": 0}
STIFF_MACHINE |= {"inspiratory_resistance": 1e-6, "expiratory_resistance": 1e-6}


def breath(lung, rate=500, **settings):
    run = Ventilation(lung, Ventilator(**settings), rate, np.random.default_rng(0))
    return run.breath(), run.truth()


@pytest.mark.parametrize("model", MODELS)
def test_output_does_not_depend_on_block_size(model):
    whole, cut = (build_experiment(load_scenario(*MODELS[model]), 3) for _ in range(2))
    expected = whole.advance(10**7)
    blocks = Trace.join([cut.advance(size) for size in (1, 77, 0, 1500, 10**7)])
    assert all(np.array_equal(blocks[name], x) for name, x in expected.signals.items())
    assert whole.truth() == cut.truth() and len(cut.advance(5)) == 0


def test_pressure_control_follows_the_closed_form():
    lung = LumpedLung(resistance=40, compliance=0.05)
    signals, truth = breath(lung, mode="pressure", inspiratory_pressure=10, **STIFF_MACHINE)
    time, tau, filling = (np.arange(2000) + 0.5) / 500, 2.0, 4 / 3
    top = 10 * (1 - np.exp(-filling / tau)) / (1 - np.exp(-4 / tau))
    left = top * np.exp(-(4 - filling) / tau)
    expected = np.where(
        time < filling, (10 - left) * np.exp(-time / tau), -top * np.exp((filling - time) / tau)
    )
    assert np.delete(signals["flow"] - expected / 40, 666) == approx(0, abs=1e-4)
    assert truth["intrinsic_peep"] == approx(left, rel=1e-3)


def test_the_circuit_keeps_its_share_of_the_breath():
    lung = LumpedLung(resistance=2, compliance=0.003)
    _, truth = breath(lung, tidal_volume=0.07, circuit_compliance=0.004, pause=0.4)
    assert truth["tidal_volume"] == approx(0.03, rel=0.005)


def test_a_leak_passes_the_pressure_over_its_resistance():
    signals, truth = breath(LumpedLung(leak_resistance=200))
    assert signals["flow"] - signals["lung_flow"] == approx(signals["pressure"] / 200, abs=1e-9)
    assert signals["lung_flow"].sum() / 500 == approx(0, abs=1e-4) and truth["leak"] > 0.2


def test_a_tube_follows_poiseuille():
    k1, _, inertance = Tube(diameter=3, length=12).constants()
    # 128 mu L / (pi d^4) and rho L / A, by hand for air near room temperature.
    assert k1 == approx(11.2, rel=0.05) and inertance == approx(0.205, rel=0.05)


def test_two_compartments_make_the_plateau_sag():
    lung = LumpedLung(compliance=0.05, slow_resistance=40)
    signals, _ = breath(lung, respiratory_rate=4, pause=0.8, **STIFF_MACHINE)
    assert signals["pressure"][520] > 11 and signals["pressure"][2490] == approx(10, rel=0.005)


@pytest.mark.parametrize("model", ["compartments", "trumpet"])
def test_a_ventilator_drives_the_gas_models(model):
    changes = {"breathing.pattern": "ventilator", "breathing.mode": "pressure", "lung.model": model}
    run = simulate("washout-adult", changes)
    assert lungtwin.analyze_washout(run.recording)["frc"].value == approx(3.0, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mechanics.compliance": 50}, "for 50 mL, give 0.05"),
        ({"breathing.mode": "cpap"}, "nothing moves the gas"),
    ],
)
def test_impossible_settings_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        simulate("mechanics-healthy", changes)


def test_flow_is_limited_late_in_a_blow_but_not_at_its_start():
    lung, steps = lungtwin.FlowLimitedLung(), np.ones(3000)
    flows = []
    for effort in (0.2, 0.6, 1.0):
        filling = lung.move(1.0, -effort * steps, steps, 1e-3)
        flows.append(np.interp([-0.98, -0.4], -filling, -np.gradient(filling)))
    (gentle, _), (_, firm), (hardest, late) = flows
    assert hardest > 1.3 * gentle and late == approx(firm, rel=0.01)
