"""The ICC to expect of other designs, for the measure and the target that the reader picks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from megrel_bids.derivatives.names import AT_CHANCE, NO_LENGTH, NO_MODEL, SET_KEYS
from megrel_bids.reliability.maths.floors import EXPLAINED
from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Cell, Paragraph, Table, present
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import findings
from megrel_bids.reports.group.condition import Condition, main_measures
from megrel_bids.reports.group.tabbed import Tabbed
from megrel_bids.reports.group.variance_section import other_form
from megrel_bids.wording import counted, opening

_WHY_NOT = {
    NO_MODEL: "the model is not known to hold there",
    AT_CHANCE: "the ICC may be zero",
    NO_LENGTH: "no qc.json gives the CleanSeconds",
}


@dataclass(frozen=True)
class Choice:
    """A measure's answer for each target, and what follows whichever is shown."""

    answers: Sequence[str]
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Picker:
    template: ClassVar[str] = "picker"
    targets: Sequence[str]
    choices: Mapping[str, Choice]
    first: str


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block | None]:
    place, found = rows["place"].iloc[0], [condition.one(s) for s in ("design", "targets")]
    lacking = [
        f"{_named(own, rows)}: {_WHY_NOT[why]}."
        for why, own in rows.groupby("no_prediction")
        if why in _WHY_NOT
    ]
    note = Paragraph(" ".join(f"No prediction for {each}" for each in lacking)) if lacking else None
    if not found[0] or not found[1] or place not in set(found[1].table["place"]):
        return [note]
    both = (condition.rows(each) for each in found if each)
    designs, targets = (table[table["place"] == place] for table in both)
    verdicts, grids = _verdicts(condition), designs.groupby(SET_KEYS)
    choices = {}
    for key, own in targets.groupby(SET_KEYS, sort=False):
        row = next(own.itertuples())
        is_floor = bool(verdicts.get(key) == EXPLAINED)
        grid = _grid(condition, grids.get_group(key), [found[0].file, found[1].file])
        blocks = present(Paragraph(_ceiling(row, is_floor, grids.get_group(key))), grid)
        answers = [_answer(each, grids.get_group(key)) for each in own.itertuples()]
        choices[opening(findings.called(row))] = Choice(answers, blocks)
    # The page opens on the most reliable of the measures that the first screen shows.
    main = main_measures(
        targets.merge(rows[[*SET_KEYS, "person"]].rename(columns={"person": "icc"}))
    )
    judged = main.assign(verdict=[verdicts.get(key) for key in main.set_index(SET_KEYS).index])
    first = opening(findings.called(findings.best(judged)))
    return [
        other_form(condition),
        Picker([f"{t:g}" for t in targets["target"].unique()], choices, first),
        note,
    ]


def _named(own: pd.DataFrame, rows: pd.DataFrame) -> str:
    graphs = own["feature"] == "graph"
    names = [findings.by_bands(own[~graphs], rows), "graph measures" if graphs.any() else ""]
    return "; ".join(filter(None, names))


def _verdicts(condition: Condition) -> dict[tuple[str, ...], str]:
    headline = condition.one("headline")
    return headline.table.set_index(SET_KEYS)["verdict"].to_dict() if headline else {}


def _design(minutes: float, visits: float) -> str:
    each = f"{minutes:.3g} clean minute{'' if minutes == 1 else 's'}"
    return f"one visit of {each}" if visits == 1 else f"the mean of {visits:g} visits of {each}"


def _answer(row: Any, grid: pd.DataFrame) -> str:
    if pd.isna(row.minutes):
        largest = _design(grid["minutes"].max(), grid["visits"].max())
        return f"No design up to {largest} is expected to reach {row.target:g}."
    cheapest = _design(row.minutes, row.visits)
    text = f"The cheapest design expected to reach {row.target:g} is {cheapest}."
    if pd.isna(row.safe_minutes):
        return f"{text} None in the table has its whole range above that."
    if (row.safe_minutes, row.safe_visits) == (row.minutes, row.visits):
        return f"{text} Its whole range reaches that."
    return f"{text} To be safe, take {_design(row.safe_minutes, row.safe_visits)}."


def _ceiling(row: Any, is_floor: bool, grid: pd.DataFrame) -> str:
    size = f"{tables.decimals(row.ceiling)} ({tables.span(row.ceiling_low, row.ceiling_high)})"
    text = f"However long it is, a single recording stays under {size}."
    if grid["visits"].max() == 1:
        text = (
            "These are upper bounds. With no second visit, nothing here shows how much changes "
            "from day to day, nor the ceiling that this sets."
        )
    floor = " This measure's reliability is explained by its floor, and more data keep it so."
    return text + floor * is_floor


def _grid(condition: Condition, rows: pd.DataFrame, files: list[str]) -> Table:
    def cell(row: Any) -> Cell:
        plain, ends = tables.icc(row.icc), map(tables.decimals, (row.low, row.high))
        return Cell(f"{plain.text} ({'–'.join(ends)})", plain.order, plain.colour)

    lines = [
        [Cell(f"{minutes:.3g} min"), *map(cell, part.sort_values("visits").itertuples())]
        for minutes, part in rows.groupby("minutes")
    ]
    header = ["Clean data", *(counted(n, "visit") for n in sorted(set(rows["visits"])))]
    cost = condition.folder.group_record["Settings"]["visit_minutes"]
    caption = (
        "The ICC to expect, and its range over this cohort's uncertainty. A visit costs its clean "
        f"minutes and {cost:g} more (reliability.visit_minutes)."
    )
    return Table(header, lines, caption, files, sortable=False)


section = Tabbed(
    "variance",
    _pane,
    "Which design reaches your target?",
    "From the shares above, for a feature with the measure's mean ICC. It assumes that people stay "
    "as they are through a longer recording. If they grow drowsy, it promises too much.",
    "Design",
)
