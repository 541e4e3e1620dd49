"""The built wheel. `validation.clean_install` also installs it, which takes minutes."""

import json
import subprocess
import sys
import zipfile

import lungtwin
from validation.clean_install import ROOT, build_wheel

PACKAGES = ("lungtwin", "estimators", "instruments", "twin")
SCRIPT = f"""
import sys
sys.path.insert(0, "site")
import {", ".join(PACKAGES)}
for package in ({", ".join(PACKAGES)}):
    print(package.__file__)
from lungtwin.cli import main
main(["list", "--json"])
"""


def test_the_wheel_holds_every_file_and_runs_elsewhere(tmp_path):
    with zipfile.ZipFile(build_wheel(tmp_path)) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(tmp_path / "site")
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("[!.]*"))
    wanted = {p for p in paths if p.is_file() and "__pycache__" not in p.parts}
    assert held == {path.relative_to(ROOT).as_posix() for path in wanted}

    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True
    )
    *homes, result = run.stdout.splitlines()
    assert run.returncode == 0 and json.loads(result) == lungtwin.catalogue()
    assert len(homes) == 4 and all((tmp_path / h).is_relative_to(tmp_path / "site") for h in homes)
