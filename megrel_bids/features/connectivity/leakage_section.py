"""The model of each metric's ICC on that of the beamformer weights."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, with_table
from megrel_bids.reports.figures.curves import Axis
from megrel_bids.reports.figures.intervals import intervals_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.robust import OLDER_RESULTS
from megrel_bids.reports.group.tabbed import Tabbed

_TERMS = {"a": "a: intercept", "b": "b: slope on leakage"}
_COLUMNS = NAME_AND_BAND | {
    "a": ("a", tables.estimate),
    "a_interval": ("Interval of a", tables.text),
    "a_robust_p": ("p of a", tables.p_value),
    "b": ("b", tables.estimate),
    "b_interval": ("Interval of b", tables.text),
    "b_robust_p": ("p of b", tables.p_value),
    "rho": ("ρ with strength", tables.estimate),
    "rho_partial": ("ρ, given the BWC's ICC", tables.estimate),
}
_ENDS = [f"{term}_robust_{end}" for term in _TERMS for end in ("low", "high")]
_CAPTION = (
    "Each p is robust, and Bonferroni-corrected. ρ is Spearman's, of the links' ICC and mean. The "
    "file also has the study's own tests, of ρ too; they take links to be independent, and find "
    "too much."
)


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    is_older = _ENDS[0] not in rows
    rows = rows.reindex(columns=rows.columns.union(_ENDS))
    for term in _TERMS:
        ends = f"{term}_robust_low", f"{term}_robust_high"
        rows[f"{term}_interval"] = tables.spans(rows, *ends)
    return with_table(
        _coefficients(condition, rows, result.file, is_older),
        tables.frame_table(rows, _COLUMNS, "" if is_older else _CAPTION, [result.file]),
    )


def _coefficients(condition: Condition, rows: pd.DataFrame, file: str, is_older: bool) -> Figure:
    estimates = pd.concat(
        pd.DataFrame(
            {
                "panel": rows["band"],
                "row": rows["name"],
                "series": label,
                "value": rows[term],
                "low": rows[f"{term}_robust_low"],
                "high": rows[f"{term}_robust_high"],
            }
        )
        for term, label in _TERMS.items()
    )
    steepest = rows.sort_values("b", ascending=False, kind="stable").iloc[0]
    coverage = condition.folder.group_record["Settings"]["leakage_confidence"]
    return Figure(
        intervals_image(estimates, Axis("Coefficient"), condition.bands(rows)),
        f"Coefficients of the leakage model. The slope is steepest for {steepest['name']} in "
        f"{steepest['band']}, {steepest['b']:.2f}",
        OLDER_RESULTS
        if is_older
        else f"Estimates with robust {100 * coverage:g}% intervals, which allow for links sharing "
        "their people and regions.",
        [file],
    )


section = Tabbed(
    "leakage",
    _pane,
    "Does reliability follow leakage?",
    "Over the links, a metric's ICC is modelled as a + b × the ICC of the correlation "
    "between the two regions' beamformer weights (BWC). A large b says that a link is "
    "reliable where its leakage is. a is only the line's intercept: leakage alone can "
    "raise it, so it is no evidence of coupling.",
    "Leakage",
)
