"""The ICC of the graph measures."""

import pandas as pd

from megrel_bids.reports.blocks import Block, Section, tabs
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.findings import WITHHELD
from megrel_bids.reports.group.grid import grid
from megrel_bids.reports.labels import measure_name
from megrel_bids.wording import opening

_INTRODUCTION = "Each is computed from a whole connectivity matrix, and inherits its leakage."


def section(condition: Condition) -> Section:
    def pane(rows: pd.DataFrame, result: Result) -> list[Block]:
        panes: dict[str, list[Block | None]] = {}
        graphs = rows[rows["feature"] == "graph"]
        for (measure, threshold), part in graphs.groupby(["measure", "threshold"], sort=False):
            title = opening(measure_name("", measure, threshold))
            part = part.assign(name=part["metric"].map(measure_name), measure="")
            averaged = ", mean over its nodes or densities" if part["features"].max() > 1 else ""
            heading = f"{title}: {condition.icc_form}{averaged}"
            panes[title] = [grid(condition, part, heading, result.file)]
        return tabs(panes)

    headline = condition.one("headline")
    withheld = headline.table.reindex(columns=["withheld"])["withheld"] if headline else ()
    reasons = [text for reason, text in WITHHELD.items() if reason in set(withheld)]
    return Section(
        "How reliable are the graph measures?",
        condition.place_tabs("headline", pane),
        " ".join([_INTRODUCTION, *reasons]),
        "Graphs",
    )
