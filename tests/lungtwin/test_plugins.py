"""The example plugin, installed as a user would install it, beside one that is broken."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import lungtwin

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "preoxygenation.py"
STUDY = """
scenario = "preoxygenation"
runs = 6
[overrides]
protocol.oxygen_breaths = 16
rig.rate = 25
[parameters]
"lung.frc" = { uniform = [1, 1.5] }
[limits.time_to_target]
error = "10 %"
"""
# One process runs them all, since each start costs seconds.
SESSION = """
import contextlib, json, pathlib
from lungtwin.cli import main

for name, command in {
    "list": "list --json",
    "simulate": "simulate preoxygenation --set lung.frc=2 -o a.tdms --json",
    "analyze": "analyze preoxygenation a.tdms --json --report a.html",
    "inspect": "inspect a.tdms --json",
    "study": "study study.toml --jobs 2 --json",
}.items():
    with open(f"{name}.json", "w") as file, contextlib.redirect_stdout(file):
        try:
            main(command.split())
        except SystemExit as stop:
            assert not stop.code, command

from lungtwin.explorer.files import Request, opened
print(opened(pathlib.Path("a.tdms"), "a.tdms", Request()).result.kind)
"""


def test_an_installed_plugin_works_everywhere_and_a_broken_one_stops_nothing(tmp_path):
    site, source = tmp_path / "site-packages", shutil.copytree(EXAMPLE.parent, tmp_path / "source")
    install = ["install", "-q", "--no-index", "--no-deps", "--no-build-isolation", "--target"]
    subprocess.run([sys.executable, "-m", "pip", *install, site, source], check=True)
    (info := site / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[lungtwin.plugins]\nbroken = broken_plugin\n")
    (site / "broken_plugin.py").write_text("import lungtwin\nimport no_such_library\n")
    (tmp_path / "study.toml").write_text(STUDY)

    paths = os.pathsep.join([str(site), str(ROOT)])
    run = subprocess.run(
        [sys.executable, "-c", SESSION],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and run.stdout == "preoxygenation\n", run.stderr
    (line,) = [line for line in run.stderr.splitlines() if "broken" in line]
    assert "broken_plugin.py: line 2: ModuleNotFoundError" in line and "Traceback" not in run.stderr

    said = {path.stem: json.loads(path.read_text()) for path in tmp_path.glob("*.json")}
    listed = said["list"]
    assert "stirred-airways" in listed["lungs"] and "galvanic-cell" in listed["sensors"]
    assert (
        "preoxygenation" in listed["estimators"] and "preoxygenation" in said["inspect"]["analyses"]
    )
    time = said["analyze"]["estimates"]["time_to_target"]["value"]
    assert time == approx(said["simulate"]["truth"]["time_to_target"], rel=0.05)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert (
        'alt="The rise of O2"' in page and "Time to the target" in page and f">{time:.3g}<" in page
    )
    rows = pd.read_csv(tmp_path / "study-results" / "runs.csv")
    assert said["study"]["passed"] and list(rows.status) == ["ok"] * 6
    assert rows.time_to_target.corr(rows["lung.frc"]) > 0.7


@pytest.mark.parametrize("name", ["StirredAirways", "GalvanicCell", "MaskOfOxygen"])
def test_the_examples_parts_keep_their_contracts(name):
    found = lungtwin.check_part(f"{EXAMPLE}:{name}")
    assert found.passed and not found.not_tried, str(found)


def test_a_built_in_kind_is_one_file(tmp_path):
    shutil.copytree(ROOT / "lungtwin", tmp_path / "lungtwin")
    (tmp_path / "lungtwin" / "kinds" / "peak_flow.py").write_text(
        "from estimators.result import Estimate, Result\n"
        "from lungtwin.kinds import Kind\n"
        "def analyze(recording, *, scale=1):\n"
        "    return Result('peak-flow', {'top': Estimate(scale * recording['flow'].max())})\n"
        "KIND = Kind('peak-flow', analyze, protocol='tidal')\n"
    )
    lungtwin.save(tmp_path / "a.csv", lungtwin.Recording({"flow": [0, 1, 2]}, 10))
    command = [
        sys.executable,
        "-m",
        "lungtwin",
        "analyze",
        "peak-flow",
        "a.csv",
        "--set",
        "scale=3",
    ]
    out = subprocess.check_output([*command, "--json"], cwd=tmp_path)
    assert json.loads(out)["estimates"]["top"]["value"] == 6
