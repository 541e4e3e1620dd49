"""Quiet breathing."""

from estimators.tidal import analyze_tidal
from lungtwin.kinds.kind import Kind, Quantity
from lungtwin.kinds.quantities import grouped, headline

_SIZE = {
    "tidal_volume": headline("Tidal volume", "VT"),
    "respiratory_rate": headline("Respiratory rate", "RR"),
    "minute_ventilation": headline("Minute ventilation", "V'E"),
    "peak_inspiratory_flow": Quantity("Peak inspiratory flow"),
    "peak_expiratory_flow": Quantity("Peak expiratory flow"),
}
_TIMING = {
    "inspiratory_time": headline("Inspiratory time", "TI"),
    "expiratory_time": headline("Expiratory time", "TE"),
    "duty_cycle": Quantity("Duty cycle", "TI/Ttot"),
    "tptef_te": Quantity("Time to peak expiratory flow / expiratory time", "tPTEF/tE"),
}

KIND = Kind(
    "tidal",
    analyze_tidal,
    channels=("flow",),
    protocol="tidal",
    quantities=grouped("Ventilation", _SIZE) | grouped("Timing", _TIMING),
    figures={"Trace": "trace", "Breath by breath": "tidal breaths"},
    evidence="tidal_volume",
    specificity=0,
    inherent=("gas exchange",),  # capnography shares the protocol, and CO2 is its signal
    first_columns=("breath", "start [s]"),
)
