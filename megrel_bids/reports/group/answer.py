"""The first screen: which measure, in which band, is how reliable."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import shorten
from typing import ClassVar

import pandas as pd

from megrel_bids.derivatives.names import HELMET, SENSORS
from megrel_bids.reports.blocks import Block, Notice, Paragraph, Section, present, tabs
from megrel_bids.reports.group import findings
from megrel_bids.reports.group.condition import Condition, main_measures
from megrel_bids.reports.group.grid import ABOVE, NO_FLOOR, UNDECIDED, UNRELIABLE, Grid, grid
from megrel_bids.reports.group.recordings import merged_warnings
from megrel_bids.reports.labels import counted, metric_name, place_name
from megrel_bids.reports.revisions import other_warnings
from megrel_bids.reports.tables import decimals

_WARNING_LENGTH = 120
_SENSOR_FLOOR = (
    "At the sensors the floor has no head in it. A measure above it may still owe its "
    "reliability to head shape and field spread, PLV and AEC most of all."
)
_SKEWED = (
    "Absolute power is often skewed, which makes the interval of a single sensor's or region's "
    "ICC too narrow."
)


@dataclass(frozen=True)
class Answer:
    template: ClassVar[str] = "answer"
    headline: str
    findings: Sequence[findings.Finding]
    basis: str
    limits: Sequence[str]
    grid: Grid


def section(condition: Condition) -> Section:
    panes = {
        place_name(place): [_answer(condition, rows, place, result.file)]
        for place, rows, result in condition.by_place("headline")
    }
    if blocks := tabs(panes):
        return Section("", blocks, short_title="Answer")
    # Where seed maps were compared, their section is the answer.
    return Section("Overview", [] if condition.find("consistency") else _without_iccs(condition))


def _answer(condition: Condition, rows: pd.DataFrame, place: str, file: str) -> Answer | None:
    known = rows.dropna(subset="icc")
    rows = main_measures(known)
    title = f"{place_name(place)}: mean {condition.icc_form} over each measure's nodes or links"
    figure = grid(condition, rows, title, file)
    if figure is None:
        return None
    return Answer(
        findings.headline(rows),
        findings.findings(condition, rows)
        + _single_links(condition, place)
        + _graphs_apart(known.drop(rows.index), rows),
        _basis(condition, rows),
        _limits(condition, rows),
        figure,
    )


def _single_links(condition: Condition, place: str) -> list[findings.Finding]:
    """A mean over all links hides the few that are reliable."""
    result = condition.one("abovefloor", where=place)
    if result is None:
        return []
    links = result.table[result.table["q"] < condition.level].sort_values("p", kind="stable")
    if links.empty:
        return []
    top = links.iloc[0]
    return [
        (
            f"Single links above the floor: {len(links)}.",
            f"The clearest is {top['node1']} to {top['node2']}, with {metric_name(top['metric'])} "
            f"in {top['band']} (ICC {decimals(top['icc'])}, floor {decimals(top['floor_icc'])}).",
        )
    ]


def _graphs_apart(others: pd.DataFrame, shown: pd.DataFrame) -> list[findings.Finding]:
    """Where nothing else is reliable, the answer must not seem to speak for the graphs too."""
    fair = int(((others["feature"] == "graph") & (others["verdict"] != UNRELIABLE)).sum())
    if not fair or shown["verdict"].isin([ABOVE, UNDECIDED, NO_FLOOR]).any():
        return []
    return [("Graph measures are not counted here.", f"Fair or better: {fair}; see “Graphs”.")]


def _basis(condition: Condition, rows: pd.DataFrame) -> str:
    fewest, most = int(rows["n"].min()), int(rows["n"].max())
    people = f"{most}" if fewest == most else f"{fewest} to {most}"
    repeats = counted(condition.record["Repeats"], condition.repeat_noun)
    complete = (rows["k"] >= condition.record["Repeats"]).all()
    text = f"From {people} participants with {'' if complete else 'up to '}{repeats} each. "
    text += "The ICC is the share of variance that lies between people."
    if rows["floor_icc"].notna().any():
        text += " Its floor is what noise gets through the same filters."
    return text


def _limits(condition: Condition, rows: pd.DataFrame) -> list[str]:
    limits = _warnings(condition)
    if rows["place"].iloc[0] in (SENSORS, HELMET) and rows["floor_icc"].notna().any():
        limits.insert(0, _SENSOR_FLOOR)
    if findings.best(rows).measure == "absolute":
        limits.append(_SKEWED)
    if rows.reindex(columns=["floor_reference"])["floor_reference"].eq("white").any():
        limits.append("The floor is that of white noise, since empty rooms were lacking.")
    if recordings := condition.one("recordings"):
        table = recordings.table
        if unused := int(((table["used"] != "true") & (table["status"] == "finished")).sum()):
            limits.append(f"Finished but left out: {counted(unused, 'recording')}.")
        limits += _commonest_warning(condition, list(table.query("used == 'true'")["recording"]))
    return limits


def _commonest_warning(condition: Condition, stems: list[str]) -> list[str]:
    """Its first sentence, which leaves out the remedy."""
    merged = merged_warnings(condition, stems)
    if not merged:
        return []
    text = shorten(merged[0].text.partition(". ")[0].rstrip("."), _WARNING_LENGTH, placeholder=" …")
    others = f" and {counted(len(merged) - 1, 'other warning')}" if merged[1:] else ""
    share = f"{merged[0].count} of {len(stems)}"
    return [f"In {share} recordings: {text}. See “Recordings” for this{others}."]


def _warnings(condition: Condition) -> list[str]:
    return [*condition.record["Warnings"], *other_warnings(condition.folder.group_record)]


def _without_iccs(condition: Condition) -> list[Block]:
    record = condition.record
    warnings = _warnings(condition)
    lack = "There is no table of mean ICCs"
    if condition.one("headline"):
        lack = "No feature varies, so there is no ICC"
    return present(
        Paragraph(
            f"{lack} for {condition.stem}. It has "
            f"{counted(record['Participants'], 'participant')}, of whom "
            f"{record['ParticipantsWithRepeats']} have repeats."
        ),
        Notice("Warnings", warnings) if warnings else None,
    )
