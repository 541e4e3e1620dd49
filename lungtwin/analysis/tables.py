"""Tables of many analyses, and saving them."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from estimators.result import Result
from instruments.files import FilePath, replacing
from instruments.formats.headers import as_text
from lungtwin.analysis.analyzer import Analysis


def by_name(analyses: Iterable[Analysis]) -> dict[str, Analysis]:
    """Those that get a row: of trials that were combined, each one and not their mean."""
    analyses = list(analyses)
    has_trials = any(analysis.is_trial for analysis in analyses)
    return {a.name: a for a in analyses if not (has_trials and a.is_joint)}


def units_in(results: Iterable[Result]) -> dict[str, str]:
    """Every estimate's unit, in the order of the fullest result."""
    fullest_first = sorted(results, key=lambda result: -len(result.estimates))
    return {name: e.unit for result in fullest_first for name, e in result.estimates.items()}


def summary_table(analyses: Iterable[Analysis]) -> pd.DataFrame:
    """The table of ``--summary``: a row for each analysis, with every estimate, or its error.

    Beside an estimate stand its z-score and the codes of its cautions, if any row has those.
    """
    found = by_name(analyses)
    results = {name: a.result for name, a in found.items() if a.result}
    cautions = {name: result.cautions for name, result in results.items()}
    columns: dict[str, Mapping[str, Any]] = {"file": {name: name for name in found}}
    for key, unit in units_in(results.values()).items():
        given = {name: result[key] for name, result in results.items() if key in result}
        columns[f"{key} [{unit}]" if unit else key] = {n: e.value for n, e in given.items()}
        beside: dict[str, Mapping[str, Any]] = {
            f"{key} z": {name: e.z for name, e in given.items() if e.z is not None},
            f"{key} caution": {n: " ".join(own[key]) for n, own in cautions.items() if key in own},
        }
        columns |= {heading: cells for heading, cells in beside.items() if cells}
    columns["warnings"] = {
        n: " ".join(a.result.warnings if a.result else ()) for n, a in found.items()
    }
    columns["error"] = {name: str(a.error or "") for name, a in found.items()}
    return pd.DataFrame(columns, index=list(found)).reset_index(drop=True)


def breath_table(analyses: Iterable[Analysis]) -> pd.DataFrame:
    """The table of ``--breaths``. If there are several sources, each row names its own."""
    found = by_name(analyses)
    tables = {name: a.result.breaths for name, a in found.items() if a.result}
    is_alone = sum(len(a.names) for a in found.values()) == 1
    return (
        pd.concat(tables, names=["file"]).reset_index("file", drop=is_alone).reset_index(drop=True)
    )


def write_table(path: FilePath, table: pd.DataFrame) -> None:
    """Save a table as CSV, in which no text can run as a spreadsheet's formula."""

    def safe(cell: Any) -> Any:
        return as_text(cell) if isinstance(cell, str) else cell

    words = {name: table[name].map(safe) for name in table.select_dtypes(exclude="number").columns}
    with replacing(path) as stream:
        table = table.assign(**words).rename(columns=safe)
        table.to_csv(stream, index=False, float_format="%.8g", errors="replace")
