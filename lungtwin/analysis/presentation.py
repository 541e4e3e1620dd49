"""A result as rows of text, shared by the terminal and the HTML report."""

from collections.abc import Mapping

from estimators.result import Result
from lungtwin.interpretation import findings, predictions

LABELS = {
    "frc": "Functional residual capacity",
    "frc_washin": "FRC from the wash-in",
    "cev": "Cumulative expired volume",
    "lci": "Lung clearance index (1/40)",
    "lci_interpolated": "LCI between breaths",
    "lci5": "LCI5 (1/20)",
    "frc_cv": "Variation of FRC (SD / mean)",
    "lci_cv": "Variation of LCI (SD / mean)",
    "dead_space_fowler": "Fowler dead space",
    "dead_space_bohr": "Bohr dead space",
    **{
        f"{name.lower()}{size}{phase}": f"{name}{times}{words}"
        for name in ("Scond", "Sacin")
        for size, times in (("", ""), ("_vt", " × tidal volume"))
        for phase, words in (("", ""), ("_washin", ", wash-in"))
    },
    "m1_m0": "First moment ratio",
    "m2_m0": "Second moment ratio",
    "ventilation_log_sd": "SD of ln(specific ventilation)",
    "ventilation_modes": "Modes of the distribution",
    "sn2": "Normalised phase II slope",
    "sn3": "Normalised phase III slope",
    "phase3_slope": "Phase III slope",
    "phase4_height": "Height of phase IV",
    "closing_volume_vc": "Closing volume / vital capacity",
    "tlc": "Total lung capacity",
    "end_tidal_co2": "End-tidal CO2",
    "mixed_expired_co2": "Mixed-expired CO2",
    "co2_output": "CO2 output, STPD",
    "q_r": "Fall of O2 for a rise of CO2",
    "alveolar_volume_continuous": "Alveolar volume, continuous method",
    "alveolar_volume_uncorrected": "The same, without the tidal correction",
    "pulmonary_blood_flow_continuous": "Blood flow, continuous method",
    "period_dependence": "Share of the volume that the shortest period misses",
    "peep": "PEEP",
    "intrinsic_peep": "Intrinsic PEEP",
    "alveolar_pressure": "Alveolar pressure at the end of inspiration",
    "trapping": "Trapped share of the inflation",
    "leak": "Share of a breath that is not expired",
    "work_per_litre": "Work dissipated in a breath, per litre",
    "inspiratory_work_per_litre": "Work of inspiration above PEEP, per litre",
    "rohrer_k1": "Rohrer's K1",
    "rohrer_k2": "Rohrer's K2",
    **{
        f"{name}_{key}": f"{name.capitalize()} {words}"
        for name in ("resistance", "compliance", "reactance")
        for key, words in {
            "least_squares": "by least squares",
            "power": "from power",
            "sampling": "by sampling",
            "loop": "by loop flattening",
            "iso_volume": "by iso-volume",
            "interrupter": "by interruption",
            "added": "by added resistance",
            "lowest": "at the lowest frequency",
        }.items()
    },
    **{name: name.upper().replace("_", "/") for name in ("fvc", "fev1", "fev3", "fev6", "fiv1")},
    **{name: name.upper().replace("_", "/") for name in ("fev1_fvc", "fev1_fev6", "fev3_fvc")},
    **{name: name.upper() for name in ("fef25", "fef50", "fef75", "fif50")},
    "fev05": "FEV0.5",
    "fev075": "FEV0.75",
    "fev1_vc": "FEV1/VC",
    "fef25_75": "FEF25-75",
    "pef": "Peak expiratory flow",
    "pif": "Peak inspiratory flow",
    "fet": "Forced expiratory time",
    "bev": "Back-extrapolated volume",
    "fivc": "Forced inspiratory vital capacity",
    "mvv": "Maximal voluntary ventilation",
    "mvv_rate": "Its rate of breathing",
    **{
        f"{name}_{key}": name.upper().replace("_", "/") + words
        for name in ("fev1", "fvc", "fev1_fvc")
        for key, words in {
            "post": " after the bronchodilator",
            "change": "'s change",
            "response": "'s change / predicted",
        }.items()
    },
    "tptef_te": "Time to peak expiratory flow / expiratory time",
}
_COUNTS = ("compartments", "ventilation_modes")


