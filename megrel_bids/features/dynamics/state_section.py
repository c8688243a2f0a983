"""What the states look like: their graphs, eigenvalues, sequence and Markov matrices."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from megrel_bids.derivatives.archives import ARCHIVE, read_arrays
from megrel_bids.features.dynamics.rings import ring_image
from megrel_bids.reports import tables
from megrel_bids.reports.blocks import (
    Block,
    Figure,
    Folded,
    Gallery,
    Paragraph,
    Tile,
    present,
    tabs,
)
from megrel_bids.reports.figures.cells import CellPanel, cells_image
from megrel_bids.reports.figures.colours import Scale
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.figures.matrix import (
    block_size,
    links_as_matrix,
    matrix_caption,
    matrix_image,
    node_order,
)
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import BAND_PANELS, Tabbed, related

_EXAMPLE_WINDOWS = 100
_COLUMNS = NAME_AND_BAND | {
    "repeat": ("Repeat", tables.count),
    "state": ("State", tables.count),
    "occupancy": ("Share of windows", tables.percent),
    "scrambled_occupancy": ("Share, scrambled", tables.percent),
    "error": ("Codebook's error", tables.number(".3f")),
    "scrambled_error": ("Error, scrambled", tables.number(".3f")),
    "centred_error": ("Variance missed", tables.percent),
    "distance": ("Distance from first repeat's", tables.estimate),
}


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    views: dict[str, tuple[str, Callable[[pd.DataFrame, Result], Block]]] = {
        "Networks": ("statenetworks", _networks),
        "Mean graphs": ("stategraphs", _graphs),
        "Eigenvalues": ("codebook", _eigenvalues),
        "Markov matrices": ("dynamics", _markov),
    }
    panes: dict[str, list[Block | None]] = {}
    for title, (suffix, draw) in views.items():
        if found := related(condition, result, rows["metric"].iloc[0], suffix=suffix):
            panes[title] = [draw(_with_twin(condition, *found), found[1])]
    panes["One recording"] = [_example(condition, rows, result)]
    keys = ["metric", "band", "repeat", "state"]
    rows = chance.beside(condition, rows, result, keys, "occupancy", "error")
    table = tables.frame_table(rows, _COLUMNS, "", chance.files(condition, result))
    return present(Paragraph(_finding(rows)), *tabs(panes), table and Folded(table))


def _finding(rows: pd.DataFrame) -> str:
    note = chance.note(rows["scrambled_occupancy"], rows["metric"])
    known = rows.dropna(subset="scrambled_occupancy")
    if known.empty:
        return note
    gaps = (known["occupancy"] - known["scrambled_occupancy"]).abs()
    moved = gaps.groupby([known["band"], known["repeat"]], sort=False, dropna=False).sum() / 2
    by_band = moved.groupby(level=0, sort=False).mean()
    shares = ", ".join(f"{share:.0%} in {band}" for band, share in by_band.items())
    return (
        "The share of the windows that would have to change state for scrambled data to match "
        f"the recordings is {shares}. Near 0%, the states are used as they are by chance. {note}"
    )


def _with_twin(condition: Condition, rows: pd.DataFrame, result: Result) -> pd.DataFrame:
    """The rows with a ``label`` for each state, and for graphs those of scrambled data too."""
    rows = rows.assign(label="State " + rows["state"].astype(str))
    twin = result.name.suffix != "dynamics" and chance.twin(condition, result)
    if not twin:
        return rows
    other = twin.table[twin.table["metric"] == rows["metric"].iloc[0]]
    other = other.assign(label="State " + other["state"].astype(str) + ", scrambled")
    return pd.concat([rows, other]).sort_values("state", kind="stable")


def _networks(rows: pd.DataFrame, result: Result) -> Gallery:
    names = list(dict.fromkeys(rows["network1"]))
    scale = Scale("Summed weight", 0.0, rows["strength"].max() or 1.0)
    links = rows.rename(columns={"network1": "node1", "network2": "node2"})
    tiles = {
        (state, band): Tile(
            ring_image(list(map(str, names)), links_as_matrix(part, "strength", names), scale),
            f"The strength within and between networks in {band}: {state}",
            result.file,
        )
        for (band, state), part in links.groupby(["band", "label"], sort=False)
    }
    caption = (
        "A disc is the weight within a network, and a line that between two, in the state's mean "
        "graph. These are sums, so larger networks have more."
    )
    return Gallery(tiles, scale.legend, caption)


def _graphs(rows: pd.DataFrame, result: Result) -> Gallery:
    # A node with no link in any state is in no row. Sorting brings both sides into one order.
    nodes = node_order(sorted({*rows["node1"], *rows["node2"]}))
    parts = rows.groupby(["band", "label"], sort=False)
    scale = Scale("Mean weight", 0.0, rows["weight"].quantile(0.98))
    block = block_size(len(nodes), 4 * parts.ngroups)
    tiles = {
        (state, band): Tile(
            matrix_image(np.nan_to_num(links_as_matrix(part, "weight", nodes)), scale, block),
            f"The mean graph in {band}: {state}",
            result.file,
        )
        for (band, state), part in parts
    }
    return Gallery(tiles, scale.legend, matrix_caption(nodes, block))


def _eigenvalues(rows: pd.DataFrame, result: Result) -> Figure:
    panels = []
    for band, part in rows.groupby("band", sort=False):
        means = part.groupby(["state", "rank"])["eigenvalue"].mean().unstack()
        curves = [Curve(f"State {state}", own.index, own) for state, own in means.iterrows()]
        panels.append(Panel(band, curves, Axis("Rank"), Axis("Eigenvalue")))
    caption = "Each state's prototype. There is a 0 for each unconnected part of a graph."
    alt = "The states' Laplacian eigenvalues by rank, in each band"
    return Figure(curves_image(panels, BAND_PANELS), alt, caption, [result.file])


def _markov(rows: pd.DataFrame, result: Result) -> Figure:
    panels = []
    for band, part in rows[rows["measure"] == "transition_probability"].groupby("band", sort=False):
        chances = part.groupby(["state", "next_state"])["value"].mean().unstack()
        names = [f"{state:.0f}" for state in chances.index]
        panels.append(CellPanel(band, chances.to_numpy(), names, names, "Next state", "State"))
    caption = "Means over recordings. Windows overlap, which by itself makes a state tend to stay."
    image = cells_image(panels, Scale("Probability", 0.0, 1.0), BAND_PANELS)
    return Figure(image, "The chance of each next state, in each band", caption, [result.file])


def _example(condition: Condition, rows: pd.DataFrame, result: Result) -> Figure | None:
    panels, files, stems, metric = [], [], [], rows["metric"].iloc[0]
    for band, part in rows.groupby("band", sort=False):
        found = condition.sibling(
            result, suffix="sequences", meas=metric, desc=band, extension=ARCHIVE
        )
        if found is None:
            continue
        names = ("recordings", "window_counts", "onsets", "states")
        recordings, counts, onsets, states = read_arrays(found.path, *names)
        shown, top = slice(min(counts[0], _EXAMPLE_WINDOWS)), int(part["state"].max())
        style = {"drawstyle": "steps-post", "lw": 1, "marker": ""}
        ticks = {float(state): str(state) for state in range(1, top + 1, -(-top // 10))}
        curve = Curve("", onsets[shown], states[shown], style=style)
        panels.append(
            Panel(band, [curve], Axis("Time (s)"), Axis("State", (0.5, top + 0.5), ticks))
        )
        files.append(found.file)
        stems.append(str(recordings[0]))
    if not panels:
        return None
    caption = (
        f"Up to {_EXAMPLE_WINDOWS} windows from the start of {', '.join(dict.fromkeys(stems))}."
    )
    return Figure(curves_image(panels, BAND_PANELS), "One sequence of states", caption, files)


section = Tabbed(
    "states",
    _pane,
    "Which states do the networks pass through?",
    "A state is a typical set of Laplacian eigenvalues. Those tell how many links a window "
    "has and how they are joined, but not where they lie. State 1 is the sparsest. The "
    "method finds states in any data, so compare them with those of scrambled data.",
    "States",
    by_metric=True,
)
