"""Every preset against a release: ``python -m validation.released [COMMIT]``.

It unpacks that commit from git, and runs both there and here with the same seeds. Volts, signals,
truth, estimates and warnings must be equal to the last bit. Intervals are only reported.
"""

import hashlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE, SEEDS = "ba5fbef", (0, 1)


def digest(recording) -> dict[str, str]:
    return {k: hashlib.sha256(v.tobytes()).hexdigest() for k, v in recording.channels.items()}


def measured() -> dict[str, dict]:
    """With released names alone, since it also runs in the release."""
    import lungtwin

    contents, found = lungtwin.catalogue(), {}
    for name in contents["presets"]:
        kind = name if name in contents["estimators"] else None
        kind = kind or lungtwin.load_scenario(name).protocol.kind
        for seed in SEEDS:
            run = lungtwin.simulate(name, seed=seed)
            result = getattr(lungtwin, f"analyze_{kind.replace('-', '_')}")(run.recording)
            found[f"{name}, seed {seed}"] = {
                "volts": digest(run.volts),
                "signals": digest(run.recording),
                "truth": run.truth,
                "estimates": {key: e.value for key, e in result.estimates.items()},
                "warnings": result.warnings,
                "widths": {k: e.ci95[1] - e.ci95[0] for k, e in result.estimates.items() if e.ci95},
            }
    return found


def measured_in(folder: Path) -> dict[str, dict]:
    code = f"import json, runpy; print(json.dumps(runpy.run_path({__file__!r})['measured']()))"
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=folder))


def main(commit: str = RELEASE) -> int:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        then = measured_in(Path(folder))
    now, changed, ratios = measured_in(ROOT), 0, []
    for name, old in then.items():
        widths = old.pop("widths")
        ratios += [now[name]["widths"][k] / w for k, w in widths.items() if w > 1e-9]
        if parts := [part for part in old if old[part] != now[name][part]]:
            changed += 1
            print(f"{name}: {', '.join(parts)} differ")
    moved = [ratio for ratio in ratios if abs(ratio - 1) > 0.01]
    print(f"{len(then) - changed} of {len(then)} runs are as at {commit}.")
    far = [ratio for ratio in moved if not 0.4 < ratio < 2.5]
    print(
        f"{len(moved)} of {len(ratios)} intervals moved by over 1 %, and {len(far)} by a factor "
        f"over 2.5. They are {min(ratios):.2g} to {max(ratios):.2g} times as wide."
    )
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
