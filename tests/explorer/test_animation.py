import io

import numpy as np
import pytest
from PIL import Image

import lungtwin
from lungtwin.explorer.lessons import mixing


@pytest.fixture(scope="module")
def field():
    changes = {"protocol.air_breaths": 2, "protocol.washout_breaths": 2}
    return lungtwin.airway_field("trumpet-healthy", changes, interval=0.5, start=4, stop=19)


def test_a_window_of_a_field_keeps_the_whole_trace(field):
    assert field.time[[0, -1]] == pytest.approx([4, 19])
    volume = np.r_[0, np.cumsum(field.trace["flow"])] / field.trace.rate
    moved = volume[np.round(field.time * field.trace.rate).astype(int)]
    assert len(field.trace) / field.trace.rate > 19
    assert field.lung_volume == pytest.approx(3 + moved, abs=0.03)  # less what the blood keeps


def test_the_animation_starts_at_the_switch_and_plays_in_real_time(field, tmp_path):
    field.animate(tmp_path / "lung.gif", breaths=1)
    with Image.open(tmp_path / "lung.gif") as gif:
        assert gif.size == (1280, 720) and gif.info["loop"] == 0
        assert gif.n_frames * gif.info["duration"] == pytest.approx(5000, abs=500)
        blue = []
        for frame in range(gif.n_frames):
            gif.seek(frame)
            neck = np.asarray(gif.convert("RGB"), dtype=int)[140:200, 200:400]
            blue.append((neck[..., 2] - neck[..., 0] > 60).mean())
    # N2 fills the trachea, O2 sweeps it out, and it comes back.
    assert blue[2] < 0.2 * min(blue[0], blue[-1])


def test_the_lesson_animates_helium_above_and_sf6_below(monkeypatch):
    fields = mixing._fields
    monkeypatch.setattr(mixing, "_fields", lambda settings, breaths, frames: fields(settings, 1, 4))
    (export,) = mixing.LESSON.exports
    with Image.open(io.BytesIO(export.make(mixing.LESSON.preset()))) as gif:
        gif.seek(1)
        column = np.asarray(gif.convert("RGB"), dtype=int)[:340, 500]
    blueness = column[:, 2] - column[:, 0]
    assert np.flatnonzero(blueness > 100).max() < np.flatnonzero(blueness < -100).min()


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [("a.mp4", {}, "saved as .gif"), ("a.gif", {"start": 99}, "no breath to animate")],
)
def test_a_bad_request_leaves_no_file(field, tmp_path, name, options, words):
    with pytest.raises(lungtwin.InputError, match=words):
        field.animate(tmp_path / name, **options)
    assert not [*tmp_path.iterdir()]
