"""A command replaces only its own earlier output, and writes before it prints."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import lungtwin
from tests.synthetic import washout

pytestmark = pytest.mark.usefixtures("unpainted")
QUICK = "--set protocol.breaths=6 --set rig.rate=25"
STUDY = f"study tidal-accuracy --runs 1 --jobs 1 --out . {QUICK}"
THEIRS = {
    ".csv": "Time (s),Flow (L/s)\n0.000,0.10\n0.010,0.25\n",
    ".toml": 'description = "mine"\n[channels]\nflow = { measures = "flow" }\n',
    ".json": '{"mine": 1}',
}


@pytest.fixture
def visits(cli):
    for n in (1, 2, 3):
        lungtwin.save(f"visit{n}.csv", washout(frc=1.0, volumes=[0.75] * 13, rate=50))


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("option", ["--summary", "--breaths"])
def test_a_forgotten_name_does_not_cost_the_first_file(cli, visits, option):
    before = contents()
    status, out, err = cli("analyze", "washout", option, "visit1.csv", "visit2.csv", "visit3.csv")
    assert (status, out, contents()) == (2, "", before)
    assert err.startswith("error: visit1.csv: this file exists, and is not a") and "--force" in err


@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("analyze tidal visit1.csv --summary a.csv", "a.csv"),
        ("analyze washout visit1.csv visit2.csv --breaths a.csv", "a.csv"),
        ("analyze tidal visit1.csv --report a.html", "a.html"),
        ("convert visit1.csv a.csv", "a.csv"),
        ("convert visit1.csv a.tdms", "a.tdms"),
        ("convert visit1.csv a.edf", "a.edf"),
        ("convert visit1.csv a.bdf", "a.bdf"),
        (f"simulate tidal-adult {QUICK} -o a.tdms", "a.tdms"),
        (f"simulate tidal-adult {QUICK} -o a.csv", "a.csv"),
        (f"simulate tidal-adult {QUICK} --set lung.model=trumpet --field a.npz", "a.npz"),
        ("inspect visit1.csv --plot a.png", "a.png"),
        ("inspect visit1.csv --plot a.svg", "a.svg"),
        ("inspect visit1.csv --plot a.pdf", "a.pdf"),
        ("calibrate flow-pressure --device virtual:tidal-adult -o a.toml", "a.toml"),
        ("fit washout visit1.csv -o a.toml --breaths b.csv", "a.toml"),
        (STUDY, "summary.json"),
    ],
)
def test_only_its_own_output_is_replaced_unless_forced(cli, visits, command, file):
    Path(file).write_text(THEIRS.get(Path(file).suffix, "precious"))
    before = contents()
    status, out, err = cli(*command.split())
    assert (status, out, contents()) == (2, "", before) and "--force" in err
    assert cli(*command.split(), "--force")[0] in (0, 1)
    assert Path(file).read_bytes() != before[Path(file)]
    assert cli(*command.split())[0] in (0, 1)


def test_an_input_is_known_under_any_name(cli, visits):
    os.link("visit1.csv", "same.csv")
    assert "already uses that file" in cli("convert", "visit1.csv", "same.csv")[2]
    assert cli("convert", "visit1.csv", "visit1.csv", "--force")[0] == 0
    status, _, err = cli(
        "analyze", "tidal", "visit1.csv", "--summary", "a", "--breaths", "a", "--force"
    )
    assert status == 2 and "already uses" in err


def test_a_measured_recording_is_not_a_commands_own_output(cli, visits):
    device = lungtwin.open_device("virtual:tidal-adult", "flow-pressure")
    lungtwin.record(device, lungtwin.load_rig("flow-pressure"), "lab.tdms", duration=2)
    cli("convert", "visit1.csv", "converted.tdms")
    before = contents()
    for command in (
        "convert visit1.csv lab.tdms",
        "simulate tidal -o lab.tdms",
        "simulate tidal -o converted.tdms",
    ):
        assert cli(*command.split())[0] == 2 and contents() == before


def test_any_kinds_table_of_breaths_replaces_anothers(cli, visits):
    Path("own.py").write_text(
        "import lungtwin, pandas\n"
        "def rows(r): return lungtwin.Result('rows', {'n': 1}, pandas.DataFrame({'x': [1]}))"
    )
    for kind in ("washout", "tidal", "own.py:rows", "own.py:rows"):
        assert cli("analyze", kind, "visit1.csv", "--breaths", "a.csv")[0] == 0
    before = contents()
    assert cli("analyze", "own.py:rows", "visit1.csv", "--breaths", "visit2.csv")[0] == 2
    assert contents() == before


def test_a_study_leaves_another_programs_database_alone(cli):
    with closing(sqlite3.connect("runs.sqlite")) as database:
        database.execute("CREATE TABLE patients (name)")
    before = contents()
    status, _, err = cli(*STUDY.split(), "--restart")
    assert status == 2 and "another program" in err and contents() == before


@pytest.mark.skipif(os.name != "posix", reason="needs pipes that break")
def test_outputs_are_written_though_no_one_reads(cli, visits):
    reading, writing = os.pipe()
    os.close(reading)
    command = "analyze washout visit1.csv --summary a.csv --breaths b.csv --report a.html"
    command += " --age 1 --height 75 --sex male"
    subprocess.run(
        [sys.executable, "-m", "lungtwin", *command.split()], stdout=writing, stderr=writing
    )
    os.close(writing)
    assert Path("a.html").read_text("utf-8").rstrip().endswith("</html>")
    assert Path("a.csv").exists() and Path("b.csv").exists()
