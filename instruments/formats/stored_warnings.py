"""A recording's warnings as properties of a TDMS group, with their codes beside them."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from instruments.diagnostics import Diagnostic, caution, note, of_a_recording

# The first release stored sentences alone. These are the ones that were cautions.
_FIRST_CAUTIONS = {
    "sensor-clipped": "saturates the converter",
    "turbine-stuck": "is stuck from about",
    "analysers-disagree": "disagree on breaths of air",
    "analyser-range": "cannot be trusted above",
    "data-sheet-constants": "decoded with data-sheet constants",
    "rate-mismatch": "^Samples arrive at",
    "rate-assumed": "does not time each sample",
    "implausible-unit": "which no lung can give",
    "not-btps": "BTPS correction was off",
    "apparatus-unstated": "^The header has no",
    "mixed-sessions": "separate tests|different subjects",
    "alignment-unsure": "^Gas was out of step.*(That assumes|it may be)",
}


def warning_properties(warnings: Sequence[str]) -> dict[str, str]:
    """``warnings`` has the sentences, as it always had; ``diagnostics`` has the rest."""
    facts = [vars(warning) for warning in of_a_recording(warnings)]
    return {"warnings": json.dumps(list(warnings)), "diagnostics": json.dumps(facts)}


def stored_warnings(properties: Mapping[str, Any]) -> list[str]:
    """The reverse of `warning_properties`."""
    sentences = json.loads(properties.get("warnings", "[]"))
    facts = json.loads(properties.get("diagnostics", "[]"))
    if len(facts) == len(sentences):
        return [Diagnostic(text, **fact) for text, fact in zip(sentences, facts, strict=True)]
    return [_coded(str(text)) for text in sentences]


def _coded(sentence: str) -> str:
    code = next((c for c, words in _FIRST_CAUTIONS.items() if re.search(words, sentence)), None)
    return caution(code, sentence) if code else note("uncoded", sentence)
