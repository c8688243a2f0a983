"""How the ICC is spread over the links, and where the most reliable ones lie."""

import numpy as np
import pandas as pd

from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import Block, Figure, Folded, Gallery, Section, Tile, present, tabs
from megrel_bids.reports.figures.boxes import BOXES, CENTILES, boxes_image
from megrel_bids.reports.figures.colours import FLOOR, ICC_SCALE
from megrel_bids.reports.figures.links import LINK_VIEW, links_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.paper_section import paper_figures

_LISTED = 5
_COLUMNS = NAME_AND_BAND | {
    "node1": ("From", tables.text),
    "node2": ("To", tables.text),
    "icc": ("ICC", tables.icc),
    "icc_bwc": ("ICC of BWC", tables.icc),
    "icc_beyond": ("ICC − b × that", tables.estimate),
}


def spread_section(condition: Condition) -> Section | None:
    if "link_spread" not in paper_figures(condition):
        return None
    by_place: dict[str, list[Result]] = {}
    for result in condition.find("icc", extension=".tsv"):
        if result.name.meas and result.table["icc"].notna().any():
            by_place.setdefault(result.name.where, []).append(result)
    places = sorted(by_place, key=labels.place_order)
    return Section(
        "How is reliability spread over the links?",
        tabs({labels.place_name(p): [_spread(condition, by_place[p])] for p in places}),
        short_title="Spread",
    )


def _spread(condition: Condition, results: list[Result]) -> Figure:
    records = []
    for result in sorted(results, key=lambda each: labels.metric_order(each.name.meas)):
        centiles = np.nanpercentile(result.table["icc"], list(CENTILES.values()))
        floor = condition.sibling(result, data="floor")
        records.append(
            {
                "band": result.name.desc,
                "row": labels.metric_name(result.name.meas),
                "mark": floor.table["icc"].dropna().median() if floor else np.nan,
                **dict(zip(CENTILES, centiles, strict=True)),
            }
        )
    rows = pd.DataFrame(records)
    best = rows.loc[rows["icc_median"].idxmax()]
    return Figure(
        boxes_image(
            rows.assign(panel=rows["band"]), condition.bands(rows), "Median of the floor", FLOOR
        ),
        f"The ICCs of the links. The median is highest for {best['row']} in {best['band']}, "
        f"{best['icc_median']:.2f}",
        BOXES,
        [result.file for result in results],
    )


def beyond_leakage_section(condition: Condition) -> Section | None:
    if "beyond_leakage" not in paper_figures(condition):
        return None
    share = condition.folder.group_record["Settings"]["beyond_leakage_share"]
    return Section(
        "Which links lie highest in the leakage model?",
        condition.place_tabs("beyondleakage", lambda *found: _beyond(condition, *found)),
        f"The {100 * share:g}% of links that are highest in ICC − b × the ICC of their weights' "
        "correlation. Some links are always highest: their colour says how high. Leakage alone "
        "can put a link here, so this is no evidence of coupling.",
        "Best links",
    )


def _beyond(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    known = condition.diagnostics.get("Nodes", {}).get(result.name.where, {})
    positions = {name: point for name, point in known.items() if None not in point}
    placed = rows[rows["node1"].isin(positions) & rows["node2"].isin(positions)]
    tiles = {}
    for (name, band), links in placed.groupby(["name", "band"], sort=False):
        top = links.loc[links["icc_beyond"].idxmax()]
        alt = f"{name} in {band}: the best link joins {top['node1']} and {top['node2']}"
        image = links_image(links, "icc_beyond", positions, ICC_SCALE)
        tiles[name, band] = Tile(image, alt, result.file)
    best = rows.groupby(["name", "band"], sort=False).head(_LISTED)
    caption = f"The first {_LISTED} links of each metric and band."
    table = tables.frame_table(best, _COLUMNS, caption, [result.file])
    if not tiles or table is None:
        return present(table)
    return [Gallery(tiles, ICC_SCALE.legend, LINK_VIEW), Folded(table)]
