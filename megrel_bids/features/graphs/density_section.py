"""How the reliability of global graph measures depends on the threshold and the density."""

from dataclasses import replace

import numpy as np
import pandas as pd

from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import Block, Figure, Folded, Paragraph, Section, tabs, with_table
from megrel_bids.reports.figures.axes import Layout
from megrel_bids.reports.figures.colours import INK, SERIES
from megrel_bids.reports.figures.curves import Axis, Curve, Panel, curves_image, icc_axis
from megrel_bids.reports.figures.intervals import intervals_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance, robust
from megrel_bids.reports.group.condition import Condition
from megrel_bids.wording import listed, opening

_NAMES = {
    "none": "No threshold",
    "proportional": "Proportional",
    "omst": "OMST",
    "proportional-gce": "Proportional, optimum",
    "omst-gce": "OMST, optimum",
}
_MEASURE = ["metric", "band", "measure"]
# The study looked for a difference between the thresholds under this density.
_SPARSE = 0.2
_DENSITY = Axis("Density (%)", (0, 102), {float(each): str(each) for each in range(0, 101, 25)})
_MARK = {"color": INK, "marker": "|", "linestyle": "", "markeredgewidth": 3, "markersize": 6}
_KEYS: dict[str, tuple[str, tables.Format]] = {
    "metric": ("Metric", lambda metric: tables.text(labels.metric_name(metric))),
    "band": ("Band", tables.text),
}


def _threshold(name: str) -> tables.Cell:
    return tables.text(_NAMES.get(name, name))


def _density(share: float) -> tables.Cell:
    return tables.text("") if pd.isna(share) else tables.Cell(f"{share:.1%}", share)


def _measure(measure: str) -> str:
    return opening(labels.measure_name("", measure))


def section(condition: Condition) -> Section:
    def pane(rows: pd.DataFrame, result: Result) -> list[Block]:
        found = condition.sibling(result, suffix="thresholdtests")
        tests = (condition.rows(found), found.file) if found else None
        rows = chance.beside(condition, rows, result, [*_MEASURE, "threshold", "density"], "icc")
        known = rows[rows["icc"].notna()]
        swept = rows[rows["threshold"].isin(["proportional", "omst"])]
        bands = {
            band: [_sweep(condition, swept[swept["band"] == band], result.file, tests)]
            for band in condition.bands(swept)
        }
        optima = _optima(condition, known[~known.index.isin(swept.index)], result, tests)
        findings = [chance.note(rows["scrambled_icc"], rows["metric"]), _sparse(condition, found)]
        opening = [*map(Paragraph, filter(None, findings)), *_full_graphs(condition, result)]
        return [*opening, *tabs(bands | {"Cost-efficient graphs": optima})]

    return Section(
        "Does the threshold matter?",
        condition.place_tabs("thresholds", pane) + _mean_iccs(condition),
        "A proportional threshold keeps the strongest links. Orthogonal minimum spanning trees "
        "(OMST) also keep every node connected.",
        "Thresholds",
    )


def _sparse(condition: Condition, tests: Result | None) -> str:
    """How often the trees beat the proportional threshold in sparse graphs."""

    def counts(result: Result) -> dict[str, str]:
        rows = result.table.query("family == 'densities' and density < @_SPARSE").dropna(subset="q")
        wins = rows.assign(wins=(rows["q"] < condition.level) & (rows["difference"] < 0))
        cases = wins.groupby(_MEASURE, sort=False)["wins"].any().groupby("measure", sort=False)
        return {str(measure): f"{own.sum()} of {len(own)}" for measure, own in cases}

    if tests is None or not (real := counts(tests)):
        return ""
    twin = chance.twin(condition, tests)
    scrambled = counts(twin) if twin else {}
    parts = [
        f"{labels.measure_name('', measure)} in {text}"
        + (f" (scrambled: {scrambled[measure]})" if measure in scrambled else "")
        for measure, text in real.items()
    ]
    return (
        f"Over metrics and bands, OMST is the more reliable at some density under {_SPARSE:.0%} "
        f"(q < {condition.level:.2g}) for {listed(parts)}."
    )


