"""Predicted peak flow and lung age, from the equations that Chandrakar gathers (section 10.5)."""

from math import exp, log, sqrt

from estimators.person import Person
from instruments.recording import InputError

LUNG_AGE_CAVEAT = (
    "Lung age is the age at which this FEV1 is the average. Healthy people scatter around it by "
    "decades, and the equations differ by up to 20 years; it may motivate, but is no diagnosis"
)

_WRIGHT_SCALE = (60, 900)  # L/min that are converted; chosen
_PEAK_FLOW_AGES = (5, 85)  # years; the first is chosen, the last from Chandrakar
_PEAK_FLOW_HEIGHTS = (100, 210)  # cm; chosen
_NUNN_GREGG_AGE = 15  # years, from which their equation holds; Chandrakar


def wright_to_eu(wright: float) -> float:
    """A peak flow [L/min] on Wright's scale, as a meter to EN 13826 would read it.

    Parameters
    ----------
    wright
        Peak flow [L/min] on Wright's scale, from 60 to 900.

    Returns
    -------
    float
        Peak flow [L/min] on the EU scale.
    """
    if not _WRIGHT_SCALE[0] <= wright <= _WRIGHT_SCALE[1]:
        raise InputError(
            f"Wright's scale runs from {_WRIGHT_SCALE[0]} to {_WRIGHT_SCALE[1]} L/min, "
            f"and this is {wright:g}"
        )
    return 50.356 + 0.4 * wright + 0.0008814 * wright**2 - 0.0000001116 * wright**3


def predicted_peak_flow(person: Person) -> float:
    """In L/min on Wright's scale: by Nunn and Gregg, or under 15 years by Cotes.

    Parameters
    ----------
    person
        Aged 5 to 85 years, and 100 to 210 cm tall; anyone else raises `InputError`.

    Returns
    -------
    float
        Peak expiratory flow [L/min]. `wright_to_eu` converts it for a modern meter.
    """
    if not (
        _PEAK_FLOW_AGES[0] <= person.age <= _PEAK_FLOW_AGES[1]
        and _PEAK_FLOW_HEIGHTS[0] <= person.height <= _PEAK_FLOW_HEIGHTS[1]
    ):
        raise InputError(
            f"peak flow is predicted for ages of {_PEAK_FLOW_AGES[0]} to {_PEAK_FLOW_AGES[1]}, "
            f"and heights of {_PEAK_FLOW_HEIGHTS[0]} to {_PEAK_FLOW_HEIGHTS[1]} cm"
        )
    if person.age < _NUNN_GREGG_AGE:
        return 4.55 * person.height - 332
    a, b, c, d = (0.544, 0.0151, 74.7, 5.48) if person.sex == "male" else (0.376, 0.012, 58.8, 5.63)
    return exp(a * log(person.age) - b * person.age - c / person.height + d)


def lung_ages(person: Person, fev1: float) -> dict[str, float | str]:
    """The age [years] at which each of six equations predicts this `fev1` [L].

    Parameters
    ----------
    person
        Age [years], height [cm] and sex.
    fev1
        The measured FEV1 [L].

    Returns
    -------
    dict
        Years, under ``morris``, ``eccs``, ``nhanes_iii``, ``gore``, ``falaschetti`` and
        ``newbury``. Where the person or the answer is outside an equation's ages, words such as
        ``"over 70"`` stand in its place.
    """
    if not fev1 > 0:
        raise InputError("FEV1 must be positive")
    cm, m, inches = person.height, person.height / 100, person.height / 2.54
    # Each is a parabola in age, as its three coefficients from the square down, that is zero at
    # the lung age; and then the ages that it was made for.
    if person.sex == "male":
        equations = {
            "morris": (0.0, -1.0, 2.87 * inches - 31.25 * fev1 - 39.375, 20, 84),
            "eccs": (0.0, -0.029, 4.3 * m - 2.49 - fev1, 18, 70),
            "nhanes_iii": (-0.000172, -0.01303, 0.5536 + 0.00014098 * cm**2 - fev1, 20, 80),
            "gore": (0.0, -0.01599 * m, 2.081 + 0.5846 * m**3 - fev1, 18, 78),
            "falaschetti": (-0.00011, 0.00183, 2.10839 * log(cm) - 9.3767 - log(fev1), 25, 75),
            "newbury": (0.0, -1.0, 1.55563 * cm - 33.69345 * fev1 - 85.62, 25, 74),
        }
    else:
        equations = {
            "morris": (0.0, -1.0, 3.56 * inches - 40 * fev1 - 77.28, 20, 84),
            "eccs": (0.0, -0.025, 3.95 * m - 2.6 - fev1, 18, 70),
            "nhanes_iii": (-0.000194, -0.00361, 0.4333 + 0.00011496 * cm**2 - fev1, 18, 80),
            "gore": (0.0, -0.01574 * m, 1.597 + 0.5552 * m**3 - fev1, 18, 78),
            "falaschetti": (-0.00015, 0.00422, 1.90019 * log(cm) - 8.49717 - log(fev1), 16, 75),
            "newbury": (0.0, -1.0, 1.32922 * cm - 31.98025 * fev1 - 74.65, 25, 74),
        }
    return {name: _root(*equation, person.age) for name, equation in equations.items()}


def _root(a: float, b: float, c: float, youngest: int, oldest: int, age: float) -> float | str:
    if not youngest <= age <= oldest:
        return f"only for ages {youngest} to {oldest}"
    if (a * youngest + b) * youngest + c < 0:
        return f"under {youngest}"
    if (a * oldest + b) * oldest + c > 0:
        return f"over {oldest}"
    return (-b - sqrt(b**2 - 4 * a * c)) / (2 * a) if a else -c / b
