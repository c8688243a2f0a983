"""Bland–Altman plots: how far a person's value moves between repeats, in its own units."""

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.features.registry import MEASURES
from megrel_bids.reports.blocks import Block, Figure
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.colours import ACCENT, INK, SOFT
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image, power_of_ten
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.tabbed import Tabbed

_LIMIT_SDS = 1.96


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block | None]:
    panels = []
    for (name, band), part in condition.in_best_band(rows).groupby(["name", "band"], sort=False):
        pairs = first_two_repeats(part)
        if len(pairs) > 2:
            title = name if band in name.lower() else f"{name}, {band}"
            panels.append(_panel(title, pairs, _unit(part.iloc[0])))
    if not panels:
        return []
    alt = "Bland–Altman plots of " + "; ".join(panel.title for panel in panels)
    caption = (
        "A dot is one participant's mean over the nodes or links, in their first two repeats; "
        "for absolute and dipole power it is the geometric mean. "
        "Each measure is shown in its most reliable band. Axes with no unit are pure numbers."
    )
    image = curves_image(panels, Layout(columns=4, height=220))
    return [Figure(image, alt, caption, [result.file])]


def first_two_repeats(rows: pd.DataFrame) -> FloatArray:
    """Shape (participants, 2), of those who have two."""
    ordered = rows.dropna(subset="value").sort_values("repeat", kind="stable")
    values = ordered.groupby("participant")["value"]
    return np.array([own.to_numpy()[:2] for _, own in values if len(own) > 1]).reshape(-1, 2)


def limits_of_agreement(pairs: FloatArray) -> tuple[float, float, float]:
    """The lower limit, the mean and the upper limit of second minus first."""
    differences = pairs[:, 1] - pairs[:, 0]
    mean, half = differences.mean(), _LIMIT_SDS * differences.std(ddof=1)
    return mean - half, mean, mean + half


def _unit(row: pd.Series) -> str:
    measure = MEASURES.get(row["measure"])
    if measure is None or (measure.source_units and row["place"].startswith("atlas-")):
        return ""
    return measure.axis_unit


def _panel(title: str, pairs: FloatArray, unit: str) -> Panel:
    # Each axis has its own power of ten, which keeps its tick labels short.
    x, x_unit = _scaled(pairs.mean(axis=1), unit)
    y, y_unit = _scaled(np.append(pairs[:, 1] - pairs[:, 0], limits_of_agreement(pairs)), unit)
    differences, (low, mean, high) = y[:-3], y[-3:]
    ends = [x.min(), x.max()]
    line = {"marker": "", "lw": 1}
    curves = [
        Curve("Participant", x, differences, style={"ls": "", "marker": "o", "color": ACCENT}),
        Curve("Mean difference", ends, [mean, mean], style=line | {"color": INK}),
        *(
            Curve("Limits of agreement", ends, [at, at], style=line | {"color": SOFT, "ls": "--"})
            for at in (low, high)
        ),
    ]
    return Panel(title, curves, Axis(f"Mean{x_unit}"), Axis(f"2nd − 1st{y_unit}"))


def _scaled(values: FloatArray, unit: str) -> tuple[FloatArray, str]:
    exponent = int(np.floor(np.log10(np.abs(values).max() or 1)))
    if -2 <= exponent <= 2:
        return values, f" ({unit})" if unit else ""
    factor = power_of_ten(exponent)
    return values / 10.0**exponent, f" ({factor} {unit})" if unit else f" (× {factor})"


section = Tabbed(
    "means",
    _pane,
    "How far does a person's value move?",
    "Bland–Altman plots. A mean difference away from zero is a drift between repeats. The "
    "limits of agreement (± 1.96 SD) hold about 95% of the changes that occur by themselves.",
    "Agreement",
)
