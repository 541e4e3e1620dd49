import numpy as np
import pytest
from pytest import approx

import lungtwin
from lungtwin import CompartmentLung, InputError, Recording, Scenario, load_scenario, simulate
from tests.synthetic import breathing


@pytest.mark.parametrize("name", lungtwin.catalogue()["presets"])
def test_every_preset_runs_and_is_analysed(name):
    run = simulate(name)
    kind = name if name in lungtwin.catalogue()["estimators"] else load_scenario(name).protocol.kind
    result = lungtwin.analyze(kind, run)
    key = next(key for key in result.estimates if key in run.truth)
    assert result[key].value == approx(run.truth[key], rel=0.1)
    assert any("leak" in warning for warning in result.warnings) == name.endswith(
        ("leak", "faults")
    )


def test_the_seed_fixes_everything(simulation):
    same, other = (simulate("washout-noisy", seed=seed).recording for seed in (1, 2))
    assert np.array_equal(same["N2"], simulation.recording["N2"])
    assert not np.array_equal(other["flow"][:100], same["flow"][:100])


def test_the_subject_fills_in_what_is_left_out():
    scenario = load_scenario("washout-adult", {"subject": "infant", "lung.frc": 0.3})
    assert (scenario.lung.frc, scenario.lung.dead_space) == (0.3, 0.022)
    assert scenario.breathing.tidal_volume == 0.078


def test_a_scenario_built_from_objects_can_be_saved_and_changed(tmp_path):
    scenario = Scenario(lung=CompartmentLung(frc=2, specific_ventilation=(1, 2)))
    (tmp_path / "a.toml").write_text(scenario.to_toml())
    assert load_scenario(tmp_path / "a.toml") == scenario
    assert load_scenario(scenario, {"lung.frc": 2.5}).lung.specific_ventilation == (1, 2)


def test_a_scenario_finds_its_rig_and_its_breathing_beside_it(tmp_path):
    flow = breathing([0.6, 0.9, 0.7, 1.0], rate=50)
    lungtwin.save(tmp_path / "breaths.csv", Recording({"flow": flow}, 50))
    (tmp_path / "rig.toml").write_text(
        'rate = 100\n[channels]\nai0 = { measures = "flow" }\nai1 = { measures = "N2" }'
    )
    (tmp_path / "a.toml").write_text(
        'rig = "rig.toml"\n[breathing]\npattern = "recorded"\nfile = "breaths.csv"'
    )
    run = simulate(tmp_path / "a.toml")
    assert list(run.volts.channels) == ["ai0", "ai1"] and run.recording.rate == 100
    result = lungtwin.analyze_washout(run.recording)
    assert list(result.breaths["inspired_volume [L]"][:5]) == approx([0.6, 0.9, 0.7, 1, 0.6], 0.01)
    assert result["frc"].value == approx(run.truth["frc"], rel=0.005)


def test_a_real_subjects_breathing_drives_the_twin(data):
    real = lungtwin.read(data / "washout" / "spiroware-b-file.txt")
    run = simulate("washout-adult", breathing=lungtwin.recorded_breathing(real))
    assert run.scenario is None
    assert lungtwin.analyze_washout(run.recording)["frc"].value == approx(run.truth["frc"], 0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("[lung\n", "not valid TOML.*line 1"),
        ("[lugn]\nfrc = 3", "unknown key 'lugn'; did you mean 'lung'"),
        ("[lung]\ndeadspace = 0.1", "lung: unknown key 'deadspace'; did you mean 'dead_space'"),
        ("[lung]\nfrc = -1", "lung.frc: should be greater than 0, not -1"),
        ("[lung]\nfrc = nan", "lung.frc: .*finite"),
        ("[lung]\nfrc = true", "cannot be true or false"),
        ("[lung]\nfrc = '3 L'", "lung.frc: .*number"),
        ("[lung]\ndead_space = 0.7", "dead space .* less than the tidal volume"),
        ("[breathing]\npattern = 'sin'", "breathing.pattern: .*did you mean 'sine'"),
        ("[breathing]\npattern = 'recorded'", "breathing.file: this key is required"),
        ("[protocol]\ntracer = 'CO2'", "protocol.tracer: .*'N2'"),
        ("subject = 'adlut'", "did you mean 'adult'"),
        ("rig = 'idea'", "did you mean 'ideal'"),
        ("[rig.channels.flow]\nnoise = 1", "rig.channels.flow: .*did you mean 'noise_sd'"),
        ("lung = 3", "lung: should be a table"),
        ("format_version = 2", "upgrade lungtwin"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_key_and_cause(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=rf"a\.toml: .*{message}"):
        simulate(tmp_path / "a.toml")
