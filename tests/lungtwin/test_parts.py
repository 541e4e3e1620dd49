"""A user's own part, however it is named, and wherever a built-in one works."""

import json
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import lungtwin
from instruments.sensors.ideal import IdealSensor
from lungtwin import InputError, Rig, Scenario, Study, load_scenario, simulate
from tests import own_parts
from tests.own_parts import Bag, Bent, FewBreaths, Sighing, Square, Swollen

pytestmark = pytest.mark.usefixtures("unpainted")
QUICK = {"rig.rate": 25, "breathing.pattern": "sine"}
SCENARIO = """
[lung]
model = "mine.py:Bag"
frc = 1.5
[breathing]
pattern = "mine:Square"
tidal_volume = 0.6
[rig]
base = "rigs/bent.toml"
rate = 25
"""
RIG = 'base = "ideal"\n[channels.N2]\nsensor = "../mine.py:Bent"\nbend = 0.0\n'


@pytest.fixture
def lab(tmp_path):
    """A folder that is not the current one, with a user's parts, a scenario and a rig."""
    (tmp_path / "lab" / "rigs").mkdir(parents=True)
    shutil.copy(own_parts.__file__, tmp_path / "lab" / "mine.py")
    (tmp_path / "lab" / "own.toml").write_text(SCENARIO)
    (tmp_path / "lab" / "rigs" / "bent.toml").write_text(RIG)
    return tmp_path / "lab"


def bent_rig(sensor=Bent):
    return Rig(
        rate=25, channels={"flow": IdealSensor(measures="flow"), "N2": sensor(measures="N2")}
    )


def test_an_override_leaves_a_subclass_as_it_is():
    scenario = Scenario(rig=bent_rig())
    plain, changed = (simulate(scenario, x).recording["N2"] for x in (None, {"lung.frc": 3.0}))
    assert np.array_equal(plain, changed) and plain[0] == approx(0.78 * (1 - 0.078), rel=0.01)
    changed = load_scenario(scenario, {"rig.channels.N2.bend": 0.2, "rig.noise": True})
    assert changed.rig.channels["N2"] == Bent(measures="N2", bend=0.2)
    assert Scenario.from_table(scenario.model_dump()) == scenario


def test_every_class_survives_overrides_of_its_own_keys():
    class Wide(lungtwin.Tube):
        pass

    class Mine(Scenario):
        pass

    mechanics = lungtwin.LumpedLung(tube=Wide(diameter=7))
    scenario = Mine(lung=Swollen(), mechanics=mechanics, breathing=lungtwin.Ventilator())
    changed = load_scenario(scenario, {"lung.frc": 2, "mechanics.tube.diameter": 6})
    assert type(changed) is Mine and changed.lung == Swollen(frc=2)
    assert changed.mechanics.tube == Wide(diameter=6) and scenario.mechanics.tube.diameter == 7

    plain = load_scenario(
        Scenario(lung=Bag(), breathing=Square(0.5)), {"lung.frc": 1, "breathing.tidal_volume": 0.4}
    )
    assert (type(plain.lung), plain.lung.frc, Bag.frc, plain.breathing) == (Bag, 1, 2, Square(0.4))
    for key, words in (
        ("lung.fcr", "lung: unknown key 'fcr'; did you mean 'frc'"),
        ("rig.rate", "rig.rate: "),
    ):
        with pytest.raises(InputError, match=words):
            load_scenario(plain, {key: -1})


def test_a_subject_fills_only_what_a_class_leaves_open():
    class Small(lungtwin.CompartmentLung):
        frc: float = 0.9

    scenario = Scenario(subject="child", lung=Small, breathing=Square)
    assert (scenario.lung.frc, scenario.lung.dead_space) == (0.9, 0.06)
    assert scenario.breathing == Square(0.25, 20)


def test_a_saved_scenario_names_each_class(tmp_path):
    scenario = Scenario(lung=Swollen(frc=2), breathing=Sighing(pattern="triangle"), rig=bent_rig())
    (tmp_path / "a.toml").write_text(scenario.to_toml())
    assert load_scenario(tmp_path / "a.toml") == scenario


