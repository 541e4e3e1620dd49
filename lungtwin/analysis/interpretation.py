"""Reference values."""

from estimators.person import Person
from estimators.reference import STATIC_VOLUMES, WASHOUT, without_reference
from estimators.result import Result
from estimators.spirometry.reference import EQUATIONS
from twin.errors import InputError, suggest


def with_reference(result: Result, person: Person, equations: str | None = None) -> Result:
    """The result with ``predicted``, ``lln``, ``uln`` and ``z`` wherever there is an equation.

    Spirometry is also interpreted. Its `equations` are "gli-global" (the default), "gli-2012",
    "nhanes-iii" or "eccs"; the second and third need the person's ethnicity.
    """
    volumes = {k: {"": STATIC_VOLUMES} for k in ("single-breath", "dilution", "plethysmography")}
    known = ({"washout": {"": WASHOUT}, "spirometry": EQUATIONS} | volumes).get(result.kind, {})
    if equations is not None and len(known) < 2:
        raise InputError(f"there is no choice of reference equations for {result.kind}")
    if equations is not None and equations not in known:
        raise InputError(f"'{equations}' is not a set of equations; {suggest(equations, known)}")
    if not known:
        return without_reference(result, f"there are none for {result.kind}")
    return known[equations or next(iter(known))](result, person)
