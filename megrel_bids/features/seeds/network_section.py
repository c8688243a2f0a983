"""The ICC of the connectivity within each network."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Cell, Paragraph, Section, Table, tabs
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.icc_grid import icc_grid
from megrel_bids.reports.labels import metric_name

_KEYS = ["place", "network", "metric", "band"]
# For each column: the tab, the caption, and the measure's name in the headline table.
_PANES = {
    "icc_links": (
        "Mean ICC of the links",
        "The mean ICC of the links between a network's nodes.",
        "network_link",
    ),
    "icc": ("ICC of the mean", "The ICC of the mean of a network's links.", "network_mean"),
}
_OTHER_FLOOR = (
    "The ICC of that mean in the stored floor, which is an older one of noise, or is not of every "
    "recording. A lead over it does not show coupling."
)


def section(condition: Condition) -> Section | None:
    result = condition.one("networks")
    if result is None:
        return None
    rows = chance.beside(condition, condition.rows(result), result, _KEYS, *_PANES)
    indexed, files = rows.set_index(["name", "band", "network"]), chance.files(condition, result)
    judged = chance.verdicts(condition, rows["place"].iloc[0], "network")
    panes: dict[str, list[Block | None]] = {}
    for column, (title, caption, measure) in _PANES.items():
        if rows[f"scrambled_{column}"].isna().all():
            panes[title] = [icc_grid(indexed[column], ["Metric", "Band"], "", caption, files)]
        else:
            own = judged[judged["measure"] == measure]
            panes[title] = [_with_scrambled(rows, column, own, caption, files)]
    if rows["scrambled_icc"].isna().all():
        panes["Floor"] = [
            icc_grid(indexed["floor_icc"], ["Metric", "Band"], "", _OTHER_FLOOR, files)
        ]
    return Section(
        "How reliable is each network?",
        [Paragraph(chance.note(rows["scrambled_icc"], rows["metric"])), *tabs(panes)],
        "A link is the mean connectivity over all pairs of sources in two nodes. In a network of "
        "two nodes, the ICC of its mean is that of its one link.",
        "Networks",
    )


def _with_scrambled(
    rows: pd.DataFrame, column: str, judged: pd.DataFrame, caption: str, files: list[str]
) -> Table:
    networks, lines = list(rows["network"].unique()), []
    verdicts = judged.set_index(["metric", "band"])["verdict"].to_dict()
    for (metric, band), part in rows.groupby(["metric", "band"], sort=False):
        pairs = part.set_index("network").reindex(networks)[[column, f"scrambled_{column}"]]
        cells = [chance.icc_beside(*pair) for pair in pairs.to_numpy(float)]
        verdict = tables.text(verdicts.get((metric, band), ""))
        lines.append([Cell(metric_name(metric)), Cell(band), *cells, verdict])
    caption += " In brackets, the same on scrambled data. The verdict is on all networks together."
    return Table(["Metric", "Band", *networks, "Verdict"], lines, caption, files)
