"""A simulation-first digital twin of lung-function testing.

Every public name is here. Each is imported on first use, so that the command line starts quickly
and analysing a file does not load the compiler.
"""

from importlib import import_module
from typing import Any

import twin.moved  # noqa: F401

_HOMES = {
    "estimators.signals.alignment": ("align_gases",),
    "estimators.signals.breaths": ("Breaths", "find_breaths"),
    "estimators.capnography": ("analyze_capnography",),
    "estimators.dilution": ("analyze_dilution",),
    "estimators.signals.direction": ("flow_direction",),
    "estimators.mechanics": ("analyze_mechanics",),
    "estimators.oscillometry": ("analyze_oscillometry",),
    "estimators.person": ("Person",),
    "estimators.plethysmography": ("analyze_plethysmography",),
    "lungtwin.analysis.interpretation": ("with_reference",),
    "estimators.result": ("Estimate", "Estimator", "Result"),
    "estimators.sinewave": ("analyze_sinewave",),
    "estimators.single_breath": ("analyze_single_breath",),
    "estimators.spirometry": ("analyze_spirometry",),
    "estimators.spirometry.interpretation": ("bronchodilator_response",),
    "estimators.spirometry.predictions": ("lung_ages", "predicted_peak_flow", "wright_to_eu"),
    "estimators.tidal": ("analyze_tidal",),
    "estimators.washout": ("analyze_washout", "combine_trials"),
    "instruments.devices.calibrating": ("calibrate",),
    "instruments.diagnostics": ("Diagnostic", "caution", "note"),
    "instruments.dataset": ("Dataset",),
    "instruments.devices.protocol": ("Device", "DeviceError", "acquire"),
    "instruments.devices.virtual": ("VirtualDevice",),
    "instruments.formats": ("load", "read", "save"),
    "instruments.formats.tables": ("from_dataframe", "to_dataframe"),
    "instruments.devices.injection": ("Injector",),
    "instruments.recorder": ("record",),
    "instruments.recording": ("Recording",),
    "instruments.rigs": ("Calibration", "Decoder", "Rig", "load_calibration", "load_rig"),
    "instruments.rigs.rectified": ("minute_ventilation", "recover_direction"),
    "lungtwin.contents": ("catalogue",),
    "lungtwin.analysis.decoding": ("decode",),
    "lungtwin.simulation.devices": ("open_device",),
    "lungtwin.simulation.field": ("AirwayField", "airway_field"),
    "lungtwin.fitting.fit": ("Fit",),
    "lungtwin.fitting.mechanics": ("fit_mechanics",),
    "lungtwin.fitting.sinewave": ("fit_sinewave",),
    "lungtwin.fitting.washout": ("fit_washout",),
    "lungtwin.analysis.inspection": ("Inspection", "inspect"),
    "lungtwin.analysis.monitor": ("Monitor",),
    "lungtwin.reports": ("write_report",),
    "lungtwin.simulation.scenario": ("Scenario", "load_scenario", "recorded_breathing"),
    "lungtwin.simulation.run": ("Simulation", "simulate", "virtual_bench", "virtual_device"),
    "lungtwin.studies.accuracy": ("StudyResult", "run_study"),
    "lungtwin.studies.budget": ("ErrorBudget", "error_budget"),
    "lungtwin.studies.definition": ("Study", "load_study"),
    "lungtwin.studies.search": ("Search", "Weakness", "find_weakness"),
    "twin": ("gases",),
    "twin.transport.apparatus": ("Leak",),
    "twin.breathing": (
        "BreathingPattern",
        "NaturalBreathing",
        "RecordedBreathing",
        "RegularBreathing",
    ),
    "twin.transport.compartments": ("CompartmentLung",),
    "twin.transport.continuous": ("ContinuousLung",),
    "twin.errors": ("InputError",),
    "twin.experiment": ("Experiment",),
    "twin.mechanics.flow_limited": ("FlowLimitedLung",),
    "twin.mechanics.lung": ("LumpedLung", "Tube"),
    "twin.protocols.mechanics": ("MechanicsProtocol", "OscillometryProtocol"),
    "twin.protocols.spirometry": ("SpirometryProtocol",),
    "twin.mechanics.ventilation": ("VentilatedBreathing",),
    "twin.mechanics.ventilator": ("Ventilator",),
    "twin.protocols": (
        "DilutionProtocol",
        "PlethysmographyProtocol",
        "SinewaveProtocol",
        "SingleBreathProtocol",
        "TidalProtocol",
        "WashoutProtocol",
    ),
    "twin.patient.subjects": ("SUBJECTS",),
    "twin.trace": ("Trace",),
    "twin.transport.protocol": ("GasLung", "LungState"),
    "twin.transport.trumpet": ("Geometry", "TrumpetLung", "breathe_batch"),
    "twin.transport.upright": ("UprightLung",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOME_OF:
        raise AttributeError(f"module 'lungtwin' has no attribute '{name}'")
    # This is `from home import name`, which also finds a subpackage.
    value = globals()[name] = getattr(__import__(_HOME_OF[name], fromlist=[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
