import numpy as np
import pytest
from pytest import approx

import lungtwin
from instruments.sensors.hot_thermistor import bridge_volts
from lungtwin import InputError
from tests.synthetic import breathing, ventilated
from validation.hughes_figures import calibrated_error, reading_error


@pytest.fixture(scope="module")
def infant():
    return lungtwin.simulate("mechanics-infant", {"protocol.breaths": 8}, seed=2)


def test_the_bead_is_blind_to_direction_but_not_to_gas_or_temperature():
    assert bridge_volts(0.1, "air", 303.0) == bridge_volts(-0.1, "air", 303.0)
    n2o = {"N2O": 0.5, "O2": 0.5}
    assert reading_error([9], n2o)[0] == approx(-9, abs=2)  # Hughes, figure 7.3
    assert abs(reading_error([9], n2o, n2o=0.5)[0]) < 3
    assert reading_error([10], celsius=22, is_compensated=False)[0] > 25
    assert abs(reading_error([10], celsius=22)[0]) < 3


def test_calibrated_it_reads_within_five_per_cent():
    assert calibrated_error(seed=31) < 5 < calibrated_error(seed=31, lineariser="king")


@pytest.mark.parametrize("mode", ["volume", "pressure"])
def test_direction_is_recovered_from_pressure(mode):
    true = ventilated(30, 0.02, mode=mode)
    flow = lungtwin.recover_direction(np.abs(true["flow"]), true["pressure"], true.rate)
    assert np.abs(flow - true["flow"]).sum() < 0.01 * np.abs(true["flow"]).sum()


def test_live_decoding_gives_the_offline_flow(infant):
    decoder = lungtwin.Decoder(infant.rig, infant.volts.rate, infant.calibration)
    volts = np.array([*infant.volts.channels.values()])
    blocks = [decoder.feed(volts[:, a : a + 333]) for a in range(0, volts.shape[1], 333)]
    live = decoder.recording([*blocks, decoder.finish()])
    assert live["flow"] == approx(infant.recording["flow"], abs=1e-9)


def test_the_rig_gives_r_and_c_and_survives_a_file(infant, tmp_path):
    lungtwin.save(tmp_path / "a.tdms", infant)
    stored = lungtwin.load(tmp_path / "a.tdms")
    result = lungtwin.analyze_mechanics(stored.recording)
    for name in ("resistance", "compliance"):
        assert result[name].value == approx(stored.truth[name], rel=0.05)


def test_the_minute_ventilation_filter_settles_with_little_ripple():
    running = lungtwin.minute_ventilation(breathing([0.02] * 120, period=1.5), 100)
    assert running[-3000:] == approx(0.8, rel=0.005) and running.max() < 0.82


@pytest.mark.parametrize(("factor", "message"), [(1e-4, "times the data"), (-1, "expiration")])
def test_a_dead_or_reversed_flow_meter_is_not_calibrated(factor, message, monkeypatch):
    device, operator = lungtwin.virtual_bench("flow-pressure")
    read = device.read
    monkeypatch.setattr(device, "read", lambda samples: factor * read(samples))
    with pytest.raises(InputError, match=message):
        lungtwin.calibrate(device, lungtwin.load_rig("flow-pressure"), operator)


def test_a_replay_keeps_the_stored_calibration(infant, cli):
    lungtwin.save("a.tdms", infant)
    assert cli("record", "thermistor-rig", "--device", "replay:a.tdms", "-o", "b.tdms")[0] == 0
    assert lungtwin.read("b.tdms")["flow"] == approx(infant.recording["flow"], abs=1e-6)
