"""Stacked seed maps: the ICCs of every seed, and the maps of a few."""

from collections.abc import Sequence

import nibabel as nib
import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.stacked_maps import read_stacked
from megrel_bids.reports.blocks import Block, Figure, Gallery, Paragraph, Section, Tile, present
from megrel_bids.reports.figures.boxes import BOXES, boxes_image
from megrel_bids.reports.figures.brain_maps import CORTEX_VIEWS, cortex_image, volume_on_cortex
from megrel_bids.reports.figures.colours import ICC_SCALE, INK, Scale
from megrel_bids.reports.figures.curves import Axis, icc_axis
from megrel_bids.reports.figures.histograms import histograms_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.group.paper_section import papers
from megrel_bids.reports.group.tabbed import by_metric
from megrel_bids.reports.labels import metric_name
from megrel_bids.reports.tables import decimals
from megrel_bids.sources.template import VERTICES_PER_HEMISPHERE

_SHOWN = 3


def section(condition: Condition) -> Section | None:
    result = condition.one("seeds")
    if result is None:
        return None
    return Section(
        "How reliable is each seed's map?",
        by_metric(condition, condition.rows(result), result, _pane),
        "The connectivity of a seed with every source, and its ICC at each point of the template. "
        "A few maps are drawn; the files hold those of every seed and band.",
        "Seeds",
    )


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    metric = rows["metric"].iloc[0]
    band, seeds = _chosen(condition, rows)
    rows = chance.beside(condition, rows, result, ["seed", "metric", "band"], "icc_median")
    return present(
        Paragraph(_finding(rows)),
        _maps(condition, "mean", (metric, band), seeds),
        _maps(condition, "icc", (metric, band), seeds),
        _histograms(condition, (metric, band), seeds),
        _spread(condition, rows, result),
    )


def _finding(rows: pd.DataFrame) -> str:
    note = chance.note(rows["scrambled_icc_median"], rows["metric"])
    means = rows.groupby("band", sort=False)[["icc_median", "scrambled_icc_median"]].mean().dropna()
    if means.empty:
        return note
    pairs = [
        f"{decimals(own)} ({decimals(null)}) in {band}" for band, (own, null) in means.iterrows()
    ]
    return (
        "A map's median ICC, averaged over the seeds, with that of scrambled data in brackets: "
        f"{', '.join(pairs)}. {note}"
    )


def _chosen(condition: Condition, rows: pd.DataFrame) -> tuple[str, list[str]]:
    """The band and seeds that the preset's paper shows, or else the most reliable."""
    shown = papers().get(condition.folder.preset, {}).get("seed_maps", {})
    band = shown.get("band")
    if band not in set(rows["band"]):
        band = rows.groupby("band")["icc_median"].mean().idxmax()
    ranked = list(rows[rows["band"] == band].sort_values("icc_median", kind="stable")["seed"])[::-1]
    return band, [seed for seed in shown.get("seeds", []) if seed in ranked] or ranked[:_SHOWN]


def _maps(
    condition: Condition, field: str, which: tuple[str, str], seeds: Sequence[str]
) -> Gallery | None:
    metric, band = which
    files = condition.find(f"seed{field}", meas=metric, desc=band)
    maps = {(band, seed): values for seed, values in _on_cortex(files, seeds).items()}
    if not any(np.isfinite(values).any() for values in maps.values()):
        return None
    sources = {band: files[0].file}
    if twins := list(filter(None, (chance.twin(condition, each) for each in files))):
        row = f"{band}, scrambled"
        maps |= {(row, seed): values for seed, values in _on_cortex(twins, seeds).items()}
        sources[row] = twins[0].file
    what = "ICC" if field == "icc" else f"Mean {metric_name(metric)}"
    scale = ICC_SCALE if field == "icc" else Scale.spanning(what, list(maps.values()))
    points = condition.folder.settings.get("seeds", {}).get("points", {})
    tiles = {
        (row, seed): Tile(
            cortex_image(values, scale, mark=points.get(seed)),
            f"{what} from {seed} in {row} on the cortex",
            sources[row],
        )
        for (row, seed), values in maps.items()
    }
    caption = f"{CORTEX_VIEWS} The white dot is the visible point nearest to the seed."
    return Gallery(tiles, scale.legend, caption)


def _on_cortex(files: Sequence[Result], seeds: Sequence[str]) -> dict[str, FloatArray]:
    halves = {seed: np.full((2, VERTICES_PER_HEMISPHERE), np.nan) for seed in seeds}
    for result in files:
        grid, maps = read_stacked(result.path)
        for seed in filter(maps.__contains__, seeds):
            if grid.affine is not None:
                volume = nib.Nifti1Image(maps[seed].reshape(grid.shape), grid.affine)
                halves[seed] = volume_on_cortex(volume).reshape(2, -1)
            elif grid.shape == (VERTICES_PER_HEMISPHERE,):
                halves[seed][int(result.name.hemi == "R")] = maps[seed]
    return {seed: values.ravel() for seed, values in halves.items()}


def _histograms(
    condition: Condition, which: tuple[str, str], seeds: Sequence[str]
) -> Figure | None:
    result, (metric, band) = condition.one("seedhistogram"), which
    if result is None:
        return None
    cells = result.table[(result.table["metric"] == metric) & (result.table["band"] == band)]
    cells = cells[cells["seed"].isin(seeds)]
    panels = {seed: cells[cells["seed"] == seed] for seed in seeds}
    x = Axis(f"Mean {metric_name(metric)} in {band}")
    return Figure(
        histograms_image(panels, ("connectivity", "icc"), x, icc_axis(cells["icc_low"])),
        f"The ICC of the maps' points against their mean {metric_name(metric)} in {band}",
        "The ICCs of the points in each bin of mean connectivity. The line is their mean.",
        [result.file],
        "ICC against strength",
    )


def _spread(condition: Condition, rows: pd.DataFrame, result: Result) -> Figure:
    rows = rows.assign(panel=rows["band"], row=rows["seed"], mark=_network_iccs(condition, rows))
    best = rows.loc[rows["icc_median"].idxmax()]
    return Figure(
        boxes_image(rows, condition.bands(rows), "Within the seed's network", INK),
        f"The ICCs over each seed's map. The median is highest for {best['seed']} in "
        f"{best['band']}, {best['icc_median']:.2f}",
        BOXES,
        [result.file],
        "The ICCs over each seed's map",
    )


def _network_iccs(condition: Condition, rows: pd.DataFrame) -> list[float]:
    """For each row, the mean ICC of the links of a network that holds its seed."""
    result = condition.one("networks")
    iccs = result.table.set_index(["network", "metric", "band"])["icc_links"] if result else {}
    networks = condition.folder.settings.get("seeds", {}).get("networks", {})
    home = {seed: name for name, seeds in networks.items() for seed in seeds}
    keys = zip(map(home.get, rows["seed"]), rows["metric"], rows["band"], strict=True)
    return list(pd.Series(map(dict(iccs).get, keys), dtype=float))