def test_registered_parts_have_names():
    for part in (Swollen, Square, FewBreaths, Bent, Bag):
        assert lungtwin.register(part) is part
    lungtwin.register(Swollen(frc=1.1), "small")
    listed = lungtwin.catalogue()
    assert {"swollen", "bag", "small"} <= listed["lungs"].keys() and "bent" in listed["sensors"]
    assert "square" in listed["patterns"] and "few-breaths" in listed["protocols"]
    changes = {
        "lung.model": "swollen",
        "breathing.pattern": "square",
        "rig.channels.N2.sensor": "bent",
    }
    scenario = load_scenario("washout-balloon", changes)
    assert tomllib.loads(scenario.to_toml())["lung"]["model"] == "swollen"
    assert scenario.breathing == Square(1.0, 15) and scenario.rig.channels["N2"].gain == 10
    assert load_scenario("washout-adult", {"lung.model": "small"}).lung == Swollen(frc=1.1)
    with pytest.raises(InputError, match="cannot be the lung model 'trumpet': lungtwin has that"):
        lungtwin.register(Swollen, "trumpet")
    with pytest.raises(InputError, match="is not a part"):
        lungtwin.register(Path)


def test_files_name_parts_beside_themselves(cli, lab):
    status, out, _ = cli("simulate", lab / "own.toml", "-o", "a.tdms", "--json")
    assert status == 0 and json.loads(out)["truth"]["tidal_volume"] == 0.6
    assert lungtwin.analyze("washout", "a.tdms")["frc"].value == approx(1.5, rel=0.02)
    Path("again.toml").write_text(lungtwin.load("a.tdms").scenario)
    assert np.array_equal(simulate("again.toml").recording["N2"], lungtwin.read("a.tdms")["N2"])


def test_a_sensor_may_give_a_channel_of_its_own():
    recording = simulate(
        "tidal-adult", QUICK | {"rig.channels.T": own_parts.Thermometer()}
    ).recording
    assert recording.units["temperature"] == "K" and np.ptp(recording["temperature"]) == approx(10)


def test_a_kind_or_a_function_is_simulated_analysed_and_reported(cli, lab):
    sine = "--set", "breathing.pattern=sine", "--set", "protocol.breaths=3"
    assert cli("simulate", "lab/mine.py:PEAK", *sine, "-o", "a.tdms")[0] == 0
    for kind in ("lab/mine.py:PEAK", "lab/mine.py:peak"):
        status, out, _ = cli(
            "analyze", kind, "a.tdms", "--json", "--set", "scale=2", "--report", "a.html"
        )
        flow = json.loads(out)["estimates"]["peak_flow"]["value"]
        assert status == 0 and flow == approx(2 * np.pi * 0.65 * 12 / 60, rel=0.01)
        assert f">{60 * flow:.4g}<" in Path("a.html").read_text("utf-8")
    assert "--tracer does not apply to peak" in cli("analyze", kind, "a.tdms", "--tracer", "He")[2]


def test_a_device_and_a_reader_by_their_files(cli, lab):
    device = "--device", "lab/mine.py:Hum:0.8", "--duration", 30, "--live", "lab/mine.py:PEAK"
    status, out, err = cli("record", "flow-pressure", *device, "-o", "a.tdms", "--json")
    assert status == 0 and json.loads(out)["estimates"]["peak_flow"]["value"] == approx(0.4)
    assert "breath:" in err
    Path("a.log").write_bytes(b"LOG1" + np.arange(400, dtype="<i2").tobytes())
    assert cli("inspect", "a.log")[0] == 2
    status, out, _ = cli("--plugin", "lab/mine.py:Logger", "inspect", "a.log", "--json")
    assert status == 0 and json.loads(out)["format"] == "our logger"


