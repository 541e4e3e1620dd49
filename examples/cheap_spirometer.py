"""What each economy costs a spirometer: a 50 kPa sensor, eight bits, and a 5 Hz filter."""

import numpy as np

import lungtwin

head = "rig.channels.flow"
wide = lungtwin.load_rig("spirometer-low-cost").channels["flow"]
designs = {
    "well designed": {},
    "50 kPa sensor": {
        f"{head}.transducer": wide.transducer.model_dump(),
        f"{head}.gain": wide.gain,
    },
    "8 bits": {"rig.converter.bits": 8},
    "5 Hz filter": {f"{head}.cutoff": 5},
    "all three": {"rig": "spirometer-low-cost"},
}
keys = ("fvc", "fev1", "pef")

print(f"{'RMS error [%]':16}" + "".join(f"{key:>7}" for key in keys))
for title, changes in designs.items():
    errors = []
    for seed in range(3):  # each is another specimen, calibrated with a syringe
        run = lungtwin.simulate("spirometry-obstructed", {"rig": "spirometer"} | changes, seed=seed)
        result = lungtwin.analyze_spirometry(run.recording)
        errors.append([100 * (result[key].value / run.truth[key] - 1) for key in keys])
    print(f"{title:16}" + "".join(f"{rms:7.1f}" for rms in np.sqrt(np.mean(np.square(errors), 0))))
