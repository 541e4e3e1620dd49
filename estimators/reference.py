"""Predicted values, limits of normal and z-scores, from pyspiro's equations."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from estimators.person import Person
from estimators.result import Result
from estimators.spirometry.interpretation import interpreted
from instruments.recording import InputError, suggest

_Z_LIMIT = 1.645  # the 5th and 95th centiles
# Generous heights [cm] by age, outside which a unit is wrong or the equations have seen no one.
_AGES, _SHORTEST, _TALLEST = (2, 8, 14, 18), (70, 100, 120, 125), (110, 165, 205, 220)


class _Equations(NamedTuple):
    title: str
    name: str  # in pyspiro
    ages: tuple[float, float]
    parameters: dict[str, str]  # our names to pyspiro's
    groups: Mapping[str, int] = {}  # pyspiro's codes, if it tells ethnic groups apart


_WASHOUT = _Equations("GLI 2024 (washout)", "RAMSEY_2024", (2, 80), {"frc": "FRC", "lci": "LCI"})
_VOLUMES = _Equations(
    "GLI 2021 (static volumes, European ancestry)",
    "GLI_2021",
    (5, 80),
    {"frc": "FRC", "tlc": "TLC", "residual_volume": "RV", "vital_capacity": "VC"},
)
_MAIN = {"fev1": "FEV1", "fvc": "FVC", "fev1_fvc": "FEV1FVC"}
_FLOWS = _MAIN | {"fef25_75": "FEF25_75"}
_GROUPS = {"caucasian": 1, "african-american": 2}
_SPIROMETRY = {
    "gli-global": _Equations("GLI Global (2022)", "BOWERMAN_2022", (3, 95), _MAIN),
    "gli-2012": _Equations(
        "GLI-2012",
        "GLI_2012",
        (3, 95),
        _FLOWS | {"fef75": "FEF75"},
        # GLI counts Mexican Americans with Caucasians.
        _GROUPS | {"mexican-american": 1, "northeast-asian": 3, "southeast-asian": 4, "other": 5},
    ),
    "nhanes-iii": _Equations(
        "NHANES III",
        "HANKINSON_1999",
        (8, 80),
        _FLOWS | {"pef": "PEF", "fev6": "FEV6", "fev1_fev6": "FEV1FEV6"},
        _GROUPS | {"mexican-american": 3},
    ),
    "eccs": _Equations(
        "ECCS 1993",
        "ECCS_1993",
        (18, 70),
        _FLOWS | {"pef": "PEFR"} | {name: name.upper() for name in ("fef25", "fef50", "fef75")},
    ),
}
# Residual SDs of women and men, which pyspiro lacks; the ratio's is in per cent.
_ECCS_SD = {
    "FEV1": (0.38, 0.51),
    "FVC": (0.43, 0.61),
    "FEV1FVC": (6.51, 7.17),
    "FEF25_75": (0.85, 1.04),
    "PEFR": (0.90, 1.21),
    "FEF25": (1.35, 1.71),
    "FEF50": (1.10, 1.32),
    "FEF75": (0.69, 0.78),
}
_EQUATIONS = {
    "washout": _WASHOUT,
    **dict.fromkeys(("single-breath", "dilution", "plethysmography"), _VOLUMES),
    "spirometry": _SPIROMETRY["gli-global"],
}


def with_reference(result: Result, person: Person, equations: str | None = None) -> Result:
    """The result with ``predicted``, ``lln``, ``uln`` and ``z`` wherever there is an equation.

    Spirometry is also interpreted. Its `equations` are "gli-global" (the default), "gli-2012",
    "nhanes-iii" or "eccs"; the second and third need the person's ethnicity.
    """
    chosen = _chosen(result.kind, person, equations)
    if reason := _out_of_range(result.kind, chosen, person):
        return replace(result, warnings=[*result.warnings, f"No reference values: {reason}."])
    assert chosen
    estimates, missing = dict(result.estimates), []
    for key in (key for key in chosen.parameters if key in estimates):
        value, (skew, median, spread) = estimates[key].value, _lms(chosen, key, person)
        if not median > 0:
            missing.append(key)
        elif value > 0:
            lln, uln = (
                median * (1 + z * skew * spread) ** (1 / skew) for z in (-_Z_LIMIT, _Z_LIMIT)
            )
            z = ((value / median) ** skew - 1) / (skew * spread)
            estimates[key] = replace(estimates[key], predicted=median, lln=lln, uln=uln, z=z)
    warnings = list(result.warnings)
    if missing:
        warnings.append(
            f"No reference values for {', '.join(missing)}: an age of {person.age:g} with a "
            f"height of {person.height:g} cm is outside the range of {chosen.title}."
        )
    title = chosen.title + (f", {person.ethnicity}" if chosen.groups else "")
    details = {**result.details, "reference": title}
    scored = replace(result, estimates=estimates, warnings=warnings, details=details)
    return interpreted(scored, person) if result.kind == "spirometry" else scored


def _chosen(kind: str, person: Person, name: str | None) -> _Equations | None:
    if name is None:
        return _EQUATIONS.get(kind)
    if kind != "spirometry":
        raise InputError(f"there is no choice of reference equations for {kind}")
    if name not in _SPIROMETRY:
        raise InputError(f"'{name}' is not a set of equations; {suggest(name, _SPIROMETRY)}")
    chosen = _SPIROMETRY[name]
    if chosen.groups and person.ethnicity not in chosen.groups:
        raise InputError(f"{chosen.title} needs --ethnicity, as one of {', '.join(chosen.groups)}")
    return chosen


def _out_of_range(kind: str, equations: _Equations | None, person: Person) -> str | None:
    if equations is None:
        return f"there are none for {kind}"
    if not equations.ages[0] <= person.age <= equations.ages[1]:
        return f"{equations.title} covers ages {equations.ages[0]} to {equations.ages[1]}"
    least, most = (np.interp(person.age, _AGES, limit) for limit in (_SHORTEST, _TALLEST))
    if not least <= person.height <= most:
        return (
            f"a height of {person.height:g} cm is outside the range for an age of {person.age:g} "
            f"({least:.0f} to {most:.0f} cm)"
        )
    return None


def _lms(equations: _Equations, key: str, person: Person) -> tuple[float, float, float]:
    """Skew, median and relative spread; NaN outside the parameter's own range."""
    tables, name, sex = (
        _tables(equations.name),
        equations.parameters[key],
        int(person.sex == "male"),
    )
    parameter = tables.Parameters[name].value
    if equations.name == "ECCS_1993":  # which takes anyone younger as 25
        # pyspiro gives only per cent of predicted, rounded; a large value keeps the digits.
        age = max(person.age, 25)
        median = 1e8 / tables.percent(sex, age, person.height, parameter=parameter, value=1e6)
        found = (1.0, median, _ECCS_SD[name][sex] / median)
    else:
        group = [equations.groups[str(person.ethnicity)]] if equations.groups else []
        found = tables.lms(sex, person.age, person.height, *group, parameter, 1.0)
    skew, median, spread = (float(x) if isinstance(x, float | int) else np.nan for x in found)
    is_per_cent = key.startswith("fev1_") and not equations.title.startswith("GLI")
    return skew, median / (100 if is_per_cent else 1), spread


@cache
def _tables(name: str) -> Any:
    import pyspiro  # slow to import, and only needed with a person

    return getattr(pyspiro, name)()