@pytest.mark.parametrize("holds_a_lock", [False, True])
def test_a_study_of_named_parts_is_the_same_on_two_workers(lab, holds_a_lock):
    if holds_a_lock:  # then its module cannot be pickled, and the workers load the file
        text = (
            (lab / "mine.py")
            .read_text()
            .replace("        return {}", "        return {} if LOCK else 0")
        )
        (lab / "mine.py").write_text(f"{text}\nimport threading\nLOCK = threading.Lock()\n")
    (lab / "study.toml").write_text(
        'scenario = "own.toml"\nruns = 8\nquantities = ["frc"]\n[parameters]\n'
        '"lung.model" = { grid = ["mine.py:Bag", "mine:Swollen"] }\n'
    )
    rows = lungtwin.run_study(lab / "study.toml", jobs=2).runs
    assert rows.equals(lungtwin.run_study(lab / "study.toml", jobs=1).runs)
    assert list(rows.frc[:2]) == approx([1.5, 0.15 + 1.2 * 1.35], rel=0.03)


def test_a_study_of_local_classes_keeps_them_on_workers_and_out_of_the_batch():
    class Halved(IdealSensor):
        def build(self, specimen):
            return lambda trace: trace["flow"] / 2

    lung = lungtwin.TrumpetLung(frc=1.5, cells=24, refinement=0.5)
    sensors = [IdealSensor(measures="flow"), Halved(measures="flow")]
    scenario = Scenario(lung=lung, breathing={"pattern": "sine"}, rig=bent_rig(IdealSensor))
    study = Study(scenario=scenario, parameters={"rig.channels.flow": {"grid": sensors}}, runs=6)
    result = lungtwin.run_study(study, jobs=2)
    assert result.tally.batched == 3 and result.runs.frc[5] == approx(result.runs.frc[4] / 2, 0.01)
    assert "Halved" in result.runs["rig.channels.flow"][5]


def test_an_edited_part_is_run_again(lab, tmp_path, monkeypatch):
    monkeypatch.setattr("lungtwin.studies.accuracy.draw", lambda *given: None)
    study = Study(
        scenario=str(lab / "own.toml"), overrides={"lung.model": f"{lab}/mine.py:Swollen"}
    )
    before = lungtwin.run_study(study, runs=1, out=tmp_path).runs.frc[0]
    (lab / "mine.py").write_text((lab / "mine.py").read_text().replace("1.2 * vol", "1.4 * vol"))
    assert lungtwin.run_study(study, runs=1, out=tmp_path).runs.frc[0] == approx(
        before + 0.27, 0.02
    )


def test_opening_a_recording_never_imports_what_it_names(cli, lab):
    rig = bent_rig()
    run = simulate(Scenario(rig=rig))
    lungtwin.save("whole.tdms", run)
    lungtwin.record(lungtwin.virtual_device(Scenario(rig=rig)), rig, "volts.tdms", block=60)
    named = tomllib.loads(rig.to_toml())["channels"]["N2"]["sensor"].encode()
    # A file that leaves a mark if it is run, under a name as long as the true one.
    trap = "t" * (len(named) - len(".py:Bent"))
    Path(f"{trap}.py").write_text("open('was run', 'w')\nfrom tests.own_parts import Bent")
    for file in (Path("whole.tdms"), Path("volts.tdms")):
        file.write_bytes(file.read_bytes().replace(named, f"{trap}.py:Bent".encode()))

    assert cli("analyze", "washout", "whole.tdms", "--report", "a.html")[0] == 0
    assert cli("inspect", "whole.tdms")[0] == cli("convert", "whole.tdms", "b.tdms")[0] == 0
    assert f"{trap}.py:Bent" in lungtwin.load("b.tdms").rig.to_toml()
    status, _, err = cli("analyze", "washout", "volts.tdms")
    assert status == 2 and "never run" in err and "--rig" in err
    assert np.array_equal(lungtwin.read("volts.tdms", rig=rig)["N2"], run.recording["N2"])
    assert not Path("was run").exists() and trap not in sys.modules


