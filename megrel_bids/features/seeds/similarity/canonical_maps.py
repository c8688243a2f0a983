"""Seed maps on the cortex: the cohort's mean, its extremes, and each participant's own mean."""

from collections.abc import Iterator

import nibabel as nib
import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import sidecar_path
from megrel_bids.derivatives.stacked_maps import read_stacked
from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import Gallery, Tile, landscape
from megrel_bids.reports.figures.brain_maps import (
    CORTEX_VIEWS,
    cortex_image,
    region_image,
    volume_on_cortex,
)
from megrel_bids.reports.figures.colours import Scale
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.painters import on_cortex, whole_maps
from megrel_bids.sources.template import VERTICES_PER_HEMISPHERE
from megrel_bids.text.structured import read_json
from megrel_bids.wording import counted

MOST_PARTICIPANTS = 12
_SCALE = Scale("Connectivity", 0.0, 1.0, ticks=((0, "lowest"), (1, "highest")))
_REGION = Scale("", 0.0, 1.0, "Reds")
_SIMILARITIES = "r is the whole-brain and contralateral similarity with the mean of all."
_CAPTION = (
    f"Each map spans its own range, given under it; a dot is the template seed. {CORTEX_VIEWS}"
)


def network_name(seed: str, metric: str, band: str) -> str:
    return f"{seed} ({labels.metric_name(metric)}, {band})"


def mean_maps(condition: Condition, where: str, networks: list[str]) -> Gallery | None:
    """The canonical maps beside the most and the least similar ones."""
    tiles = {}
    for name, parts in _files(condition, "canonical", where, networks):
        tiles[name, "Mean of all"] = _tile(
            condition, on_cortex(parts), f"Mean map of {name}", parts
        )
        if twins := list(filter(None, (chance.twin(condition, part) for part in parts))):
            alt = f"Mean map of {name} on scrambled data"
            tiles[name, "Mean, scrambled"] = _tile(condition, on_cortex(twins), alt, twins)
    for name, parts in _files(condition, "examples", where, networks):
        similarities = read_json(sidecar_path(parts[0].path)).get("Similarities", {})
        for label, values in _frames(parts):
            r = ", ".join(map(tables.decimals, similarities.get(label, ())))
            alt = f"{label} of {name}"
            tiles[name, label] = _tile(condition, values, alt, parts, r and f"; r {r}")
    drawn = {key: tile for key, tile in tiles.items() if tile}
    return Gallery(drawn, _SCALE.legend, f"{_CAPTION} {_SIMILARITIES}") if drawn else None


def candidate_regions(condition: Condition, where: str) -> Gallery | None:
    """The sources among which each seed was optimised."""
    result = condition.one("candidates", where=where)
    points, tiles = condition.folder.settings.get("seeds", {}).get("points", {}), {}
    if result is None:
        return None
    for seed, rows in result.table.groupby("seed", sort=False):
        sources = rows[list("xyz")].drop_duplicates().to_numpy(float)
        image = region_image(sources, points.get(seed, sources.mean(axis=0)), _REGION)
        count = counted(len(sources), "source")
        tiles["", seed] = Tile(image, f"The {count} around the seed {seed}", result.file, count)
    caption = "The candidates are red and the template seed white, from the left and from above."
    return Gallery(tiles, None, caption, "Where an optimised seed may lie")


def own_maps(condition: Condition, where: str, similarities: pd.DataFrame) -> Gallery | None:
    """The first participants' means over their repeats; `similarities` is of one placement."""
    suffix, tiles = f"{similarities['placement'].iloc[0]}means", {}
    rows = similarities[similarities["reference"] == "canonical"]
    by_key = rows.set_index(["network", "participant"])[["whole", "contralateral"]]
    for name, parts in _files(condition, suffix, where, list(rows["network"].unique())):
        for label, values in _frames(parts):
            whole, other = map(tables.decimals, by_key.loc[name, label])
            alt = f"Mean map of {name} in sub-{label}"
            if tile := _tile(condition, values, alt, parts, f"; r {whole}, {other}"):
                tiles[f"sub-{label}", name] = tile
    caption = f"{_CAPTION} {_SIMILARITIES}"
    if rows["participant"].nunique() > MOST_PARTICIPANTS:
        caption += f" The first {MOST_PARTICIPANTS} participants are shown."
    shown = landscape(tiles) if rows["participant"].nunique() <= 5 else tiles
    return Gallery(shown, _SCALE.legend, caption, "Each participant's mean map") if tiles else None


def _files(
    condition: Condition, suffix: str, where: str, networks: list[str]
) -> list[tuple[str, list[Result]]]:
    maps = whole_maps(condition.find(suffix, where=where))
    named = {network_name(*key[1:]): parts for key, parts in maps.items()}
    return [(name, named[name]) for name in networks if name in named]


def _frames(parts: list[Result]) -> Iterator[tuple[str, FloatArray | None]]:
    """The first maps of stacked files, by name, on the cortex."""
    stacks = {part.name.hemi: read_stacked(part.path, "Maps") for part in parts}
    for name in list(stacks[parts[0].name.hemi][1])[:MOST_PARTICIPANTS]:
        values = np.full((2, VERTICES_PER_HEMISPHERE), np.nan)
        for hemi, (grid, frames) in stacks.items():
            if grid.affine is not None:
                volume = nib.Nifti1Image(frames[name].reshape(grid.shape), grid.affine)
                values = volume_on_cortex(volume)
            elif len(frames[name]) >= VERTICES_PER_HEMISPHERE:
                values[int(hemi == "R")] = frames[name][:VERTICES_PER_HEMISPHERE]
        yield name, values.ravel()


def _tile(
    condition: Condition, values: FloatArray | None, alt: str, parts: list[Result], more: str = ""
) -> Tile | None:
    if values is None or np.isnan(values).all():
        return None
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    seed = condition.folder.settings.get("seeds", {}).get("points", {}).get(parts[0].name.seed)
    image = cortex_image((values - low) / (high - low or 1.0), _SCALE, mark=seed)
    span = tables.span(low, high)
    return Tile(image, f"{alt}, from {span}", parts[0].file, span + more)
