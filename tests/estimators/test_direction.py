import numpy as np
import pytest

from estimators.signals.direction import flow_direction
from lungtwin import Recording
from tests.synthetic import breathing, expirograms, front, stroke, washout

FLOW = breathing([0.5] * 6)
VOLUME = np.cumsum(FLOW) / 100
CAPNOGRAM = expirograms([front(0.05)] * 6, [0.5] * 6)


def with_pressure(pressure, flow=FLOW):
    return Recording({"flow": flow, "pressure": pressure}, 100)


@pytest.mark.parametrize(
    "recording",
    [
        CAPNOGRAM,
        CAPNOGRAM.with_channels(CO2=np.roll(CAPNOGRAM["CO2"], 60)),
        Recording({"flow": CAPNOGRAM["flow"], "O2": 0.21 - CAPNOGRAM["CO2"]}, 200),
        washout(),
        washout(tracer="SF6", initial=0, supply=0.04),
        with_pressure(5 + VOLUME / 0.05 + 10 * FLOW),
        with_pressure(VOLUME / 0.05 + 20 * FLOW),
    ],
    ids=["CO2", "late CO2", "O2", "washout", "wash-in", "ventilator", "no PEEP"],
)
def test_either_sign_is_seen(recording):
    assert flow_direction(recording).is_reversed is False
    (warning,) = flow_direction(recording.with_channels(flow=-recording["flow"])).warnings
    assert "--expiration-positive" in warning


@pytest.mark.parametrize(
    "recording",
    [
        with_pressure(-3 * FLOW),
        with_pressure(10 - 4 * FLOW),
        with_pressure(np.where(FLOW < 0, 10, 0) - FLOW),
        with_pressure(np.sin(np.arange(len(FLOW)) * 0.3) - FLOW),
        with_pressure(stroke(4, 2, 100), -stroke(4, 2, 100)),
        Recording({"flow": FLOW, "CO2": np.random.default_rng(0).normal(0, 0.01, len(FLOW))}, 100),
        Recording({"volume": VOLUME}, 100),
    ],
    ids=["mouthpiece", "CPAP", "expiratory valve", "oscillation", "one blow", "noise", "no flow"],
)
def test_no_verdict_without_evidence(recording):
    assert flow_direction(recording).is_reversed is None
