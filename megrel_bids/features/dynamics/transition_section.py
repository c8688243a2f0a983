"""The reliability of the transition rate and of the states' occupancies."""

import numpy as np
import pandas as pd

from megrel_bids.features.dynamics import OCCUPANCY, TRANSITION_RATE
from megrel_bids.reliability.maths.retest import pearson
from megrel_bids.reports import tables
from megrel_bids.reports.blocks import (
    Block,
    Figure,
    Folded,
    Paragraph,
    Table,
    present,
    tabs,
)
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.colours import SERIES
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance, robust
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.tabbed import BAND_PANELS, Tabbed, band_axis, related
from megrel_bids.wording import opening

_MEASURES = {each.name: opening(each.called) for each in (TRANSITION_RATE, OCCUPANCY)}
_FEATURE = ["metric", "band", "measure", "state", "next_state"]
_COLUMNS = {
    "band": ("Band", tables.text),
    "state": ("State", tables.count),
    "mean": ("Mean", tables.estimate),
    "scrambled_mean": ("Mean, scrambled", tables.estimate),
    "icc": ("ICC", tables.icc),
    "interval": ("Its interval", tables.text),
    "scrambled_icc": ("ICC, scrambled", tables.icc),
    "r": ("Pearson's r", tables.estimate),
    "scrambled_r": ("r, scrambled", tables.estimate),
    "n": ("Participants", tables.count),
}


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    panes = {}
    rows = chance.beside(condition, rows, result, ["recording", *_FEATURE], "value")
    judged = chance.verdicts(condition, result.name.where, "dynamics")
    for measure, title in _MEASURES.items():
        own = rows[rows["measure"] == measure].dropna(subset="value")
        if own.empty:
            continue
        own = own.assign(state=own["state"].fillna(0))
        table = _table(condition, own, result)
        panes[title] = present(
            Paragraph(chance.note(own["scrambled_value"], own["metric"])),
            _verdicts(condition, judged, own.iloc[0]),
            _by_band(condition, own, title, result.file),
            _repeat_against_repeat(condition, own, title, result.file),
            table and Folded(table),
        )
    return tabs(panes)


def _verdicts(condition: Condition, judged: pd.DataFrame, row: pd.Series) -> Table | None:
    own = judged[(judged["metric"] == row["metric"]) & (judged["measure"] == row["measure"])]
    caption = (
        "Scrambled data go through the same states. For occupancy, the mean over the states. A "
        "floor near 1 cannot be beaten, even with coupling: compare the means below as well."
    )
    files = [each.file for each in condition.find("headline")]
    return tables.frame_table(
        own, {"band": _COLUMNS["band"]} | chance.VERDICT_COLUMNS, caption, files
    )


def _label(state: float) -> str:
    return f"State {state:.0f}" if state else ""


def _by_band(condition: Condition, rows: pd.DataFrame, title: str, file: str) -> Figure:
    bands, panels = condition.bands(rows), []
    y = Axis(title, (0, min(1.02, 1.1 * rows[["value", "scrambled_value"]].max().max() or 1)))
    for average in ("mean", "median"):
        curves = []
        for index, (state, own) in enumerate(rows.groupby("state")):
            values = own.groupby("band")[["value", "scrambled_value"]].agg(average).reindex(bands)
            x, look = range(len(bands)), {"color": SERIES[index % len(SERIES)]}
            curves.append(Curve(_label(state), x, values["value"], style=look))
            if values["scrambled_value"].notna().any():
                dashed = look | {"ls": "--", "marker": "o", "mfc": "none", "lw": 1}
                curves.append(Curve("", x, values["scrambled_value"], style=dashed))
        panels.append(Panel(average.capitalize(), curves, band_axis(bands), y))
    image = curves_image(panels, Layout(columns=2, width=600, height=200))
    caption = "Over all recordings. Each band has its own states, and its own step."
    if rows["scrambled_value"].notna().any():
        caption += " Dashed lines and open dots are from scrambled data."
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
        if r and not np.isnan(scrambled := _scrambled_r(part, repeats)):
            heading += f", scrambled {tables.decimals(scrambled)}"
        panels.append(Panel(heading, curves, *axes))
    alt = f"{title} in two repeats. " + "; ".join(panel.title for panel in panels)
    caption = f"{title} in the first two repeats. A dot is a participant; lines are least squares."
    return Figure(curves_image(panels, BAND_PANELS), alt, caption, [file])


def _scrambled_r(rows: pd.DataFrame, repeats: list[int]) -> float:
    """The mean over the states."""
    values = rows.groupby(["participant", "state", "repeat"])["scrambled_value"].mean().unstack()
    values = values.reindex(columns=repeats)
    first, second = (values[repeat].unstack().to_numpy() for repeat in repeats)
    return float(pd.Series(pearson(first, second)[0]).mean())


def _table(condition: Condition, rows: pd.DataFrame, result: Result) -> Table | None:
    metric, measure = rows.iloc[0][["metric", "measure"]]
    found = related(condition, result, metric, suffix="icc", desc="dynamics")
    if found is None:
        return None
    table = chance.beside(condition, *found, _FEATURE, "mean", "icc")
    table, files = table[table["measure"] == measure], chance.files(condition, found[1])
    if found := related(condition, result, metric, suffix="pearson", desc="dynamics"):
        keys = ["band", "measure", "state"]
        r = chance.beside(condition, *found, [*_FEATURE, "repeat1", "repeat2"], "r")
        r = r.groupby(keys, dropna=False)[["r", "scrambled_r"]].mean().reset_index()
        table, files = table.merge(r, how="left", on=keys), [*files, found[1].file]
    table = table.assign(interval=tables.spans(table, *robust.ends(table)))
    caption = "" if robust.has_robust(table) else robust.OLDER_RESULTS
    return tables.frame_table(table, _COLUMNS, caption, files)


section = Tabbed(
    "dynamics",
    _pane,
    "Are a person's dynamics reliable?",
    "The transition rate is the share of the steps from one window to the next that change "
    "the state. Occupancy is the share of the windows in a state. Both also follow a "
    "person's spectrum, which is reliable with no coupling at all.",
    "Dynamics",
    by_metric=True,
)
