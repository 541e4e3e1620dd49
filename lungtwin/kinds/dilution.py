"""Closed-circuit helium dilution."""

from estimators.dilution import analyze_dilution
from estimators.reference import STATIC_VOLUMES
from estimators.result import Result
from lungtwin.kinds.kind import Kind, Quantity
from lungtwin.kinds.quantities import FRC, per_cent


def _describe(result: Result) -> str:
    return f"{len(result.breaths)} whole breaths." if len(result.breaths) else ""


KIND = Kind(
    "dilution",
    analyze_dilution,
    channels=("He",),
    protocol="dilution",
    quantities={
        "frc": FRC,
        "initial_helium": per_cent("Initial helium"),
        "final_helium": per_cent("Final helium"),
        "mixing_time": Quantity("Mixing time", digits=3, headline=True),
    },
    figures={"Trace": "trace", "Helium": "dilution"},
    describe=_describe,
    references={"gli-2021": STATIC_VOLUMES},
    evidence="frc",
    specificity=90,
    first_columns=("time [s]", "circuit", "lung"),
)
