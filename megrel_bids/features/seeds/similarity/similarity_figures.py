"""Figures of the similarity of seed maps. Tables are the group level's, with a ``network``."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from megrel_bids.reports.blocks import Image
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.colours import GREY, SERIES
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.figures.intervals import intervals_image

SCOPES = {"whole": "Whole brain", "contralateral": "Contralateral"}
_LAYOUT = Layout(columns=3, width=400, height=230)
_DOTS = {"linestyle": "", "marker": "o", "markersize": 4, "color": SERIES[0]}
_RULE = {"color": GREY, "linestyle": ":", "marker": "", "linewidth": 1.2}


def _similarity_axis(values: pd.Series | pd.DataFrame) -> Axis:
    lowest = np.nanmin(np.append(values.to_numpy(float), 0.5))
    return Axis("Similarity (r)", (max(-1.0, np.floor(10 * lowest) / 10) - 0.02, 1.02))


def _look(scope: str, reference: str) -> tuple[str, dict[str, object]]:
    """The label and the style of a line: a colour for each scope, dashes for leave-one-out."""
    left_out = reference.endswith("-loo")
    style = {"color": SERIES[list(SCOPES).index(scope)], "linestyle": "--" if left_out else "-"}
    return SCOPES[scope] + (", left out" if left_out else ""), style | {"marker": ""}


def spread_image(summary: pd.DataFrame, row: str, series: str) -> Image:
    """Mean ± SD of the single maps, in a panel for each scope."""
    parts = [
        pd.DataFrame(
            {
                "panel": title,
                "row": summary[row],
                "series": summary[series],
                "value": summary[f"{scope}_mean"],
                "low": summary[f"{scope}_mean"] - summary[f"{scope}_sd"],
                "high": summary[f"{scope}_mean"] + summary[f"{scope}_sd"],
            }
        )
        for scope, title in SCOPES.items()
    ]
    estimates = pd.concat(parts, ignore_index=True)
    axis = _similarity_axis(estimates[["low", "value"]])
    return intervals_image(estimates, axis, list(SCOPES.values()))


def shares_image(singles: pd.DataFrame, noun: str, by_participant: bool = False) -> Image:
    """The share of maps above each similarity; or its mean ± SD over the participants."""
    x, panels = _similarity_axis(singles[list(SCOPES)]), []
    assert x.limits
    levels = np.linspace(*x.limits, 120)
    for network, part in singles.groupby("network", sort=False):
        curves = []
        for reference, own in part.groupby("reference"):
            for scope in SCOPES:
                above = pd.DataFrame(own[[scope]].to_numpy() > levels)
                shares = above.groupby(own["participant"].to_numpy()).mean()
                mean, sd = shares.mean(), shares.std()
                label, style = _look(scope, str(reference))
                banded = by_participant and style["linestyle"] == "-"
                low, high = (mean - sd, mean + sd) if banded else (None, None)
                curves.append(Curve(label, levels, mean, low, high, style))
        panels.append(Panel(str(network), curves, x, Axis(f"Share of {noun} above", (-0.03, 1.03))))
    return curves_image(panels, _LAYOUT)


def averaging_image(rows: pd.DataFrame, noun: str, limit: float) -> Image:
    """Mean ± SD of the similarity of averages against their size, with a rule at `limit`."""
    lows = pd.concat([rows[f"{scope}_mean"] - rows[f"{scope}_sd"] for scope in SCOPES])
    y, x, panels = _similarity_axis(lows), _size_axis(rows["size"], noun), []
    assert x.limits
    for network, part in rows.groupby("network", sort=False):
        curves = [Curve("", x.limits, [limit, limit], style=_RULE)]
        for reference, own in part.groupby("reference"):
            for scope in SCOPES:
                label, style = _look(scope, str(reference))
                mean, sd = own[f"{scope}_mean"], own[f"{scope}_sd"]
                low, high = (mean - sd, mean + sd) if style["linestyle"] == "-" else (None, None)
                curves.append(Curve(label, own["size"], mean, low, high, style))
        panels.append(Panel(str(network), curves, x, y))
    return curves_image(panels, _LAYOUT)


def repeats_image(rows: pd.DataFrame, noun: str, limit: float) -> Image:
    """Mean less SD of the similarity of averages of repeats, a line for each participant."""
    lows = {scope: rows[f"{scope}_mean"] - rows[f"{scope}_sd"] for scope in SCOPES}
    y, x = _similarity_axis(pd.concat(lows.values())), _size_axis(rows["size"], noun)
    assert x.limits
    panels = []
    for scope, title in SCOPES.items():
        for network, part in rows.groupby("network", sort=False):
            style = {"color": SERIES[list(SCOPES).index(scope)], "marker": ".", "alpha": 0.7}
            curves = [
                Curve("", own["size"], lows[scope][own.index], style=style)
                for _, own in part.groupby("participant")
            ]
            curves.append(Curve("", x.limits, [limit, limit], style=_RULE))
            panels.append(Panel(f"{network}, {title.lower()}", curves, x, y))
    return curves_image(panels, _LAYOUT)


def _size_axis(sizes: pd.Series, noun: str) -> Axis:
    largest = int(sizes.max())
    step = 1 if largest <= 10 else 5 * -(-largest // 40)
    ticks = {float(size): str(size) for size in (1, *range(step, largest + 1, step))}
    return Axis(f"{noun.capitalize()} averaged", (0.7, largest + 0.3), ticks)


def sigmoid_image(singles: pd.DataFrame, fits: pd.DataFrame | None) -> Image:
    """Whole-brain similarity against the connectivity in the mask, and the fitted curve."""
    y, panels = _similarity_axis(singles["whole"]), []
    for network, part in singles.groupby("network", sort=False):
        curves = [Curve("", part["connectivity"], part["whole"], style=_DOTS)]
        x = np.linspace(part["connectivity"].min(), part["connectivity"].max(), 60)
        for fit in [] if fits is None else fits[fits["network"] == network].itertuples():
            line = fit.a * np.tanh(fit.b * x + fit.c)
            curves.append(Curve("", x, line, style={"color": SERIES[1]}))
        panels.append(Panel(str(network), curves, Axis("Mean connectivity in the mask"), y))
    return curves_image(panels, _LAYOUT)


def decay_image(rows: pd.DataFrame) -> Image:
    """The SD of the whole-brain similarity of averages, against its mean and against their size."""
    parts: Sequence[tuple[str, pd.DataFrame]] = list(rows.groupby("network", sort=False))
    sd = Axis("SD of the similarity")
    by_mean = [Curve(name, own["whole_mean"], own["whole_sd"]) for name, own in parts]
    by_size = [Curve(name, own["size"], own["whole_sd"]) for name, own in parts]
    sizes = Axis("Participants averaged", (0.9, 1.1 * rows["size"].max()), log=True)
    spreads = Axis(sd.label, (rows["whole_sd"].min() / 2.5, 2.5 * rows["whole_sd"].max()), log=True)
    panels = [
        Panel("Against the mean", by_mean, Axis("Mean similarity (r)"), sd),
        Panel("Against the size", by_size, sizes, spreads),
    ]
    return curves_image(panels, _LAYOUT)
