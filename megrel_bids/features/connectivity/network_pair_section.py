"""The links' ICCs within and between an atlas's networks."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Cell, Paragraph, Table, tabs
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.tabbed import Tabbed

_KEYS = ["metric", "band", "relation", "network1", "network2"]


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block | None]:
    rows = chance.beside(condition, rows, result, _KEYS, "icc_links", "icc")
    files, overall = chance.files(condition, result), rows[rows["network1"] == ""]
    overall = overall.assign(interval=tables.spans(overall, "links_low", "links_high"))
    columns: dict[str, tuple[str, tables.Format]] = {
        "band": ("Band", tables.text),
        "relation": ("Links", tables.text),
        "links": ("How many", tables.count),
        "icc_links": ("Their mean ICC", tables.icc),
        "interval": (f"{condition.confidence} interval", tables.text),
        "scrambled_icc_links": ("Scrambled", tables.icc),
        "icc": ("ICC of their mean", tables.icc),
        "scrambled_icc": ("The same, scrambled", tables.icc),
    }
    pairs = rows[rows["network1"] != ""].groupby("band", sort=False)
    blocks = [
        tables.frame_table(overall, columns, "Over all networks.", files),
        *tabs({band: [_grid(part, files)] for band, part in pairs}),
    ]
    if (rows["metric"] == "bwc").all():
        return blocks
    return [Paragraph(chance.note(rows["scrambled_icc_links"], rows["metric"])), *blocks]


def _grid(rows: pd.DataFrame, files: list[str]) -> Table:
    names = list(dict.fromkeys([*rows["network1"], *rows["network2"]]))
    cells = {
        frozenset((row.network1, row.network2)): chance.icc_beside(
            row.icc_links, row.scrambled_icc_links
        )
        for row in rows.itertuples()
    }
    lines = [
        [Cell(one), *(cells.get(frozenset((one, other)), tables.text("")) for other in names)]
        for one in names
    ]
    caption = "The mean ICC of the links between two networks; on the diagonal, within one."
    if rows["scrambled_icc_links"].notna().any():
        caption += " In brackets, the same on scrambled data."
    return Table(["Network", *names], lines, caption, files, sortable=False)


section = Tabbed(
    "networkpairs",
    _pane,
    "How reliable are the links within and between networks?",
    "Regions of one network often lie side by side, and leakage alone makes such links reliable. "
    "So read each figure against its value on scrambled data.",
    "Within and between",
    by_metric=True,
)
