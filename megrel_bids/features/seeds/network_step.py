"""The step that averages connectivity between the seeds of each network."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from megrel_bids.derivatives.names import SEEDS
from megrel_bids.features.connectivity.connectivity_step import coupling_options
from megrel_bids.features.seeds.maths.network_means import link_means
from megrel_bids.features.seeds.maths.seed_couplings import seed_couplings
from megrel_bids.features.seeds.seed_filters import seed_extent, seed_metrics, seed_regions
from megrel_bids.measuring.analysis import Analysis

_COLUMNS = ["network", "node1", "node2", "metric", "band", "measure", "value"]


def measure_networks(analysis: Analysis) -> None:
    section = analysis.settings.seeds
    if not section.networks or not seed_metrics(analysis):
        return
    analysis.notes.method(
        f"In each of {len(section.networks)} networks, connectivity was averaged over all pairs "
        f"of sources between its nodes, which were {seed_extent(analysis)} [@garces2016]."
    )
    rows = [row for band in analysis.bands for row in _rows(analysis, band)]
    sidecar = {
        "Description": "Connectivity between two nodes, and the mean of those links in a network",
        "Units": "dimensionless",
        "Method": "The mean over all pairs of sources with one in each node",
        "Seeds": section.points,
        "RadiusMm": section.radius_mm,
    }
    table = pd.DataFrame(rows, columns=_COLUMNS)
    analysis.writer.table(analysis.name("network", SEEDS), table, sidecar)


def _rows(analysis: Analysis, band: str) -> Iterator[tuple[object, ...]]:
    seeds, edges = seed_regions(analysis), analysis.bands[band]
    members = dict(zip(seeds.names, seeds.members, strict=True))
    components, options = analysis.band_signals(edges), coupling_options(analysis)
    metrics = seed_metrics(analysis)
    for network, names in analysis.settings.seeds.networks.items():
        sources = np.unique(np.concatenate([members[name] for name in names]))
        nodes = [np.searchsorted(sources, members[name]) for name in names]
        weights = analysis.source_weights(edges)[sources]
        matrices = seed_couplings(components, (weights, weights), metrics, options, analysis.notes)
        for metric, matrix in matrices.items():
            links = link_means(matrix, nodes)
            yield network, None, None, metric, band, "network_mean", links.mean()
            for (first, second), value in zip(combinations(names, 2), links, strict=True):
                yield network, first, second, metric, band, "network_link", value
