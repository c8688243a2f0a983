"""The transition rate's reliability for each window and step that the search tried."""

import numpy as np
import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, Paragraph, present
from megrel_bids.reports.figures.cells import CORRELATION_SCALE, CellPanel, cells_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.tabbed import BAND_PANELS, Tabbed, related

_COLUMNS = {
    "band": ("Band", tables.text),
    "cycles": ("Window (cycles)", tables.number("g")),
    "step_cycles": ("Step (cycles)", tables.number("g")),
    "states": ("States", tables.count),
    "r": ("Best r", tables.estimate),
    "r_cross_validated": ("Cross-validated r", tables.estimate),
    "occupancy_r": ("Occupancies' r", tables.estimate),
}


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    best = related(condition, result, rows["metric"].iloc[0], suffix="bestwindow")
    if best is None:
        return []
    panels = []
    for band, part in rows.groupby("band", sort=False):
        grid = part.pivot(index="cycles", columns="step_cycles", values="r")
        r, names = grid.to_numpy(), ([f"{each:g}" for each in axis] for axis in grid.axes)
        top = divmod(int(np.nanargmax(r)), r.shape[1]) if np.isfinite(r).any() else None
        lengths, steps = names
        panels.append(CellPanel(band, r, lengths, steps, "Step (cycles)", "Window (cycles)", top))
    figure = Figure(
        cells_image(panels, CORRELATION_SCALE, BAND_PANELS),
        "The transition rate's correlation between repeats, by window and step",
        "The transition rate's r between repeats. A dot marks the highest.",
        [result.file],
    )
    blocks = present(figure, tables.frame_table(best[0], _COLUMNS, "", [best[1].file]))
    if settings := condition.sibling(result, suffix="windowsettings", extension=".toml"):
        usage = f"To apply these windows to any dataset, run it with --config-file {settings.file}"
        blocks.append(Paragraph(usage))
    return blocks


section = Tabbed(
    "windowsearch",
    _pane,
    "Which window is the most reliable?",
    "The best r of many is too high, since it was chosen and scored on the same people. The "
    "cross-validated r is what the choice of one half of them gives in the other half. "
    "Neither has been compared with chance: people whose spectra differ give a high r with no "
    "coupling at all. A run at the best windows makes that comparison.",
    "Windows",
    by_metric=True,
)
