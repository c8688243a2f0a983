"""``compare.html``: which of several folders is more reliable, and how they differ."""

from pathlib import Path
from typing import Any

import pandas as pd

from megrel_bids.derivatives.tsv import MISSING
from megrel_bids.reliability.maths.floors import EXPLAINED, NO_FLOOR, UNRELIABLE
from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import (
    Block,
    Cell,
    Figure,
    Notice,
    Page,
    Paragraph,
    Section,
    Table,
    present,
    tabs,
)
from megrel_bids.reports.figures.curves import Axis
from megrel_bids.reports.figures.intervals import intervals_image
from megrel_bids.reports.folder import Json
from megrel_bids.reports.group.findings import by_bands
from megrel_bids.reports.page import write_page
from megrel_bids.wording import counted, listed, opening

TABLE_FILE = "comparison.tsv"
# Shares scatter by chance, so a smaller gap says nothing.
_LEAKIER = 0.1
_MOST_PANELS = 12
_LEAKAGE = (
    "Leakage is stable, so a leakier pipeline has the higher ICC. Read each difference beside both "
    "leakage shares."
)


def write_compare_page(out: Path, table: pd.DataFrame, record: Json) -> Path:
    """`record` is the table's sidecar."""
    rows, level = _named(table), 1 - record["Confidence"]
    views = {}
    for pair in record["Pairs"]:
        own = rows[
            (rows[["a", "b", "condition"]] == [pair[k] for k in ("A", "B", "Condition")]).all(
                axis=1
            )
        ]
        sections = [
            _answer(own, pair, record, level),
            Section("Every measure", _by_place(own, pair, record), _LEAKAGE, "Measures"),
        ]
        views[f"{pair['A']} against {pair['B']}, {pair['Condition']}"] = sections
    shared = [Section("Method", [Paragraph(_method(record))])]
    titles = "Which is more reliable?", listed(record["Folders"])
    page = Page(*titles, record["Simulated"], views, shared, view_label="Comparison")
    return write_page(out / "compare.html", page)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    keys = ["metric", "band", "measure", "threshold"]
    rows = table.assign(**table[keys].replace(MISSING, ""))
    names = [
        labels.measure_name(r.metric, r.measure, r.threshold) or r.feature
        for r in rows.itertuples()
    ]
    order = [
        (
            row.feature == "graph",
            labels.metric_order(row.metric),
            labels.USUAL_BANDS.get(row.band, 99),
        )
        for row in rows.itertuples()
    ]
    first_seen = {name: index for index, name in enumerate(dict.fromkeys(names))}
    ranks = sorted(
        range(len(rows)), key=lambda i: (*order[i][:2], first_seen[names[i]], order[i][2])
    )
    return rows.assign(name=list(map(opening, names))).iloc[ranks]


def _main(rows: pd.DataFrame) -> pd.DataFrame:
    """All but graph measures, which are many and far less certain, unless there is no other."""
    is_graph = rows["feature"] == "graph"
    return rows if is_graph.all() else rows[~is_graph]


def headline(rows: pd.DataFrame, level: float) -> str:
    """Of one pair of folders in one condition."""
    (a, b), found = rows[["a", "b"]].iloc[0], rows[rows["q"] < level]
    wins = {a: int((found["difference"] > 0).sum()), b: int((found["difference"] < 0).sum())}
    leader, other = sorted(wins, key=lambda name: -wins[name])
    if not wins[leader]:
        return f"No measure is clearly more reliable in {a} or in {b}"
    rest = f", and that of {other} in {wins[other] or 'none'}"
    share = f"{wins[leader]} of {counted(len(rows), 'measure')}"
    return f"The ICC of {leader} is clearly higher in {share}{rest}"


def _answer(rows: pd.DataFrame, pair: Json, record: Json, level: float) -> Section:
    found = rows[rows["q"] < level]
    words = [_wins(part, rows, side) for side, part in found.groupby(found["difference"] < 0)]
    half = ((_main(rows)["high"] - _main(rows)["low"]) / 2).median()
    basis = f"From the {counted(pair['Participants'], 'participant')} whom both folders have"
    basis += ", by the halves of one recording each: upper bounds." if pair["IsSplit"] else "."
    if pd.notna(half):
        basis += (
            f" The typical interval of a difference reaches {half:.2f} to each side, so a smaller "
            "one is likely to be missed."
        )
    left_out = [f"{who}: {why}" for who, why in pair["LeftOut"].items()]
    left_out += [
        f"{counted(count, 'measure')} of {name}: the other folder has no ICC of that name"
        for name, count in pair["Unmatched"].items()
        if count
    ]
    blocks = present(
        *(block for own in words for block in own),
        Paragraph(basis),
        _settings(record, pair),
        Notice("Left out", left_out) if left_out else None,
        Notice("Warnings", record["Warnings"]) if record["Warnings"] else None,
    )
    return Section(headline(rows, level), blocks, short_title="Answer")


