"""The reliability of the transition rate and of the states' occupancies."""

import numpy as np
import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, Folded, Section, Table, present, tabs
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.colours import SERIES
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import robust
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.metric_panes import BAND_PANELS, band_axis, metric_tabs, related

_MEASURES = {"transition_rate": "Transition rate", "occupancy": "Occupancy"}
_COLUMNS = {
    "band": ("Band", tables.text),
    "state": ("State", tables.count),
    "mean": ("Mean", tables.estimate),
    "icc": ("ICC", tables.icc),
    "interval": ("Its interval", tables.text),
    "r": ("Pearson's r", tables.estimate),
    "n": ("Participants", tables.count),
}


def section(condition: Condition) -> Section:
    return Section(
        "Are a person's dynamics reliable?",
        metric_tabs(condition, "dynamics", _pane),
        "The transition rate is the share of the steps from one window to the next that change "
        "the state. Occupancy is the share of the windows in a state.",
        "Dynamics",
    )


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    panes = {}
    for measure, title in _MEASURES.items():
        own = rows[rows["measure"] == measure].dropna(subset="value")
        if own.empty:
            continue
        own = own.assign(state=own["state"].fillna(0))
        table = _table(condition, own, result)
        panes[title] = present(
            _by_band(condition, own, title, result.file),
            _repeat_against_repeat(condition, own, title, result.file),
            table and Folded(table),
        )
    return tabs(panes)


def _label(state: float) -> str:
    return f"State {state:.0f}" if state else ""


def _by_band(condition: Condition, rows: pd.DataFrame, title: str, file: str) -> Figure:
    bands, panels = condition.bands(rows), []
    y = Axis(title, (0, min(1.02, 1.1 * rows["value"].max() or 1)))
    for average in ("mean", "median"):
        values = rows.groupby(["state", "band"])["value"].agg(average).unstack()[bands]
        curves = [Curve(_label(state), range(len(bands)), own) for state, own in values.iterrows()]
        panels.append(Panel(average.capitalize(), curves, band_axis(bands), y))
    image = curves_image(panels, Layout(columns=2, width=600, height=200))
    caption = "Over all recordings. Each band has its own states, and its own step."
    return Figure(image, f"The mean and median {title.lower()} in each band", caption, [file])


def _repeat_against_repeat(
    condition: Condition, rows: pd.DataFrame, title: str, file: str
) -> Figure | None:
    repeats, panels = sorted(set(rows["repeat"]))[:2], []
    if len(repeats) < 2:
        return None
    axes = [Axis(f"{condition.repeat_noun.capitalize()} {repeat}") for repeat in repeats]
    for band, part in rows.groupby("band", sort=False):
        curves, correlations = [], []
        for index, (state, own) in enumerate(part.groupby("state")):
            pairs = own.groupby(["participant", "repeat"])["value"].mean().unstack()
            x, y = pairs.reindex(columns=repeats).dropna().to_numpy().T
            dots = {"ls": "", "marker": "o", "markersize": 4, "color": SERIES[index % len(SERIES)]}
            curves.append(Curve(_label(state), x, y, style=dots))
            if len(x) > 2 and min(np.ptp(x), np.ptp(y)) > 1e-9:
                ends = np.array([x.min(), x.max()])
                line = dots | {"ls": "-", "marker": "", "lw": 1}
                curves.append(Curve("", ends, np.polyval(np.polyfit(x, y, 1), ends), style=line))
                correlations.append(np.corrcoef(x, y)[0, 1])
        r = f": {'mean ' * (len(correlations) > 1)}r " if correlations else ""
        heading = band + (r and r + tables.decimals(np.mean(correlations)))
        panels.append(Panel(heading, curves, *axes))
    alt = f"{title} in two repeats. " + "; ".join(panel.title for panel in panels)
    caption = f"{title} in the first two repeats. A dot is a participant; lines are least squares."
    return Figure(curves_image(panels, BAND_PANELS), alt, caption, [file])


def _table(condition: Condition, rows: pd.DataFrame, result: Result) -> Table | None:
    metric, measure = rows.iloc[0][["metric", "measure"]]
    found = related(condition, result, metric, suffix="icc", desc="dynamics")
    if found is None:
        return None
    table, files = found[0][found[0]["measure"] == measure], [found[1].file]
    if found := related(condition, result, metric, suffix="pearson", desc="dynamics"):
        keys = ["band", "measure", "state"]
        r = found[0].groupby(keys, dropna=False)["r"].mean().reset_index()
        table, files = table.merge(r, how="left", on=keys), [*files, found[1].file]
    table = table.assign(interval=tables.spans(table, *robust.ends(table)))
    caption = "" if robust.has_robust(table) else robust.OLDER_RESULTS
    return tables.frame_table(table, _COLUMNS, caption, files)
