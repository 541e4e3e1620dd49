"""Reference equations for spirometry. Each also interprets what it has scored."""

from dataclasses import replace

from estimators.reference import Equations
from estimators.spirometry.interpretation import interpreted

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
_MAIN = {"fev1": "FEV1", "fvc": "FVC", "fev1_fvc": "FEV1FVC"}
_FLOWS = _MAIN | {"fef25_75": "FEF25_75"}
_GROUPS = {"caucasian": 1, "african-american": 2}
_PUBLISHED = {
    "gli-global": Equations("GLI Global (2022)", "BOWERMAN_2022", (3, 95), _MAIN),
    "gli-2012": Equations(
        "GLI-2012",
        "GLI_2012",
        (3, 95),
        _FLOWS | {"fef75": "FEF75"},
        # GLI counts Mexican Americans with Caucasians.
        _GROUPS | {"mexican-american": 1, "northeast-asian": 3, "southeast-asian": 4, "other": 5},
    ),
    "nhanes-iii": Equations(
        "NHANES III",
        "HANKINSON_1999",
        (8, 80),
        _FLOWS | {"pef": "PEF", "fev6": "FEV6", "fev1_fev6": "FEV1FEV6"},
        _GROUPS | {"mexican-american": 3},
    ),
    "eccs": Equations(
        "ECCS 1993",
        "ECCS_1993",
        (18, 70),
        _FLOWS | {"pef": "PEFR"} | {name: name.upper() for name in ("fef25", "fef50", "fef75")},
        residual_sd=_ECCS_SD,
    ),
}
EQUATIONS = {name: replace(one, then=interpreted) for name, one in _PUBLISHED.items()}
