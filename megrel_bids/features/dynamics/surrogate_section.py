"""The share of links that passed the surrogate test, beside the share that passes by chance."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, with_table
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.colours import ACCENT, FLOOR
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import Tabbed, band_axis
from megrel_bids.reports.tables import Cell


def _share(value: float) -> Cell:
    return tables.text("") if pd.isna(value) else Cell(f"{value:.2%}", value)


_COLUMNS = NAME_AND_BAND | {
    "kind": ("Graphs", tables.text),
    "graphs": ("Per recording", tables.count),
    "kept": ("Links kept", _share),
    "kept_uncoupled": ("Kept when uncoupled", _share),
    "kept_in_trees": ("Left in the trees", _share),
    "empty": ("Empty graphs", tables.percent),
}
_SERIES = {"kept": ("The recordings", ACCENT), "kept_uncoupled": ("Uncoupled data", FLOOR)}


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    bands, panels = condition.bands(rows), []
    for kind, graphs in rows.groupby("kind"):
        top = 110 * graphs[list(_SERIES)].fillna(0).to_numpy().max() or 1
        for name, part in graphs.groupby("name", sort=False):
            x = part["band"].map(bands.index)
            curves = [
                Curve(label, x, 100 * part[column], style={"color": colour})
                for column, (label, colour) in _SERIES.items()
            ]
            y = Axis("Links kept (%)", (-top / 30, top))
            panels.append(Panel(f"{name}, {kind}", curves, band_axis(bands), y))
    figure = Figure(
        curves_image(panels, Layout(columns=2, width=600, height=200)),
        "The share of links kept in each band, in the recordings and in uncoupled data",
        "Means over recordings. Uncoupled data are the same signals, each turned in time by "
        "its own offset.",
        [result.file],
    )
    return with_table(figure, tables.frame_table(rows, _COLUMNS, "", [result.file]))


section = Tabbed(
    "surrogates",
    _pane,
    "How many links are more than chance?",
    "Graph measures and states use only the links that beat their surrogates. Where uncoupled "
    "data keep about as many, the graphs are mostly chance.",
    "Surrogates",
)
