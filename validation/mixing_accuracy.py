"""Dead space, compartments and lung volumes against the truth.

``python -m validation.mixing_accuracy``
"""

import sys

import numpy as np

import lungtwin
from validation.washout_accuracy import IRREGULAR

RUNS = 100
NOISE = {"rig.noise": True}
TWO = {"lung.specific_ventilation": [1, 3]}
SEQUENCE = {"lung.sequence": 0.5}
SHARE = "slow_volume_share"
# Title, kind, preset, changes, key, and the largest error allowed, if there is a target.
CASES = [
    ("One unit", "washout", "washout-adult", {}, "dead_space_fowler", 0.005),
    ("One unit", "washout", "washout-adult", {}, "sacin", 0.005),
    ("One unit", "washout", "washout-adult", {}, "scond", 0.005),
    ("One unit, CO2", "capnography", "tidal-adult", {}, "dead_space_fowler", 0.005),
    ("Two units", "washout", "washout-adult", TWO, SHARE, 0.05),
    (
        "Two units, irregular, noise",
        "washout",
        "washout-adult",
        TWO | IRREGULAR | NOISE,
        SHARE,
        0.05,
    ),
    ("Two units in sequence", "washout", "washout-adult", TWO | SEQUENCE, SHARE, 0.05),
    ("The same, irregular", "washout", "washout-adult", TWO | SEQUENCE | IRREGULAR, SHARE, None),
    ("He wash-in, irregular", "washout", "washout-helium", IRREGULAR, "frc_washin", 0.03),
    ("Dilution, irregular", "dilution", "dilution", IRREGULAR, "frc", 0.03),
    ("Dilution, noise", "dilution", "dilution", NOISE, "frc", None),
    ("Body box, irregular", "plethysmography", "plethysmography", IRREGULAR, "frc", 0.03),
    ("Body box, noise", "plethysmography", "plethysmography", NOISE, "frc", None),
    ("Single breath, noise", "single-breath", "single-breath", NOISE, "closing_volume", None),
    ("Single breath, noise", "single-breath", "single-breath", NOISE, "tlc", None),
]


def main() -> bool:
    print("| Case | Quantity | Truth | Error, mean / worst | Covered | Two modes |")
    passed = True
    for title, kind, preset, changes, key, limit in CASES:
        errors, hits, modes = [], [], 0
        for seed in range(500, 500 + RUNS):
            run = lungtwin.simulate(preset, changes, seed=seed)
            result, truth = lungtwin.analyze(kind, run), run.truth.get(key, 0.0)
            errors.append(result[key].value - truth)
            if (interval := result[key].ci95) and key in run.truth:
                hits.append(interval[0] <= truth <= interval[1])
            modes += key == SHARE and result["ventilation_modes"].value == 2
        worst = np.abs(errors).max()
        passed &= limit is None or worst < limit
        cells = [f"{truth:.3g} {result[key].unit}".strip(), f"{np.mean(errors):+.4f} / {worst:.4f}"]
        cells += [f"{sum(hits)} / {len(hits)}" if hits else "", str(modes or "")]
        print(f"| {title} | `{key}` |", " | ".join(cells), "|", flush=True)
    return passed


if __name__ == "__main__":
    sys.exit(not main())
