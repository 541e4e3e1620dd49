"""Validate an estimator of your own, then run it unchanged on a file and on a device."""

import numpy as np

import lungtwin


def my_frc(recording: lungtwin.Recording) -> lungtwin.Result:
    """FRC from the N2 that leaves, over the fall of its end-tidal fraction."""
    flow, n2 = recording["flow"], recording["N2"]
    breaths = lungtwin.find_breaths(flow, recording.rate)

    def late_in(first: int, stop: int) -> float:
        moved = np.cumsum(np.abs(flow[first:stop]))
        return n2[first:stop][(moved > 0.8 * moved[-1]) & (moved < 0.98 * moved[-1])].mean()

    inspired = np.array(list(map(late_in, breaths.start, breaths.turn)))
    end_tidal = np.array(list(map(late_in, breaths.turn, breaths.end)))
    switch = int(np.argmax(inspired < 0.4))  # the first breath of O2
    if switch == 0:
        raise ValueError("no switch from air to O2")
    cleared = -np.add(*breaths.integrals(flow * n2))[switch:].sum()
    volume = cleared / (end_tidal[switch - 1] - end_tidal[-1])
    frc = volume - recording.metadata.get("dead_space_pre", 0.0)
    return lungtwin.Result("washout", {"frc": lungtwin.Estimate(frc, "L")})


# 1. Against the truth. A real study would take hundreds of runs, and all the cores.
study = lungtwin.Study(
    scenario="washout-noisy",
    estimators=[my_frc],
    overrides={"rig.rate": 100},
    parameters={"lung.frc": {"uniform": [2, 4]}, "rig.dead_space_post": {"uniform": [0, 0.05]}},
    limits={"frc": {"bias": "1 %", "error": "3 %"}},
)
result = lungtwin.run_study(study, runs=8, jobs=1)
print(result)
assert result.passed

# 2. On a file. A Spiroware B-file, or a CSV of your own, is read in the same way.
lungtwin.save("subject.csv", lungtwin.simulate("washout-child").recording)
print("From a file:", my_frc(lungtwin.read("subject.csv"))["frc"])

# 3. On a device. For hardware, name "ni:Dev1", and give acquire a duration.
rig = lungtwin.load_rig("ideal")
with lungtwin.open_device("virtual:washout-adult", rig) as device:
    volts = lungtwin.acquire(device)
print("From a device:", my_frc(lungtwin.decode(volts, rig))["frc"])
