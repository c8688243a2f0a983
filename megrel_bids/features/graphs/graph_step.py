"""The step that turns the connectivity matrices into graph measures."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.features.graphs.maths.global_measures import graph_measures
from megrel_bids.features.graphs.maths.nodal_measures import nodal_measures
from megrel_bids.features.graphs.maths.thresholds import (
    cost_efficient_trees,
    density_sweep,
    threshold,
)
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.settings.measure_settings import GraphsSection

_COLUMNS = ["metric", "band", "threshold", "density", "node", "measure", "value"]
_CHOSEN_DENSITY = "chosen density"
_Row = tuple[str, float, str | None, str, float]


def measure_graphs(analysis: Analysis) -> None:
    section = analysis.settings.graphs
    if not section.thresholds or not analysis.matrices:
        return
    analysis.notes.method(
        "Weighted graph measures were taken with negative weights set to 0 and a link's length "
        f"1/w [@rubinov2010], under these thresholds: {', '.join(section.thresholds)}."
    )
    for place in analysis.places():
        rows = [
            (metric, band, *row)
            for (where, metric, band), weights in analysis.matrices.items()
            if where == place.where
            for row in _graph_rows(weights, place.nodes, section)
        ]
        if not rows:
            continue
        sidecar = {
            "Description": "Graph measures of each connectivity matrix",
            "Units": "those of the weights, or their inverse for lengths and times",
            "Method": "Negative weights are 0, a link's length is 1/w, weights are not rescaled",
        }
        table = pd.DataFrame(rows, columns=_COLUMNS)
        chosen = table["measure"] == _CHOSEN_DENSITY
        analysis.writer.table(analysis.name("graph", place.where), table[~chosen], sidecar)
        if chosen.any() and not analysis.data:
            _write_optima(analysis, place.where, table[chosen])


def _write_optima(analysis: Analysis, where: str, rows: pd.DataFrame) -> None:
    sidecar = {
        "Description": "The density at which each graph is most cost-efficient",
        "Units": "share of all pairs",
        "Method": "The highest share of the global efficiency less share of the weight",
    }
    table = rows[["metric", "band", "threshold"]].assign(density=rows["value"])
    analysis.writer.table(analysis.name("optimum", where), table, sidecar)


def _graph_rows(weights: FloatArray, nodes: list[str], section: GraphsSection) -> Iterator[_Row]:
    densities = sorted(section.densities)
    sweep = cache(lambda method: density_sweep(weights, method, densities))
    for kind in section.thresholds:
        method = kind.removesuffix("-gce")
        if kind in ("proportional", "omst"):
            for density, measures in zip(densities, sweep(method).measures, strict=True):
                yield from ((kind, density, None, *item) for item in measures.items())
            continue
        if kind == "none":
            graph, density = weights, 1.0
        elif kind == "omst-gce" and section.omst_gce_over == "trees":
            graph, density = cost_efficient_trees(weights), np.nan
        else:
            best = densities[sweep(method).best]
            graph, density = threshold(weights, method, best), np.nan
            yield kind, density, None, _CHOSEN_DENSITY, best if (graph > 0).any() else np.nan
        yield from ((kind, density, None, *item) for item in graph_measures(graph).items())
        if section.nodal:
            for measure, values in nodal_measures(graph, section.local_efficiency).items():
                for node, value in zip(nodes, values, strict=True):
                    yield kind, density, node, measure, value
