"""The ICC against the length of clean data."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, Table, with_table
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image, icc_axis
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition, main_measures
from megrel_bids.reports.group.tabbed import Tabbed


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    rows = main_measures(rows)
    return with_table(_curves(condition, rows, result.file), _table(rows, result.file))


def _curves(condition: Condition, rows: pd.DataFrame, file: str) -> Figure | None:
    rows = rows.dropna(subset=["seconds", "icc"])
    if rows.empty:
        return None
    x = Axis("Clean data (s)", (0, 1.05 * rows["seconds"].max()))
    y = icc_axis(rows["icc"], "Mean ICC")
    panels = []
    for name, part in rows.groupby("name", sort=False):
        by_band = part.sort_values("seconds", kind="stable").groupby("band")
        curves = [
            Curve(band, by_band.get_group(band)["seconds"], by_band.get_group(band)["icc"])
            for band in condition.bands(part)
        ]
        panels.append(Panel(name, curves, x, y))
    return Figure(
        curves_image(panels, Layout(columns=4, height=220)),
        f"Mean ICC against seconds of clean data for {', '.join(p.title for p in panels)}",
        "The last point is the whole recording, placed at the median length."
        if (rows["data"] == "all").any()
        else "The whole recordings, whose length is not known, are only in the table.",
        [file],
    )


def _table(rows: pd.DataFrame, file: str) -> Table | None:
    lengths = list(rows.sort_values("seconds", kind="stable")["data"].unique())
    wide = rows[["name", "band"]].drop_duplicates()
    columns = dict(NAME_AND_BAND)
    for data in lengths:
        own = rows.loc[rows["data"] == data, ["name", "band", "icc"]]
        wide = wide.merge(own.rename(columns={"icc": data}), how="left")
        seconds = data.removeprefix("first").removesuffix("s")
        title = {"all": "Whole", "half1": "First half"}.get(data, f"{seconds} s")
        columns[data] = (title, tables.icc)
    return tables.frame_table(wide, columns, "Mean ICC; the file adds its interval.", [file])


section = Tabbed(
    "length",
    _pane,
    "How long should you record?",
    "The mean ICC from only the start of the clean data, on the same recordings at every "
    "length. Where a curve still rises at its end, a longer recording would help. A peak counts "
    "only where it shows at every length, so more are missing here than its name says.",
    "Length",
)
