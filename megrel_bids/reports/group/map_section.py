"""ICCs on the brain and on the helmet."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import Block, Gallery, Section, Tile, tabs
from megrel_bids.reports.figures.brain_maps import CORTEX_VIEWS, cortex_image
from megrel_bids.reports.figures.colours import ICC_SCALE
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.painters import on_cortex, painter_for, whole_maps


def section(condition: Condition) -> Section:
    by_place: dict[str, list[pd.DataFrame]] = {}
    for result in condition.find("icc", desc="power", extension=".tsv") + condition.find("nodes"):
        rows = condition.rows(result).assign(file=result.file)
        by_place.setdefault(result.name.where, []).append(rows)
    panes: dict[str, list[Block | None]] = {
        labels.place_name(place): [_nodes(condition, place, pd.concat(by_place[place]))]
        for place in sorted(by_place, key=labels.place_order)
    }
    for result in condition.find("icc", desc="spectrum", extension=".tsv"):
        place, rows = result.name.where, condition.rows(result).assign(file=result.file)
        # With no band, the measures stand side by side.
        rows = rows.assign(band=rows["name"], name="Shape of the spectrum")
        panes.setdefault(labels.place_name(place), []).append(_nodes(condition, place, rows))
    return Section(
        "Where is it reliable?",
        tabs(panes | dict(_dense(condition))),
        "For power and the spectrum's shape, the ICC at each place. For connectivity, the mean "
        "ICC of the place's links.",
        "Maps",
    )


def _nodes(condition: Condition, place: str, rows: pd.DataFrame) -> Block | None:
    painter = painter_for(place, list(rows["node"].unique()), condition.diagnostics)
    if painter is None:
        columns = NAME_AND_BAND | {"node": ("Node", tables.text), "icc": ("ICC", tables.icc)}
        caption = "These nodes have no known positions to draw them at."
        return tables.frame_table(rows, columns, caption, list(rows["file"].unique()))
    tiles = {}
    for (name, band), part in rows.groupby(["name", "band"], sort=False):
        values = part.set_index("node")["icc"].dropna()
        if len(values):
            alt = f"ICC of {name} in {band}: highest at {values.idxmax()}, {values.max():.2f}"
            tiles[name, band] = Tile(painter.image(values, ICC_SCALE), alt, part["file"].iloc[0])
    return Gallery(tiles, ICC_SCALE.legend, painter.views) if tiles else None


def _dense(condition: Condition) -> Iterator[tuple[str, list[Block | None]]]:
    variants = {"": "", "floor": ": floor"}
    variants |= {kind: f": {name.lower()}" for kind, name in labels.SENSOR_TYPES.items()}
    for data, variant in variants.items():
        maps = whole_maps(condition.find("icc", data=data))
        tiles: dict[str, dict[tuple[str, str], Tile]] = {}
        for key in sorted(maps, key=lambda key: (*key[:3], condition.folder.band_order(key[3]))):
            place, seed, measure, band = key
            values = on_cortex(maps[key])
            if values is not None and np.isfinite(values).any():
                name = labels.map_name(seed, measure)
                alt = f"ICC of {name} in {band} on the cortex, up to {np.nanmax(values):.2f}"
                tile = Tile(cortex_image(values, ICC_SCALE), alt, maps[key][0].file)
                tiles.setdefault(place, {})[name, band] = tile
        for place, own in tiles.items():
            title = labels.place_name(place) + variant
            yield title, [Gallery(own, ICC_SCALE.legend, CORTEX_VIEWS)]
