"""Where each band's power lies, in every repeat."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import pandas as pd

from megrel_bids.derivatives.parsing import read_long_table
from megrel_bids.derivatives.tsv import cell_text
from megrel_bids.notes import Notes
from megrel_bids.reports import labels
from megrel_bids.reports.blocks import Block, Cell, Gallery, Image, Section, Table, Tile, tabs
from megrel_bids.reports.figures.brain_maps import CORTEX_VIEWS, cortex_image
from megrel_bids.reports.figures.colours import Scale
from megrel_bids.reports.folder import Result
from megrel_bids.reports.painters import on_cortex, painter_for, whole_maps
from megrel_bids.reports.participant.subject import Participant

# From (A·m)² to (nA·m)².
_SQUARE_NANO = 1e18
Panes = Iterator[tuple[str, list[Block | None]]]


@dataclass(frozen=True)
class _Map:
    recording: str
    band: str
    values: pd.Series
    file: str


def section(participant: Participant) -> Section:
    relative, dipole = _by_place(participant, ("relative", "dipole_power"))
    maps = tabs(dict(_of_nodes(participant, relative)) | dict(_dense(participant)))
    return Section(
        "Maps",
        [*maps, *_dipole_power(participant, dipole)],
        "Repeats should look alike. At rest, alpha power is usually highest at the back.",
    )


def _by_place(participant: Participant, measures: Sequence[str]) -> list[dict[str, list[_Map]]]:
    """The maps of each measure."""
    by_place: dict[str, dict[str, list[_Map]]] = {measure: {} for measure in measures}
    for each in participant.finished:
        for result in each.find("power"):
            for (measure, band), values in _by_band(result, measures):
                found = _Map(each.label, band, values, result.file)
                by_place[measure].setdefault(result.name.where, []).append(found)
    return list(by_place.values())


def _dipole_power(participant: Participant, by_place: dict[str, list[_Map]]) -> Iterator[Table]:
    """A table, since a map of it would show mostly how deep each region lies."""
    for place, maps in sorted(by_place.items()):
        cells = {(each.recording, each.band): _geometric_mean(each.values) for each in maps}
        bands = list(dict.fromkeys(each.band for each in _in_order(participant, maps)))
        yield Table(
            ["Recording", *bands],
            [
                [Cell(recording), *(cells.get((recording, band), Cell("n/a")) for band in bands)]
                for recording in dict.fromkeys(each.recording for each in maps)
            ],
            "In (nA·m)²/Hz, as the geometric mean over regions. Compare it between recordings, "
            "not between regions: deep ones read higher.",
            list(dict.fromkeys(each.file for each in maps)),
            f"{labels.place_name(place)}: dipole power",
        )


def _geometric_mean(values: pd.Series) -> Cell:
    positive = values[values > 0].to_numpy()
    if not len(positive):
        return Cell("n/a")
    mean = _SQUARE_NANO * float(np.exp(np.log(positive).mean()))
    return Cell(np.format_float_positional(mean, 3, fractional=False, trim="-"), mean)


def _of_nodes(participant: Participant, by_place: dict[str, list[_Map]]) -> Panes:
    for place in sorted(by_place, key=labels.place_order):
        nodes = list(dict.fromkeys(node for each in by_place[place] for node in each.values.index))
        known = (
            r.diagnostics for r in participant.finished if place in r.diagnostics.get("Nodes", {})
        )
        if nodes and (painter := painter_for(place, nodes, next(known, {}))):
            maps = _in_order(participant, by_place[place])
            gallery = _gallery(maps, "Relative power", painter.image, painter.views, as_ratio=True)
            yield f"{labels.place_name(place)}: relative power", [gallery]


def _by_band(result: Result, measures: Sequence[str]) -> list[tuple[tuple[str, str], pd.Series]]:
    """The values by node, for each of the `measures` and each band."""
    header, keys, values = read_long_table(result.path, Notes())
    columns = [name.lower() for name in header]
    if not {"node", "band", "measure"} <= set(columns):
        return []
    pick = itemgetter(*map(columns.index, ("measure", "band", "node")))
    maps: dict[tuple[str, str], dict[str, float]] = {}
    for key, value in zip(keys, values, strict=True):
        measure, band, node = pick(key.split("\t"))
        if measure in measures:
            maps.setdefault((measure, band), {})[cell_text(node)] = value
    return [(key, pd.Series(maps[key])) for key in sorted(maps)]


def _dense(participant: Participant) -> Panes:
    by_kind: dict[tuple[str, str, str], list[_Map]] = {}
    for each in participant.finished:
        for (place, seed, measure, band), parts in whole_maps(each.find("map")).items():
            if (values := on_cortex(parts)) is not None:
                found = _Map(each.label, band, pd.Series(values), parts[0].file)
                by_kind.setdefault((place, seed, measure), []).append(found)
    for (place, seed, measure), maps in sorted(by_kind.items()):
        name = labels.map_name(seed, measure)
        gallery = _gallery(
            _in_order(participant, maps),
            name,
            lambda values, scale: cortex_image(values.to_numpy(), scale),
            CORTEX_VIEWS,
            as_ratio=not seed,
        )
        yield f"{labels.place_name(place)}: {name if seed else name.lower()}", [gallery]


def _in_order(participant: Participant, maps: list[_Map]) -> list[_Map]:
    return sorted(maps, key=lambda each: participant.folder.band_order(each.band))


def _gallery(
    maps: list[_Map],
    name: str,
    paint: Callable[[pd.Series, Scale], Image],
    views: str,
    as_ratio: bool,
) -> Gallery:
    """`as_ratio` divides each map by its mean, since bands differ far more than places do."""
    means = [each.values.mean() for each in maps]
    shown = [each.values / (m if as_ratio else 1) for each, m in zip(maps, means, strict=True)]
    label = f"{name} ÷ the map's mean" if as_ratio else name
    scale = Scale.spanning(label, np.concatenate(shown))
    tiles = {
        (each.recording, each.band): Tile(
            paint(values, scale),
            f"{name} of {each.recording} in {each.band}",
            each.file,
            f"mean {mean:.3g}",
        )
        for each, values, mean in zip(maps, shown, means, strict=True)
    }
    return Gallery(tiles, scale.legend, views)
