"""The figures of a report. They are made without pyplot, so they need no display."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from estimators.result import Result
from instruments.dataset import Dataset
from instruments.recording import Recording
from lungtwin.reports.figures import (
    breathing,
    expirograms,
    mechanics,
    rig,
    sinewave,
    spirometry,
    volumes,
    washout,
)


def figures(
    recording: Recording | None,
    result: Result,
    truth: Mapping[str, float],
    dataset: Dataset | None = None,
) -> dict[str, Figure]:
    """Each figure that the result has the data for, under its caption."""
    drawn, curves = {}, result.curves
    if recording is not None and result.kind == "mechanics" and "model" in result.details:
        drawn["Waveforms"] = mechanics.waveform_figure(recording, result)
        drawn["Loops"] = mechanics.loop_figure(recording, result)
        drawn["Trends"] = mechanics.trend_figure(result, truth)
        if "resistance" in result:
            drawn["The methods side by side"] = mechanics.method_figure(result, truth)
        return drawn
    if "blows" in curves:
        return {"Loops, volume against time, and z-scores": spirometry.spirometry_figure(result)}
    if "impedance" in curves:
        drawn["Impedance against frequency"] = mechanics.impedance_figure(result)
    if dataset and dataset.volts and dataset.rig and dataset.rig.sampling_line:
        caption = "From the truth to volts, and back" if dataset.trace else "From volts to gas"
        drawn[caption] = rig.rig_figure(dataset, dataset.volts, dataset.rig, result)
    if recording is not None and result.kind == "sinewave" and "method" in result.details:
        drawn["Inspired and expired sinewaves"] = sinewave.sinewave_figure(recording, result)
    if "response" in curves:
        drawn["Amplitude and phase against period"] = sinewave.response_figure(result)
    if recording is not None and "flow" in recording:
        drawn["Trace"] = breathing.trace_figure(recording, result)
    if recording is not None and "inspiratory_time [s]" in result.breaths:
        drawn["Breath by breath"] = breathing.tidal_figure(recording, result)
    if recording is not None and "panting" in curves:
        drawn["Panting against the shutter"] = volumes.panting_figure(recording, result)
    if "remaining" in result.breaths:
        drawn["Washout curve"] = washout.washout_figure(result, truth)
    if "expirograms" in curves:
        drawn["Expirograms"] = expirograms.expirogram_figure(result)
    if "slopes" in curves:
        drawn["Slope against turnover"] = washout.slope_figure(result)
    if "alveolar" in curves:
        drawn["Distribution of ventilation"] = washout.units_figure(result)
    if "dilution" in curves:
        drawn["Helium"] = volumes.dilution_figure(result)
    return drawn
