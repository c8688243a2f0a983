"""What the variation of power depends on: its size, the number of epochs, the type of sensor."""

import pandas as pd

from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import Block, Figure, Section, present, tabs, with_table
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.figures.histograms import histograms_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import Tabbed

_WIDE = Layout(width=620, height=280)
_VARIATION = Axis("SD over repeats / mean")
_EPOCH_COLUMNS = NAME_AND_BAND | {
    "rho": ("ρ", tables.estimate),
    "p": ("p", tables.p_value),
    "q": ("q", tables.p_value),
    "n": ("Participants", tables.count),
}


def variation_section(condition: Condition) -> Section:
    panes = {
        "Against power": condition.place_tabs("powervariation", _against_power),
        "Against the number of epochs": condition.place_tabs(
            "epochs", lambda *found: _against_epochs(condition, *found)
        ),
    }
    return Section(
        "What makes power vary within a person?",
        tabs(panes),
        "The variation is the standard deviation of a person's power over their repeats, as a "
        "share of its mean. If noise drives it, it falls as the signal and the data grow.",
        "Variation",
    )


def _against_power(cells: pd.DataFrame, result: Result) -> list[Block]:
    panels = dict(iter(cells.groupby("band", sort=False)))
    x = Axis("Mean power / noise", log=True)
    columns = cells.drop_duplicates(["band", "power_low"])
    curves = [
        Curve(band, (rows["power_low"] * rows["power_high"]) ** 0.5, rows["variation_mean"])
        for band, rows in columns.groupby("band", sort=False)
    ]
    x_of_all = Axis(x.label, (cells["power_low"].min(), cells["power_high"].max()), log=True)
    return [
        Figure(
            histograms_image(panels, ("power", "variation"), x, _VARIATION),
            "The distribution of the variation within participants in each bin of source power",
            "All participants' sources together. The line is the mean of each column.",
            [result.file],
        ),
        Figure(
            curves_image([Panel("All bands", curves, x_of_all, _VARIATION)], _WIDE),
            "The mean variation against mean source power, with a line for each band",
            "The means of the panels above. The highest powers are those of few sources.",
            [result.file],
        ),
    ]


def _against_epochs(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    caption = "Spearman's ρ over participants. Below 0, more epochs go with less variation."
    table = tables.frame_table(rows, _EPOCH_COLUMNS, caption, [result.file])
    people = condition.one("variation")
    if people is None:
        return present(table)
    points = condition.rows(people)
    points = points[(points["place"] == rows["place"].iloc[0]) & (points["measure"] == "absolute")]
    dots = {"ls": "", "marker": "o"}
    panels = [
        Panel(
            band,
            [Curve("", part["epochs"], part["variation"], style=dots)],
            Axis("Mean number of epochs"),
            _VARIATION,
        )
        for band, part in points.groupby("band", sort=False)
    ]
    alt = "The variation of absolute power against the number of epochs"
    caption = "Absolute power. A dot is a participant's mean over all nodes."
    figure = Figure(curves_image(panels), alt, caption, [people.file]) if panels else None
    return with_table(figure, table)


def _sensor_types(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    other = rows["other_type"].iloc[0]
    main = next(kind for kind in labels.SENSOR_TYPES if kind != other)
    columns = NAME_AND_BAND | {
        "icc_main": (labels.SENSOR_TYPES[main], tables.icc),
        "icc_other": (labels.SENSOR_TYPES[other], tables.icc),
        "rho": ("ρ over regions", tables.estimate),
    }
    caption = "The mean ICC of the regions' source power, and Spearman's ρ of their two ICCs."
    return present(tables.frame_table(rows, columns, caption, [result.file]))


sensor_types_section = Tabbed(
    "sensortypes",
    _sensor_types,
    "Do both types of sensor agree?",
    "After Maxwell filtering both come from the same components, so they are not independent.",
    "Types",
)