def _full_graphs(condition: Condition, result: Result) -> list[Block]:
    best = condition.sibling(result, suffix="bestdensity")
    if best is None:
        return []
    rows = chance.beside(condition, condition.rows(best), best, _MEASURE, "icc_full")
    as_good = rows["full_is_as_good"].astype(bool).groupby(rows["measure"], sort=False)
    counts = [
        f"{labels.measure_name('', str(measure))} in {own.sum()} of {len(own)}"
        for measure, own in as_good
    ]
    full, scrambled = rows["icc_full"], rows["scrambled_icc_full"].dropna()
    by_chance = ""
    if len(scrambled):
        mean, sd = map(tables.decimals, (scrambled.mean(), scrambled.std()))
        by_chance = f"On scrambled data they are {mean} ± {sd}. "
    text = (
        f"With no threshold, the ICCs are {tables.decimals(full.mean())} ± "
        f"{tables.decimals(full.std())} (mean ± SD), from {tables.span(full.min(), full.max())}. "
        f"{by_chance}Over metrics and bands, no density has a better grade for"
    )
    columns = _KEYS | {
        "measure": ("Measure", lambda measure: tables.text(_measure(measure))),
        "icc_full": ("ICC, full graph", tables.icc),
        "scrambled_icc_full": ("The same, scrambled", tables.icc),
        "icc": ("Best ICC", tables.icc),
        "threshold": ("By", _threshold),
        "density": ("At", _density),
    }
    caption = "The best of many densities is too high: it was chosen on the same data."
    table = tables.frame_table(rows, columns, caption, [best.file])
    return [Paragraph(f"{text} {listed(counts)}."), *([Folded(table)] if table else [])]


def _sweep(
    condition: Condition, rows: pd.DataFrame, file: str, tests: tuple[pd.DataFrame, str] | None
) -> Figure | None:
    if rows["icc"].isna().all():
        return None
    y, panels = icc_axis(np.maximum(rows[["icc", "scrambled_icc"]], -1) - 0.06), []
    assert y.limits
    lowest, (low, high) = y.limits[0], robust.ends(rows)
    if y.ticks and lowest < -0.5:
        y = replace(y, ticks={at: text for at, text in y.ticks.items() if at != 0.6})
    for (metric, band, measure), part in rows.groupby(["metric", "band", "measure"], sort=False):
        curves = [
            Curve(_NAMES[str(name)], 100 * own["density"], own["icc"], own[low], own[high])
            for name, own in part.sort_values("density").groupby("threshold", sort=True)
        ]
        curves += _scrambled_curves(part)
        if tests:
            same = tests[0][["metric", "band", "measure"]] == [metric, band, measure]
            differ = tests[0][same.all(axis=1) & (tests[0]["q"] < condition.level)]
            at = 100 * differ["density"].dropna()
            curves.append(Curve("They differ", at, [lowest + 0.03] * len(at), style=_MARK))
        title = f"{labels.metric_name(metric)}: {labels.measure_name('', measure)}"
        panels.append(Panel(title, curves, _DENSITY, y))
    return Figure(
        curves_image(panels, Layout(columns=4, width=310, height=200)),
        f"ICC against density in {rows['band'].iloc[0]}, median {rows['icc'].median():.2f}",
        f"{_with_interval(condition, rows)} Marks show "
        f"where the thresholds differ (q < {condition.level:.2g}). A gap is a measure that is the "
        "same in everyone, as synchronizability is 0 in a disconnected graph."
        + (" Dashed lines are from scrambled data." if rows["scrambled_icc"].notna().any() else ""),
        [file, *([tests[1]] if tests else [])],
    )


def _scrambled_curves(rows: pd.DataFrame) -> list[Curve]:
    return [
        Curve(
            "",
            100 * own["density"],
            own["scrambled_icc"],
            style={"color": SERIES[index], "linestyle": "--", "linewidth": 1, "marker": ""},
        )
        for index, (_, own) in enumerate(rows.sort_values("density").groupby("threshold"))
        if own["scrambled_icc"].notna().any()
    ]


