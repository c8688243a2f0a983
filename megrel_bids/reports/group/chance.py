"""A study's figures beside their values on scrambled data."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from megrel_bids.derivatives.names import SCRAMBLED as REFERENCE
from megrel_bids.derivatives.names import sidecar_path
from megrel_bids.features.registry import ENVELOPES
from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Cell
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import Condition
from megrel_bids.text.structured import read_json

SCRAMBLED = (
    "Scrambled data keep each person's spectra and leakage, and have no lagged or envelope "
    "coupling."
)
NOT_COMPARED = (
    "These figures have not been compared with chance, and data with no coupling can give them too."
)
REMEDY = "For that comparison, run both levels again with --set controls.floor=true."
BURSTS = (
    "For envelopes, a lead over scrambled data is no proof of coupling: a lone source that bursts "
    "leaks its envelope into its neighbours, and scrambling removes that too."
)
VERDICT_COLUMNS: dict[str, tuple[str, tables.Format]] = {
    "icc": ("ICC", tables.icc),
    "floor_icc": ("ICC, scrambled", tables.icc),
    "verdict": ("Verdict", tables.text),
}


def twin(condition: Condition, result: Result) -> Result | None:
    """The same result from scrambled data. The floor of an older folder is not that."""
    found = condition.sibling(result, data="floor")
    if found is None or not (sidecar := sidecar_path(found.path)).is_file():
        return None
    return found if read_json(sidecar).get("NoiseReference") == REFERENCE else None


def beside(
    condition: Condition, rows: pd.DataFrame, result: Result, keys: Sequence[str], *columns: str
) -> pd.DataFrame:
    """`rows` of `result`, with ``scrambled_<column>`` for each of `columns`; NaN with no twin."""
    names = {column: f"scrambled_{column}" for column in columns}
    found = twin(condition, result)
    if found is None:
        return rows.assign(**dict.fromkeys(names.values(), float("nan")))
    other = found.table[[*keys, *columns]].rename(columns=names).drop_duplicates(list(keys))
    return rows.merge(other, how="left", on=list(keys)).set_axis(rows.index)


def icc_beside(real: float, scrambled: float) -> Cell:
    """An ICC, with its value on scrambled data in brackets if there is one."""
    cell = tables.icc(real)
    if pd.isna(scrambled):
        return cell
    return replace(cell, text=f"{cell.text} ({tables.decimals(scrambled)})")


def files(condition: Condition, result: Result) -> list[str]:
    return [each.file for each in (result, twin(condition, result)) if each]


def note(values: pd.Series, metrics: Sequence[str] | pd.Series = ()) -> str:
    """What the scrambled `values` are, or that there are none."""
    if values.isna().all():
        return f"{NOT_COMPARED} {REMEDY}"
    return f"{SCRAMBLED} {BURSTS}" if set(metrics) & set(ENVELOPES) else SCRAMBLED


def verdicts(condition: Condition, place: str, feature: str) -> pd.DataFrame:
    """The rows of the headline table that were judged against scrambled data."""
    result = condition.one("headline")
    if result is None:
        return pd.DataFrame(columns=["metric", "band", "measure", "name", *VERDICT_COLUMNS])
    rows = condition.rows(result)
    references = rows.reindex(columns=["floor_reference"])["floor_reference"]
    return rows[(rows["place"] == place) & (rows["feature"] == feature) & references.eq(REFERENCE)]
