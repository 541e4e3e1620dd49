"""Body plethysmography."""

from estimators import reference
from estimators.plethysmography import analyze_plethysmography
from lungtwin.kinds.kind import Kind, Quantity, from_details
from lungtwin.kinds.quantities import FRC, STATIC_VOLUMES, grouped, headline

_AIRWAYS = {
    "airway_resistance": headline("Airway resistance", "Raw"),
    "specific_airway_resistance": Quantity("Specific airway resistance", "sRaw"),
}

KIND = Kind(
    "plethysmography",
    analyze_plethysmography,
    channels=("flow", "pressure", "box_pressure"),
    protocol="plethysmography",
    rig="body-box",
    quantities=grouped("Volumes", {"frc": FRC}) | STATIC_VOLUMES | grouped("Airways", _AIRWAYS),
    figures={"Trace": "trace", "Panting against the shutter": "panting"},
    describe=from_details("{occlusions} occlusions."),
    references={"gli-2021": reference.STATIC_VOLUMES},
    evidence="frc",
    specificity=80,
    rows="occlusions",
    first_columns=("occlusion", "time [s]"),
)
