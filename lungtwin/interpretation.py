"""Spirometry's quality and interpretation in sentences, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from estimators.spirometry.predictions import LUNG_AGE_CAVEAT

_PATTERNS = {
    "normal": "FEV1, FVC and their ratio are within normal limits",
    "obstructive": "Obstructive pattern: FEV1/FVC is below normal",
    "restrictive": "Restrictive pattern: FVC is below normal and FEV1/FVC is not. Only a total "
    "lung capacity can confirm restriction",
    "mixed": "Mixed pattern: FEV1/FVC and FVC are both below normal. Trapped gas alone can do this",
    "non-specific": "Non-specific pattern: FEV1 alone is below normal",
}
_AUTHORS = {"eccs": "ECCS", "nhanes_iii": "NHANES III"}


def findings(details: Mapping[str, Any]) -> list[str]:
    """The grades, and whatever the details say of pattern and response."""
    lines = [
        f"{name.upper()} has grade {details[f'grade_{name}']}: {reason}."
        for name, reason in details.get("grade_reasons", {}).items()
    ]
    if pattern := details.get("pattern"):
        severity = f" By FEV1, it is {details['severity']}." if "severity" in details else ""
        lines.append(f"{_PATTERNS[pattern]}.{severity}")
    if rules := details.get("bronchodilator"):
        words = {"2022": "over 10 % of predicted", "2005": "12 % and 0.2 L"}
        verdicts = (
            f"{'significant' if rules[year] else 'not significant'} by the rule of {year} ({rule})"
            for year, rule in words.items()
            if year in rules
        )
        lines.append(f"The response to the bronchodilator is {'; '.join(verdicts)}.")
    if "gold" in details:
        caveat = "" if rules else ", if this was after a bronchodilator"
        lines.append(f"FEV1/FVC is under 0.7, with GOLD grade {details['gold']}{caveat}.")
    return lines


def predictions(details: Mapping[str, Any]) -> list[str]:
    """Predicted peak flow and lung age, if the details have them."""
    lines = []
    if flow := details.get("predicted_peak_flow"):
        lines.append(
            f"Predicted peak flow: {flow['eu']:.0f} L/min on the EU scale, "
            f"{flow['wright']:.0f} on Wright's."
        )
    if ages := details.get("lung_age"):
        each = (
            f"{_AUTHORS.get(name, name.capitalize())} {age if isinstance(age, str) else round(age)}"
            for name, age in ages.items()
        )
        lines.append(f"Lung age: {', '.join(each)}. {LUNG_AGE_CAVEAT}.")
    return lines