def label(name: str) -> str:
    """The words for an estimate's key."""
    return LABELS.get(name, name.replace("_", " ").capitalize())


def summary(result: Result) -> str:
    """One sentence on what was analysed."""
    details = result.details
    if "trials" in details:
        return f"{details['acceptable_trials']} of {len(details['trials'])} trials are acceptable."
    if "blows" in details:
        counts = f"{details['acceptable_blows']} of {details['blows']} blows are acceptable"
        return f"{counts}; grade {details['grade']}."
    if "periods" in details:
        periods = " and ".join(f"{period:.0f}" for period in details["periods"])
        return (
            f"{' and '.join(details['gases'])} forced at {periods} s; {details['method']} method."
        )
    if "passive_breaths" in details:
        counts = f"{details['passive_breaths']} of {details['breaths']} breaths are passive"
        return f"{counts}; {details['model']} model, {details['method']} method."
    if hertz := details.get("frequencies"):
        span = f"{hertz[0]:.3g}" + (f" to {hertz[-1]:.3g}" if len(hertz) > 1 else "")
        return f"Forced at {span} Hz."
    if "occlusions" in details:
        return f"{details['occlusions']} occlusions."
    if "test_breath" in details:
        return f"{details['tracer']} in breath {details['test_breath']}."
    if result.kind == "washout" and "tracer" in details:
        phase = "wash-in" if details["phase"] == "washin" else "washout"
        end = details["end_point_breath"]
        return (
            f"{details['tracer']} {phase} of {details['breaths']} breaths from "
            f"{details['start_time']:.1f} s; "
            + (f"end point at breath {end}." if end else "no end point.")
        )
    return f"{len(result.breaths)} whole breaths." if len(result.breaths) else ""


def notes(result: Result) -> list[str]:
    """Sentences on what was withheld or set aside, and on the source of reference values."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in result.withheld.items():
        by_reason.setdefault(reason, []).append(name)
    lines = [
        f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} withheld: {reason}."
        for reason, names in by_reason.items()
    ]
    for key, test in (("set_aside", ""), ("set_aside_washin", " in the wash-in")):
        breaths: dict[str, list[str]] = {}
        for entry in result.details.get(key, ()):
            breaths.setdefault(entry["reason"], []).append(str(entry["breath"]))
        lines += [
            f"Set aside from the slopes{test}: breath {', '.join(numbers)} ({reason})."
            for reason, numbers in breaths.items()
        ]
    lines += [*findings(result.details), *predictions(result.details)]
    if "reference" in result.details:
        lines.append(f"Reference values: {result.details['reference']}.")
    return lines


def rows(result: Result, truth: Mapping[str, float]) -> list[dict[str, str]]:
    """A row for each estimate, withheld ones too, with its truth where that is known."""
    table = []
    for name in [*result.estimates, *result.withheld]:
        estimate = result.estimates.get(name)
        row = {"Quantity": name, "Estimate": "withheld", "Unit": "", "95 % interval": ""}
        if estimate is not None:
            row["Estimate"], row["Unit"] = _number(estimate.value), estimate.unit
            if name in _COUNTS:
                row["Estimate"] = f"{estimate.value:.0f}"
            row["95 % interval"] = " to ".join(map(_number, estimate.ci95 or ()))
        if "reference" in result.details:
            row |= dict.fromkeys(("Predicted", "Normal", "z"), "")
            if estimate is not None and estimate.z is not None:
                row["Predicted"], row["z"] = f"{estimate.predicted:#.3g}", f"{estimate.z:+z.2f}"
                row["Normal"] = f"{estimate.lln:#.3g} to {estimate.uln:#.3g}"
        if truth:
            true = truth.get(name)
            row["Truth"] = "" if true is None else _number(true)
            known = true and estimate is not None
            row["Error"] = (
                f"{100 * (result[name].value / truth[name] - 1):+z.2f} %" if known else ""
            )
        if result.kind == "spirometry":  # it has a grade instead
            del row["95 % interval"]
        table.append(row)
    return table


def _number(value: float) -> str:
    return f"{value:#.4g}".rstrip(".")