FAULTS = """
import lungtwin, numpy as np
from tests.own_parts import *

class Bare(lungtwin.Lung): pass
class Sized:
    def start(self, mixture, rate): ...
    def truth(self): ...
class Short(Bag):
    def start(self, mixture, rate): return Cut(np.ones(len(mixture)), rate)
class Cut(BagState):
    def advance(self, flow, inspired): return super().advance(flow, inspired)[:, :2]
class Raises(Bag):
    def start(self, mixture, rate): return 1 / 0
class Mute(Bent):
    def build(self, specimen): return lambda trace: trace["N2"] * np.nan
class Deaf(Bent):
    def decode(self, volts, constants, known): return None
class Words(lungtwin.Protocol):
    def script(self, run): yield "breathe"
class Needy(FewBreaths):
    needs = ("a treadmill",)
def number(recording): return 3.0
def fails(recording): return recording.flow
"""


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("lung.model=absent.py:Bag", "lung.model: cannot import absent.py: no such file"),
        ("lung.model=absent:Bag", "cannot import absent: ModuleNotFoundError"),
        ("lung.model=typo.py:Bag", "cannot import typo.py: SyntaxError"),
        ("lung.model=exits.py:Bag", "cannot import exits.py: line 2: SystemExit: 3"),
        ("lung.model=bad.py:Shrot", "bad.py has no 'Shrot'; did you mean 'Short'"),
        ("lung.model=bad.py:Bare", "bad.py: Bare is not a lung model: it lacks start"),
        ("lung.model=bad.py:Sized", "bad.py: Sized is not a lung model: it lacks frc, dead_space"),
        ("lung.model=bad.py:Short", "bad.py: Cut breaks its contract: advance gave the shape"),
        ("lung.model=bad.py:Raises", "bad.py, line 14: ZeroDivisionError"),
        ("rig.channels.N2.sensor=bad.py:Mute", "bad.py: Mute breaks its contract: its transducer"),
        (
            "rig.channels.N2.sensor=bad.py:Deaf",
            "bad.py: Deaf breaks its contract: decode gave None",
        ),
        ("rig.channels.N2.sensor=bad.py:Bare", "must be derived from lungtwin.Sensor"),
        ("protocol.kind=bad.py:Words", "bad.py: Words breaks its contract: script gave str"),
        ("protocol.kind=bad.py:Needy", 'bad.py:Needy" needs a treadmill, which no part'),
        ("protocol.kind=tidle", "'tidle' is not a protocol; did you mean 'tidal'"),
        ("analyze bad.py:number a.csv", "bad.py: number breaks its contract: it returned float"),
        ("analyze bad.py:fails a.csv", "bad.py, line 24: AttributeError"),
        ("analyze bad.py:Bare a.csv", "bad.py: Bare is not a kind of test"),
        ("record ideal -o a.tdms --device bad.py:Bare", "bad.py: Bare is not a device: it lacks"),
        ("record ideal -o a.tdms --device usb:3", "'usb:3' is not a device; use virtual:"),
    ],
)
def test_a_faulty_part_gets_one_line(cli, command, words):
    Path("bad.py").write_text(FAULTS)
    Path("typo.py").write_text("class Bag")
    Path("exits.py").write_text("import sys\nsys.exit(3)")
    lungtwin.save("a.csv", lungtwin.Recording({"flow": np.sin(np.arange(500) / 10)}, 25))
    setting = ["simulate", "washout-balloon", "--set", "rig.rate=25", "--set", command]
    status, out, err = cli(*command.split() if " " in command else setting)
    assert (status, out, err.count("\n")) == (2, "", 1) and words in err, err


def test_a_reader_that_fails_does_not_keep_other_files_shut(tmp_path, caplog):
    class Clumsy(own_parts.Logger):
        def recognises(self, source):
            return source.start[10**6] == 0

    lungtwin.register(Clumsy)
    lungtwin.save(tmp_path / "a.csv", lungtwin.Recording({"flow": [0, 1, 2]}, 10))
    assert len(lungtwin.read(tmp_path / "a.csv")) == 3
    assert "test_parts.py, line" in caplog.text and "IndexError" in caplog.text
