"""Files that a release wrote still open, whole. Never regenerate them."""

import tomllib
from pathlib import Path

import pytest

import lungtwin

FILES = sorted((Path(__file__).parent / "stored").glob("*/*.toml"))


def holds(now, then):
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    return now == then


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_stored_value_is_kept(path):
    kind, _, name = path.stem.partition("-")
    loaded = getattr(lungtwin, f"load_{kind}")(path)
    assert holds(tomllib.loads(loaded.to_toml()), tomllib.loads(path.read_text(encoding="utf-8")))
    if kind == "calibration":
        lungtwin.load_rig(name).check_calibration(loaded)
