"""What ships with the package, by name."""

from pathlib import Path

from estimators.capnography import analyze_capnography
from estimators.dilution import analyze_dilution
from estimators.mechanics import analyze_mechanics
from estimators.oscillometry import analyze_oscillometry
from estimators.plethysmography import analyze_plethysmography
from estimators.result import Estimator
from estimators.sinewave import analyze_sinewave
from estimators.single_breath import analyze_single_breath
from estimators.spirometry import analyze_spirometry
from estimators.tidal import analyze_tidal
from estimators.washout import analyze_washout
from instruments.rigs import RIG_PRESETS
from instruments.settings import presets
from twin.patient.subjects import SUBJECTS

SCENARIO_PRESETS = Path(__file__).parent / "simulation" / "presets"
STUDY_PRESETS = Path(__file__).parent / "studies" / "presets"

ESTIMATORS: dict[str, Estimator] = {
    "washout": analyze_washout,
    "single-breath": analyze_single_breath,
    "dilution": analyze_dilution,
    "plethysmography": analyze_plethysmography,
    "capnography": analyze_capnography,
    "tidal": analyze_tidal,
    "sinewave": analyze_sinewave,
    "mechanics": analyze_mechanics,
    "oscillometry": analyze_oscillometry,
    "spirometry": analyze_spirometry,
}


def catalogue() -> dict[str, dict[str, str]]:
    """Names and descriptions of the preset scenarios and studies, rigs, subjects and estimators."""
    return {
        "presets": presets(SCENARIO_PRESETS),
        "studies": presets(STUDY_PRESETS),
        "rigs": presets(RIG_PRESETS),
        "subjects": {
            name: f"{s.description}; FRC {s.frc:g} L, tidal volume {s.tidal_volume:g} L"
            for name, s in SUBJECTS.items()
        },
        "estimators": {
            kind: (estimator.__doc__ or "").partition("\n")[0].rstrip(".")
            for kind, estimator in ESTIMATORS.items()
        },
    }
