"""The first screen: which measure, in which band, is how reliable."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import shorten
from typing import ClassVar

import pandas as pd

from megrel_bids.derivatives.names import BURSTS, HELMET, SCRAMBLED, SENSORS
from megrel_bids.features.registry import ROOM_FLOORED, TABLES
from megrel_bids.reliability.maths.floors import ABOVE, NO_FLOOR, UNDECIDED, UNRELIABLE
from megrel_bids.reports.blocks import Block, Notice, Paragraph, Section, present, tabs
from megrel_bids.reports.group import findings, ties
from megrel_bids.reports.group.condition import Condition, main_measures
from megrel_bids.reports.group.grid import Grid, grid
from megrel_bids.reports.group.recordings_section import merged_warnings
from megrel_bids.reports.labels import metric_name, place_name
from megrel_bids.reports.revision_notices import other_warnings
from megrel_bids.reports.tables import decimals
from megrel_bids.wording import counted, opening

_WARNING_LENGTH = 120
_MOST_LINKS = 4
_MUST_BEAT_FLOOR = [s for s, table in TABLES.items() if table.on_first_screen == "above the floor"]
_SENSOR_FLOOR = (
    "At the sensors the floor of power has no head in it. Power above it may still owe its "
    "reliability to the head's size and usual place."
)
_ORIGINS = {
    SCRAMBLED: "the scrambled recording",
    "emptyroom": "the empty room",
    "white": "white noise",
}
_LEAKAGE = (
    " Leakage is one source showing in several places. It depends on the head, so it is stable "
    "from visit to visit, and it looks like coupling."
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
    unproven = known["feature"].isin(_MUST_BEAT_FLOOR) & (known["verdict"] != ABOVE)
    rows = main_measures(known if unproven.all() else known[~unproven])
    title = f"{place_name(place)}: mean {condition.icc_form} over each measure's nodes or links"
    figure = grid(condition, rows, title, file)
    if figure is None:
        return None
    shown = rows.index.intersection(known.index[unproven])
    tied, (first, *others) = (
        ties.tied_with_best(condition, rows),
        findings.findings(condition, rows),
    )
    return Answer(
        findings.headline(rows, 1 - condition.level, tied is not None and len(tied) > 0),
        [*_upper_bound(condition), first, *ties.finding(rows, tied), *others]
        + _single_links(condition, place)
        + _graphs_apart(known.drop(rows.index), rows)
        + [_unproven(part) for _, part in known[unproven].drop(shown).groupby("feature")],
        _basis(condition, rows, figure),
        _limits(condition, rows),
        figure,
    )


def _upper_bound(condition: Condition) -> list[findings.Finding]:
    if not condition.is_split:
        return []
    seconds = condition.record.get("Seconds")
    rest = (
        "It compares the two halves of one recording, so nothing that changes from day to day "
        "lowers it. It bounds the test-retest reliability of recordings as long as one half"
    )
    return [
        ("Every ICC here is an upper bound.", f"{rest}{f' ({seconds:.0f} s)' if seconds else ''}.")
    ]


def _single_links(condition: Condition, place: str) -> list[findings.Finding]:
    """A mean over all links hides the few that are reliable."""
    result = condition.one("abovefloor", where=place)
    if result is None:
        return []
    links = result.table[result.table["q"] < condition.level]
    if links.empty:
        return []
    named = [
        f"{row.node1} to {row.node2}, with {metric_name(row.metric)} in {row.band} "
        f"(ICC {decimals(row.icc)}, floor {decimals(row.floor_icc)})"
        for row in clearest(links)[:_MOST_LINKS].itertuples()
    ]
    lead = "The clearest is" if len(named) == 1 else "The clearest of each band are"
    return [(f"Single links above the floor: {len(links)}.", f"{lead} {'; '.join(named)}.")]


def clearest(links: pd.DataFrame) -> pd.DataFrame:
    """Each band's most strongly coupled link. Its faint copies nearby are often more reliable."""
    ranked = links.sort_values(["q", "p"], kind="stable")
    if "excess" in links:
        ranked = ranked.sort_values("excess", ascending=False, kind="stable")
    return ranked.drop_duplicates("band").sort_values(["q", "p"], kind="stable")


def _graphs_apart(others: pd.DataFrame, shown: pd.DataFrame) -> list[findings.Finding]:
    """Where nothing else is reliable, the answer must not seem to speak for the graphs too."""
    fair = int(((others["feature"] == "graph") & (others["verdict"] != UNRELIABLE)).sum())
    if not fair or shown["verdict"].isin([ABOVE, UNDECIDED, NO_FLOOR]).any():
        return []
    return [("Graph measures are not counted here.", f"Fair or better: {fair}; see “Graphs”.")]


def _unproven(rows: pd.DataFrame) -> findings.Finding:
    feature = rows["feature"].iloc[0]
    own, floor = (decimals(rows[column].median()) for column in ("icc", "floor_icc"))
    chance = f", against {floor} on scrambled data"
    if not (_references(rows).eq(SCRAMBLED) & rows["floor_icc"].notna()).any():
        chance = ", and they have not been compared with chance"
    lead = f"Left out here: {counted(len(rows), 'measure')} of {feature}"
    rest = f"Their median ICC is {own}{chance}; see “{opening(feature)}”."
    return f"{lead}, not shown to beat chance.", rest


def _basis(condition: Condition, rows: pd.DataFrame, figure: Grid) -> str:
    fewest, most = int(rows["n"].min()), int(rows["n"].max())
    people = f"{most}" if fewest == most else f"{fewest} to {most}"
    repeats = counted(condition.record["Repeats"], condition.repeat_noun)
    complete = (rows["k"] >= condition.record["Repeats"]).all()
    text = f"From {people} participants with {'' if complete else 'up to '}{repeats} each. "
    if condition.is_split:
        text = f"From {people} participants with one recording each, cut in two. "
    text += "The ICC is the share of variance that lies between people."
    floored = rows[rows["floor_icc"].notna()]
    if len(floored):
        text += " Its floor is what a measure gets when there is nothing to measure"
        origins = dict.fromkeys(
            f"{feature} of {_ORIGINS[reference]}"
            for feature, reference in zip(floored["feature"], _references(floored), strict=True)
            if reference in _ORIGINS and feature in ("power", "connectivity")
        )
        text += f": the {', and the '.join(origins)}." if origins else "."
    return text + (_LEAKAGE if figure.has_leakage else "")


def _references(rows: pd.DataFrame) -> pd.Series:
    return rows.reindex(columns=["floor_reference"])["floor_reference"]


def _limits(condition: Condition, rows: pd.DataFrame) -> list[str]:
    limits = _warnings(condition)
    power = rows[rows["feature"].isin(ROOM_FLOORED) & (rows["verdict"] == ABOVE)]
    if power["place"].isin([SENSORS, HELMET]).any():
        limits.insert(0, _SENSOR_FLOOR)
    # The run's own warning already tells of an older floor.
    if "withheld" in rows and rows["withheld"].eq(BURSTS).any():
        limits.insert(0, findings.WITHHELD[BURSTS])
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
