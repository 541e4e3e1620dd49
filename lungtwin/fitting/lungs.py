"""The compartment lungs that a fit of gas chooses among, and the scenario around one."""

from typing import Any

import numpy as np

from estimators.signals.ventilation import Ventilation
from estimators.statistics import MAD_PER_SD
from lungtwin.fitting.solver import Unknown, Values
from twin.errors import InputError
from twin.patient.subjects import SUBJECTS
from twin.transport.compartments import CompartmentLung

_UNITS = 13  # of a log-normal lung; more would change nothing that a test can see; chosen
_LARGEST_BREATH = 5  # L; chosen

# The limits that a scenario sets on a lung and its breathing
_MOST_FRC = 20.0  # L; chosen
_RESPIRATORY_RATES = 1, 150  # 1/min; chosen
DUTY_CYCLES = 0.1, 0.9  # inspiration's share of a breath; chosen
_MOST_VARIATION = 0.6  # log SD of the breaths' sizes; chosen
_MOST_LEVEL_VARIATION = 0.3  # SD of the end-expiratory level, in tidal volumes; chosen

# The guesses and ranges of the unknowns, here and in `models`, are chosen.
_SEQUENCE = {"sequence": Unknown(0.3, 0, 1, 0.5)}
_SHAPES: dict[str, dict[str, Unknown]] = {
    "even": {},
    "log-normal": {"ventilation_log_sd": Unknown(0.5, 0.02, 2, 1.0)} | _SEQUENCE,
    "two units": {
        "slow_volume_share": Unknown(0.5, 0.02, 0.98, 1.0),
        "ventilation_ratio": Unknown(3.0, 1.05, 100, 1.0),
    }
    | _SEQUENCE,
}
SHAPE_UNITS = dict.fromkeys((name for shape in _SHAPES.values() for name in shape), "")


def models(tidal_volume: float, **others: Unknown) -> dict[str, dict[str, Unknown]]:
    """The unknowns of each shape of lung, for breaths of this size [L]."""
    if tidal_volume > _LARGEST_BREATH:
        raise InputError(f"a breath of {tidal_volume:.3g} L fits no lung; check the unit of flow")
    sizes = {
        "alveolar_volume": Unknown(4 * tidal_volume, 0.1 * tidal_volume, 19.0, 2.0),
        "dead_space": Unknown(0.2 * tidal_volume, 0, min(0.8 * tidal_volume, 0.9), tidal_volume),
    }
    return {name: sizes | others | shape for name, shape in _SHAPES.items()}


def frc_of(values: Values) -> float:
    """With the airways, and without the apparatus [L]."""
    return values["alveolar_volume"] + values["dead_space"]


def lung_table(values: Values) -> dict[str, Any]:
    """The keys of a `CompartmentLung` for its size and shape."""
    table: dict[str, Any] = {"frc": frc_of(values), "dead_space": values["dead_space"]}
    if "ventilation_log_sd" in values:
        table |= {"units": _UNITS, "spread": values["ventilation_log_sd"]}
    if slow := values.get("slow_volume_share"):
        table["specific_ventilation"] = [1.0, values["ventilation_ratio"]]
        table["volume_shares"] = [slow, 1 - slow]
    return table | {"sequence": values.get("sequence", 0.0)}


def behind_sensor(table: dict[str, Any], pre: float) -> CompartmentLung:
    """That lung, with `pre` [L] of apparatus as more airway: in series, the two act as one."""
    sizes = {"frc": min(table["frc"] + pre, _MOST_FRC), "dead_space": table["dead_space"] + pre}
    return CompartmentLung(**table | sizes)


def gas_scenario(
    lung: dict[str, Any], ventilation: Ventilation, span: slice, pre: float, post: float
) -> dict[str, Any]:
    """The sections of a scenario in which that lung breathes as in the recording's `span`."""
    breaths = ventilation.breaths
    sizes, duration = ventilation.expired[span], breaths.duration[span]
    duty = np.median((breaths.turn - breaths.start)[span] / breaths.rate / duration)
    logs = np.log(sizes.clip(1e-9))
    return {
        "subject": min(SUBJECTS, key=lambda name: abs(np.log(SUBJECTS[name].frc / lung["frc"]))),
        "lung": lung,
        "breathing": {
            "tidal_volume": float(np.mean(sizes)),
            "respiratory_rate": float(np.clip(60 / duration.mean(), *_RESPIRATORY_RATES)),
            "duty_cycle": float(np.clip(duty, *DUTY_CYCLES)),
            "variation": min(
                float(np.median(np.abs(logs - np.median(logs)))) / MAD_PER_SD, _MOST_VARIATION
            ),
            "level_variation": min(
                float(np.std(ventilation.levels[span]) / np.mean(sizes)), _MOST_LEVEL_VARIATION
            ),
            **dict.fromkeys(("sighs", "pauses", "swallows"), 0.0),
        },
        "rig": {"dead_space_pre": pre, "dead_space_post": post},
    }
