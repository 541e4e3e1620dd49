from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import lungtwin
from instruments.sensors.diaphragms import Mpx5050, NanotubeDiaphragm, SiliconDiaphragm
from instruments.sensors.parts import Butterworth
from instruments.sensors.pneumotachograph import Pneumotachograph
from instruments.sensors.protocol import Specimen
from lungtwin import InputError, Trace
from validation.spirometry import RIGS, session


def test_chandrakars_transducers():
    assert Mpx5050().volts(np.array([0, 50])) == approx([0.2, 4.7])
    assert SiliconDiaphragm().stress(np.array(100)) == approx(35e6, rel=0.01)
    for n, diameter, angle, sign in ((49, 5.05, 18.8, 1), (50, 5.12, 18.5, -1)):
        tube = NanotubeDiaphragm(n=n)
        assert (tube.diameter, np.degrees(tube.chiral_angle)) == approx((diameter, angle), abs=0.04)
        assert np.sign(np.diff(tube.resistance(np.array([0, 1e-4])))) == sign
        assert tube.volts(np.array([0.1])) > 0


@pytest.mark.parametrize(("head", "low", "high"), [("mesh", 1.10, 1.13), ("venturi", 1.04, 1.06)])
def test_a_mesh_feels_viscosity_and_a_venturi_density(head, low, high):
    sensor, flows = Pneumotachograph(head=head), []
    for gas in (lungtwin.gases.AIR, {"O2": 1.0}):
        signals = dict.fromkeys((*lungtwin.gases.DRY_GASES, "water", "time"), 0.0) | dict(gas)
        signals |= {"flow": -1.0, "gas_temperature": 295.15}
        trace = Trace(500, {name: np.full(9, value) for name, value in signals.items()})
        volts = sensor.build(Specimen(500, None, None))(trace)
        flows.append(sensor.decode(volts, sensor.nominal(), {})[-1])
    assert low < flows[1] / flows[0] < high  # Hughes, figure 3.9, has 10 to 11 % for a mesh


def test_the_filter_halves_the_power_at_its_cutoff_in_any_blocks():
    wave, lowpass = np.sin(2 * np.pi * 15 * np.arange(1000) / 500), Butterworth(500, 15)
    filtered = np.concatenate([lowpass(block) for block in np.split(wave, [7, 7, 400])])
    assert filtered == approx(Butterworth(500, 15)(wave))
    assert filtered[500:].var() == approx(0.25, rel=0.01)


@pytest.mark.parametrize("name", RIGS)
def test_each_head_and_transducer_gives_fev1(name):
    run, result = session(700, RIGS[name] | {"protocol.blows": 2})
    limit = 0.06 if name.endswith("low-cost") else 0.025
    assert result["fev1"].value == approx(run.truth["fev1"], rel=limit)
    assert result.details["blows"] == 2


def test_calibration_at_several_flows_finds_the_heads_curvature():
    true = lungtwin.load_scenario("spirometry-healthy", {"rig": "spirometer"})
    rough = lungtwin.load_scenario(true, {"rig.channels.flow.turbulence": 1.2}).rig
    device, operator = lungtwin.virtual_bench(rough)
    found = lungtwin.calibrate(device, true.rig, operator).channels["flow"]
    assert found["square"] / found["gain"] == approx(1.2 / 40, rel=0.05)
    with pytest.raises(InputError, match="twice as fast"):
        lungtwin.calibrate(device, true.rig, lambda ask: operator(replace(ask, stroke_times=(2,))))
