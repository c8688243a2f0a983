"""The shares of person, visit, run and noise, as a bar for each measure and band."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Folded, Paragraph
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import Tabbed

_SHARES = ("person", "visit", "run", "noise")
_MEANINGS = {
    "person": "the same at every visit",
    "visit": "changes between visits",
    "run": "changes between the runs of a visit",
    "noise": "changes between a recording's halves",
}


@dataclass(frozen=True)
class ShareBars:
    """`bars` holds each share by (measure, band), and `meanings` those that the design shows."""

    template: ClassVar[str] = "shares"
    bands: Sequence[str]
    bars: Mapping[tuple[str, str], Mapping[str, float]]
    meanings: Mapping[str, str]
    caption: str
    files: Sequence[str]

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.bars))


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block | None]:
    # In other tables a run is a label, so it was read as text.
    rows = rows.assign(run=pd.to_numeric(rows["run"], errors="coerce")).dropna(subset="person")
    if rows.empty:
        return []
    rows = rows.sort_values("feature", key=lambda names: names == "graph", kind="stable")
    shown = [name for name in _SHARES if rows[name].notna().any()]
    bars = {
        (row["name"], row["band"]): {name: row[name] for name in shown if pd.notna(row[name])}
        for row in rows.to_dict("records")
    }
    seconds = rows["seconds"].iloc[0]
    caption = f"Of one recording with {seconds:.0f} s of clean data. " if seconds > 0 else ""
    caption += (
        "The noise is taken as half of that between the halves. For a measure that gets no "
        "prediction for want of a model, such as dwPLI or a graph's, read only the person's share."
    )
    figure = ShareBars(condition.bands(rows), bars, _meanings(rows, shown), caption, [result.file])
    columns = NAME_AND_BAND | {name: (name.capitalize(), tables.percent) for name in shown}
    table = tables.frame_table(rows, columns, "", [result.file])
    return [_limit(condition, rows, shown), other_form(condition), figure, table and Folded(table)]


def _meanings(rows: pd.DataFrame, shown: list[str]) -> dict[str, str]:
    meanings = dict(_MEANINGS)
    if "visit" not in shown:
        meanings["person"] = "the same throughout one visit"
    if not rows["halves"].any():
        meanings["noise"] = _MEANINGS["run"]
    return {name: meanings[name] for name in shown}


def other_form(condition: Condition) -> Paragraph | None:
    if condition.icc_form == "ICC(1,1)":
        return None
    return Paragraph(
        f"These figures are of ICC(1,1), not of the {condition.icc_form} elsewhere on this page. A "
        "shift that everyone has between visits lowers them."
    )


def _limit(condition: Condition, rows: pd.DataFrame, shown: list[str]) -> Paragraph | None:
    if condition.is_split:
        return Paragraph(
            "Only halves are compared, so all that outlasts one counts as the person's."
        )
    if "visit" not in shown:
        return Paragraph(
            "Too few people have a second visit, so whatever changes from day to day counts as "
            "the person's."
        )
    if not rows["halves"].any():
        return Paragraph("The halves were not measured, so a run's share counts as noise.")
    if "run" not in shown:
        return Paragraph(
            "Too few visits have a second run, so a run's share counts as the visit's."
        )
    return None


section = Tabbed(
    "variance",
    _pane,
    "Would a longer recording help, or only another visit?",
    "A longer recording shrinks only the noise. Another visit shrinks all but the person's share. "
    "That share includes the head's shape and its leakage, so read it beside the floor.",
    "Variance",
)
