"""Each metric's connectivity matrices, in every repeat."""

import numpy as np
import pandas as pd

from megrel_bids.derivatives.parsing import read_matrix
from megrel_bids.features.registry import METRICS
from megrel_bids.notes import Notes
from megrel_bids.reports.blocks import Gallery, Section, Tile, tabs
from megrel_bids.reports.figures.colours import Scale
from megrel_bids.reports.figures.matrix import block_size, matrix_caption, matrix_image, node_order
from megrel_bids.reports.folder import Result
from megrel_bids.reports.labels import metric_name, metric_order, place_name, place_order
from megrel_bids.reports.participant.subject import Participant
from megrel_bids.reports.tables import decimals

Labelled = list[tuple[str, Result]]


def section(participant: Participant) -> Section:
    found: dict[str, dict[str, Labelled]] = {}
    for each in participant.finished:
        results = each.find("relmat", extension=".tsv")
        for result in sorted(results, key=lambda r: participant.folder.band_order(r.name.desc)):
            by_metric = found.setdefault(result.name.where, {})
            by_metric.setdefault(result.name.meas, []).append((each.label, result))
    on_page = sum(len(results) for by_metric in found.values() for results in by_metric.values())
    panes = {
        place_name(place): tabs(
            {
                metric_name(metric): [_gallery(metric, found[place][metric], on_page)]
                for metric in sorted(found[place], key=metric_order)
            }
        )
        for place in sorted(found, key=place_order)
    }
    return Section(
        "Connectivity",
        tabs(panes),
        "A stripe that only one repeat has points to a faulty sensor or region.",
    )


def _gallery(name: str, results: Labelled, on_page: int) -> Gallery:
    read = [read_matrix(result.path, Notes()) for _, result in results]
    nodes = pd.Index(node_order(node for names, _ in read for node in names))
    metric, bounds = metric_name(name), METRICS[name].bounds if name in METRICS else None
    scale = Scale.spanning(metric, np.concatenate([links for _, links in read]), bounds)
    block, tiles = block_size(len(nodes), on_page), {}
    for (label, result), (names, links) in zip(results, read, strict=True):
        first, second = nodes.get_indexer(names)[np.array(np.triu_indices(len(names), 1))]
        matrix = np.full((len(nodes), len(nodes)), np.nan)
        matrix[first, second] = matrix[second, first] = links
        mean = f"mean {decimals(pd.Series(links).mean())}"
        alt = f"{metric} of {label} in {result.name.desc}, {mean}"
        tiles[label, result.name.desc] = Tile(
            matrix_image(matrix, scale, block), alt, result.file, mean
        )
    return Gallery(tiles, scale.legend, matrix_caption(list(nodes), block))
