"""Other people's files, against their own libraries' readings and the vendors' own figures."""

import lvm_read
import numpy as np
import pandas as pd
import pyedflib
import pytest
from nptdms import TdmsFile
from pytest import approx

import lungtwin
from estimators.signals.direction import flow_direction
from validation.formats import flow_lag, volume_errors

QUICKLUNG = {"flow": "net_flow:mL/s", "pressure": "pressure:cmH2O"}


def test_every_breathing_file_opens_with_the_right_sign(data):
    paths = [*data.glob("washout/*.txt"), *data.glob("ventilator/*.txt"), *data.glob("*/*/*.dat")]
    assert paths
    for path in paths:
        recording = lungtwin.read(path, columns=QUICKLUNG if path.suffix == ".dat" else None)
        turned = recording.with_channels(flow=-recording["flow"])
        assert flow_direction(recording).is_reversed is False, path.name
        assert flow_direction(turned).is_reversed, path.name


def test_lvm_values(data):
    paths = list(data.glob("formats/*.lvm"))
    assert paths
    for path in paths:
        theirs = lvm_read.read_str(path.read_text(encoding="latin-1"))[0]
        columns = zip(theirs["Channel names"], theirs["data"].T, strict=False)
        wanted = [x for n, x in columns if n not in ("X_Value", "Comment") and np.isfinite(x).all()]
        recording = lungtwin.read(path)
        ours = [x * (1000 if name == "volume" else 1) for name, x in recording.channels.items()]
        assert wanted and all(any(x == approx(y, rel=1e-12) for x in ours) for y in wanted), path


def test_tdms_values(data):
    paths = list(data.glob("formats/*.tdms"))
    assert paths
    for path in paths:
        recording = lungtwin.read(path)
        for channel in (c for group in TdmsFile.read(path).groups() for c in group.channels()):
            assert np.array_equal(recording[channel.name], channel[:])
            assert recording.time == approx(channel.time_track())


def test_bdf_values_at_five_rates(data):
    recording = lungtwin.read(path := data / "formats" / "test_generator.bdf")
    with pyedflib.EdfReader(str(path)) as file:
        for n, name in enumerate(file.getSignalLabels()):
            each_second = file.readSignal(n)[:: round(file.getSampleFrequency(n))]
            assert recording[name][:: round(recording.rate)] == approx(each_second, abs=1e-6)


@pytest.mark.parametrize("name", ["servo-u-1.txt", "servo-u-2.txt"])
def test_servo_flow_integrates_to_the_ventilators_volume(data, name):
    recording = lungtwin.read(data / "ventilator" / name)
    assert volume_errors(recording)[0] < 0.05
    assert volume_errors(recording, flow_lag(recording))[1] < 0.05


def test_pb840_breaths_are_ventmaps(data):
    recording = lungtwin.read(data / "ventilator" / "pb840.txt")
    theirs = pd.read_csv(data / "ventilator" / "pb840-expected.csv")
    starts = recording.metadata["ventilator_breaths"]
    assert (np.array(starts) + 1) / 50 == approx(theirs["BS"].to_numpy())
    assert 60 * np.maximum.reduceat(recording["flow"], starts) == approx(theirs["maxF"].to_numpy())


def test_ndd_blows_hold_the_vendors_fvc(data):
    trials = lungtwin.read(data / "spirometry" / "ndd-export.xml").segments()
    theirs = pd.read_csv(data / "spirometry" / "ndd-expected.csv")["FVC"].to_numpy()
    assert [-np.cumsum(t["flow"]).min() / t.rate for t in trials] == approx(theirs, abs=0.001)
