"""Who was tested."""

from dataclasses import dataclass

from instruments.recording import InputError, suggest

ETHNICITIES = (
    "caucasian",
    "african-american",
    "mexican-american",
    "northeast-asian",
    "southeast-asian",
    "other",
)


@dataclass(frozen=True)
class Person:
    """`age` in years, `height` in cm, and `sex` as "female" or "male".

    Only older equations for spirometry use `ethnicity`, under their own names for the groups.
    """

    age: float
    height: float
    sex: str
    ethnicity: str | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.age <= 120:
            raise InputError(f"the age must be 0 to 120 years, not {self.age:g}")
        if not 25 <= self.height <= 250:
            metres = f"; if that is metres, give {100 * self.height:g}" * (
                0.25 <= self.height <= 2.5
            )
            raise InputError(f"the height must be 25 to 250 cm, not {self.height:g}{metres}")
        if self.sex not in ("female", "male"):
            raise InputError(f"the sex must be female or male, not '{self.sex}'")
        if self.ethnicity not in (None, *ETHNICITIES):
            known = suggest(str(self.ethnicity), ETHNICITIES)
            raise InputError(f"'{self.ethnicity}' is not a group of the equations; {known}")