def _wins(won: pd.DataFrame, rows: pd.DataFrame, is_b: Any) -> list[Block]:
    own, other = ("b", "a") if is_b else ("a", "b")
    name, items = won[own].iloc[0], []
    for places, part in won.groupby(["place", "place_b"], sort=False):
        everything = rows[(rows[["place", "place_b"]] == list(places)).all(axis=1)]
        graphs = part["feature"] == "graph"
        named = [
            by_bands(part[~graphs], everything),
            counted(graphs.sum(), "graph measure") * bool(graphs.any()),
        ]
        items.append(f"{_place(*places)}: {'; '.join(filter(None, named))}.")
    is_floor = won[f"verdict_{own}"] == EXPLAINED
    gap = won[f"leakage_share_{own}"].clip(0, 1) - won[f"leakage_share_{other}"].clip(0, 1)
    is_poor = won[f"verdict_{own}"] == UNRELIABLE
    if doubtful := int((is_floor | (gap > _LEAKIER) & ~is_poor).sum()):
        items.append(
            f"In {doubtful} of these, it is the leakier, or its floor explains its ICC. A higher "
            "ICC is then no sign of a better measure."
        )
    if unknown := int(((won[f"verdict_{own}"] == NO_FLOOR) & (won["metric"] != "")).sum()):
        items.append(f"In {unknown} of these, no floor was measured, so leakage may be the cause.")
    if is_poor.any():
        items.append(f"In {is_poor.sum()} of these, even the higher ICC is poor.")
    return [Paragraph(f"Higher in {name}. {' '.join(items)}")]


def _place(own: str, other: str) -> str:
    return " against ".join(dict.fromkeys(map(labels.place_name, (own, other))))


def _settings(record: Json, pair: Json) -> Block:
    names = pair["A"], pair["B"]
    if unknown := [name for name in names if name in record["WithoutSettings"]]:
        return Paragraph(f"The settings behind {listed(unknown)} are not known.")
    values = {
        key: [own[record["Folders"].index(name)] for name in names]
        for key, own in record["Settings"].items()
    }
    lines = [[Cell(key), *map(Cell, own)] for key, own in values.items() if own[0] != own[1]]
    if not lines:
        return Paragraph("No setting that changes a number differs between them.")
    return Table(["Setting", *names], lines, "", ["comparison.json"], "Settings that differ", False)


def _share(value: float) -> Cell:
    return tables.percent(min(max(value, 0), 1) if pd.notna(value) else value)


def _by_place(rows: pd.DataFrame, pair: Json, record: Json) -> list[Block]:
    rows = rows.assign(interval=tables.spans(rows, "low", "high"))
    for side in "ab":
        # A share of next to nothing is unstable.
        shares = rows[f"leakage_share_{side}"].mask(rows[f"verdict_{side}"] == UNRELIABLE)
        rows = rows.assign(**{f"leakage_share_{side}": shares})
    columns: dict[str, tuple[str, tables.Format]] = {
        "name": ("Measure", tables.text),
        "band": ("Band", tables.text),
        "icc_a": ("ICC, A", tables.icc),
        "icc_b": ("ICC, B", tables.icc),
        "difference": ("A − B", tables.estimate),
        "interval": (f"{100 * record['Confidence']:g}% interval", tables.text),
        "q": ("q", tables.p_value),
        "leakage_share_a": ("Leakage, A", _share),
        "leakage_share_b": ("Leakage, B", _share),
        "verdict_a": ("Verdict, A", tables.text),
        "verdict_b": ("Verdict, B", tables.text),
    }
    key = f"A is {pair['A']}, and B is {pair['B']}."
    parts = sorted(
        rows.groupby(["place", "place_b"]), key=lambda each: labels.place_order(each[0][0])
    )
    return tabs(
        {
            _place(*places): [
                _figure(own, key),
                tables.frame_table(own, columns, key, [TABLE_FILE]),
            ]
            for places, own in parts
        }
    )


def _figure(rows: pd.DataFrame, key: str) -> Figure:
    main = _main(rows)
    bands = main["band"].replace("", "no band")
    panels = sorted(set(bands), key=lambda band: labels.USUAL_BANDS.get(band, 99))[:_MOST_PANELS]
    estimates = main.assign(panel=bands, row=main["name"], series="", value=main["difference"])
    image = intervals_image(estimates[bands.isin(panels)], Axis("ICC of A − ICC of B"), panels)
    caption = f"{key} The intervals are not corrected for their number; q is."
    return Figure(image, "Differences in mean ICC, with their intervals", caption, [TABLE_FILE])


def _method(record: Json) -> str:
    return (
        f"Each measure's mean ICC({record['IccForm']}) over its nodes or links was compared "
        "between folders by a paired jackknife that leaves out one participant at a time, with "
        "Student's t on n − 1 degrees of freedom. The false discovery rate was controlled over the "
        "whole table. Measures were matched by metric, band and place; an atlas with no namesake "
        "was matched with the other folder's."
    )
