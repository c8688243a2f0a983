"""Pearson's r between repeats of each node's graph measures."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, Folded, Section, tabs
from megrel_bids.reports.figures.axes import PAGE_WIDTH, Layout
from megrel_bids.reports.figures.cells import CORRELATION_SCALE, CellPanel, cells_image
from megrel_bids.reports.figures.matrix import node_order
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.tabbed import by_metric
from megrel_bids.reports.labels import measure_name, metric_name, place_name, place_order
from megrel_bids.wording import opening

_KEYS = ["metric", "band", "threshold", "density", "node", "measure", "repeat1", "repeat2"]
_RANKSUM = {
    "band": ("Band", tables.text),
    "measure": ("Measure", lambda name: tables.text(measure_name("", name))),
    "metric1": ("First metric", lambda name: tables.text(metric_name(name))),
    "r1": ("Its mean r", tables.estimate),
    "metric2": ("Second metric", lambda name: tables.text(metric_name(name))),
    "r2": ("Second's mean r", tables.estimate),
    "p": ("p", tables.p_value),
    "p_bonferroni": ("p, Bonferroni", tables.p_value),
}


def section(condition: Condition) -> Section:
    panes = {}
    found = condition.find("pearson", desc="graph")
    for result in sorted(found, key=lambda each: place_order(each.name.where)):
        rows = chance.beside(condition, condition.rows(result), result, _KEYS, "r")
        blocks = by_metric(condition, rows[rows["node"] != ""], result, _nodes)
        if ranksum := condition.sibling(result, suffix="ranksum", desc=""):
            caption = "Nodes are not independent of each other, so these p values are too small."
            title = "Metric against metric: rank-sum tests of the nodes' r"
            table = tables.frame_table(ranksum.table, _RANKSUM, caption, [ranksum.file], title)
            blocks += [Folded(table)] if table else []
        panes[place_name(result.name.where)] = blocks
    return Section(
        "Does a node keep its place in the network?",
        tabs(panes),
        "Pearson's r, over participants, of each node's graph measure between two repeats. Unlike "
        "the ICC, it is blind to a drift between them.",
        "Nodes",
    )


def _nodes(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    bands, nodes, panels, lacking = condition.bands(rows), node_order(rows["node"]), [], []
    several = rows["threshold"].nunique() > 1
    for (measure, threshold), part in rows.groupby(["measure", "threshold"], sort=False):
        name = measure_name("", measure, threshold if several else "")
        if part["r"].isna().all():
            lacking.append(name)
            continue
        r = part.groupby(["band", "node"])["r"].mean().unstack().reindex(bands, columns=nodes)
        title = f"{opening(name)}: mean r {tables.decimals(part['r'].mean())}"
        if part["scrambled_r"].notna().any():
            title += f", scrambled {tables.decimals(part['scrambled_r'].mean())}"
        panels.append(CellPanel(title, r.to_numpy(), bands, nodes))
    if not panels:
        return []
    layout = Layout(columns=1, width=PAGE_WIDTH, height=72 + max(13 * len(bands), 70), left=70)
    caption = f"A column for each of {len(nodes)} nodes; grey has no value."
    if lacking:
        caption += f" Too few graphs are connected, or differ, for: {', '.join(lacking)}."
    caption += f" {chance.note(rows['scrambled_r'], rows['metric'])}"
    alt = "Correlations between repeats by node and band. " + "; ".join(p.title for p in panels)
    return [Figure(cells_image(panels, CORRELATION_SCALE, layout), alt, caption, [result.file])]
