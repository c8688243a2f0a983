"""The recordings' graphs as points in a plane, by their diffusion distances."""

import numpy as np
import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, Folded, Gallery, Tile, present
from megrel_bids.reports.figures.colours import GREY, Scale
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.figures.matrix import block_size, matrix_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import BAND_PANELS, Tabbed, related
from megrel_bids.reports.labels import metric_name

_COLUMNS = NAME_AND_BAND | {
    "within": ("Within participants", tables.estimate),
    "between": ("Between participants", tables.estimate),
    "stress": ("Stress", tables.estimate),
    "recordings": ("Recordings", tables.count),
}


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    found = related(condition, result, rows["metric"].iloc[0], suffix="scaling")
    if found is None:
        return []
    points, source = found
    panels = [
        Panel(
            f"{row.band}: stress {row.stress:.2f}",
            _curves(points[points["band"] == row.band], condition.repeat_noun),
            Axis("First dimension"),
            Axis("Second dimension"),
        )
        for row in rows.itertuples()
    ]
    figure = Figure(
        curves_image(panels, BAND_PANELS),
        "The recordings in a plane. " + "; ".join(panel.title for panel in panels),
        "Multidimensional scaling. Above a stress of about 0.2 the plane distorts the distances: "
        "read the table.",
        [source.file],
    )
    table = tables.frame_table(rows, _COLUMNS, "Mean diffusion distances.", [result.file])
    return present(figure, _matrices(condition, rows, result), table and Folded(table))


def _curves(points: pd.DataFrame, noun: str) -> list[Curve]:
    # One broken line for all participants is far smaller than a line for each.
    paths = [
        np.vstack([own.sort_values("repeat")[["x", "y"]], [np.nan, np.nan]])
        for _, own in points.groupby("participant")
    ]
    x, y = np.vstack(paths).T
    dots = {"ls": "", "marker": "o", "markersize": 4, "zorder": 3}
    return [
        *(
            Curve(f"{noun.capitalize()} {repeat}", own["x"], own["y"], style=dots)
            for repeat, own in points.groupby("repeat")
        ),
        Curve("One participant", x, y, style={"color": GREY, "lw": 0.9, "marker": ""}),
    ]


def _matrices(condition: Condition, rows: pd.DataFrame, result: Result) -> Gallery | None:
    metric, found = rows["metric"].iloc[0], {}
    for band in rows["band"]:
        if each := condition.sibling(result, suffix="distances", meas=metric, desc=band):
            found[band] = each, each.table.iloc[:, 1:].to_numpy(dtype=float)
    if not found:
        return None
    scale = Scale.spanning(
        "Diffusion distance", np.concatenate([v.ravel() for _, v in found.values()])
    )
    tiles = {
        (metric_name(metric), band): Tile(
            matrix_image(values, scale, block_size(len(values), 4 * len(found))),
            f"Diffusion distances between {len(values)} recordings in {band}",
            each.file,
        )
        for band, (each, values) in found.items()
    }
    return Gallery(tiles, scale.legend, "A row and a column for each recording, by participant.")


section = Tabbed(
    "diffusion",
    _pane,
    "Is a person's network nearest to their own?",
    "The diffusion distance compares two whole graphs. Where networks are reliable, the lines "
    "that join one person's repeats are short. Leakage is personal too, and these distances "
    "have not been compared with chance.",
    "Distances",
    by_metric=True,
)