def _optima(
    condition: Condition, rows: pd.DataFrame, result: Result, tests: tuple[pd.DataFrame, str] | None
) -> list[Block | None]:
    if (rows["threshold"] == "none").all():
        return []
    panes = {}
    for metric, part in rows.groupby("metric", sort=False):
        differences = None
        if tests:
            own = tests[0][(tests[0]["metric"] == metric) & (tests[0]["family"] == "optima")]
            differences = tables.frame_table(own, _TEST_COLUMNS, _Q, [tests[1]])
        blocks = with_table(_three_ways(condition, part, result.file), differences)
        panes[labels.metric_name(str(metric))] = blocks
    chosen = condition.sibling(result, suffix="optima")
    if chosen is None:
        return [*tabs(panes)]
    caption = "The share of links that each recording's most cost-efficient graph keeps."
    table = tables.frame_table(condition.rows(chosen), _CHOSEN, caption, [chosen.file])
    return [*tabs(panes), table]


_Q = "q is p after control of the false discovery rate over a measure's comparisons."
_TEST_COLUMNS = _KEYS | {
    "measure": ("Measure", lambda measure: tables.text(_measure(measure))),
    "first": ("First", _threshold),
    "second": ("Second", _threshold),
    "icc_first": ("ICC, first", tables.icc),
    "icc_second": ("ICC, second", tables.icc),
    "p": ("p", tables.p_value),
    "q": ("q", tables.p_value),
}
_CHOSEN: dict[str, tuple[str, tables.Format]] = _KEYS | {
    "threshold": ("Threshold", _threshold),
    "density_median": ("Median density", _density),
    "density_q1": ("Lower quartile", _density),
    "density_q3": ("Upper quartile", _density),
}


def _three_ways(condition: Condition, rows: pd.DataFrame, file: str) -> Figure:
    low, high = robust.ends(rows)
    panels = [_measure(measure) for measure in rows["measure"]]
    estimates = pd.DataFrame(
        {
            "panel": panels,
            "row": rows["band"],
            "series": rows["threshold"].replace(_NAMES),
            "value": rows["icc"].clip(lower=-1),
            "low": rows[low],
            "high": rows[high],
        }
    )
    return Figure(
        intervals_image(estimates, _across(rows[["icc", low]]), list(dict.fromkeys(panels))),
        f"ICC of the full and the cost-efficient graphs, median {rows['icc'].median():.2f}",
        _with_interval(condition, rows),
        [file],
    )


def _with_interval(condition: Condition, rows: pd.DataFrame) -> str:
    opening = f"{condition.icc_form} with its {condition.confidence}"
    if not robust.has_robust(rows):
        return f"{opening} bootstrap interval. {robust.OLDER_RESULTS}"
    return f"{opening} robust interval; the file also has the study's bootstrap interval."


def _across(iccs: pd.DataFrame | pd.Series) -> Axis:
    """An ICC's axis with room for its labels side by side."""
    limits = icc_axis(np.maximum(iccs.to_numpy(float), -1)).limits
    return Axis("ICC", limits, {-1.0: "−1", -0.5: "−0.5", 0.0: "0", 0.5: "0.5", 1.0: "1"})


def _mean_iccs(condition: Condition) -> list[Block]:
    found = list(condition.by_place("graphmeans"))
    parts = [rows.assign(series=labels.place_name(place)) for place, rows, _ in found]
    if not parts or (rows := pd.concat(parts).dropna(subset="icc_mean")).empty:
        return []
    estimates = rows.assign(
        panel=rows["metric"].map(labels.metric_name),
        row=rows["band"],
        value=rows["icc_mean"].clip(lower=-1),
        low=np.nan,
        high=np.nan,
    )
    return [
        Figure(
            intervals_image(
                estimates, _across(rows["icc_mean"]), list(estimates["panel"].unique())
            ),
            f"Mean ICC of the global graph measures, up to {rows['icc_mean'].max():.2f}",
            f"The mean {condition.icc_form} of the global measures.",
            [result.file for _, _, result in found],
            "With no threshold",
        )
    ]
