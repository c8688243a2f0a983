"""The step that tests each matrix's links. Later steps see only those that pass."""

import numpy as np
import pandas as pd

from megrel_bids.features.dynamics.maths.surrogates import live_pairs, uncoupled
from megrel_bids.features.dynamics.maths.windows import significant_links
from megrel_bids.features.dynamics.tested_signals import (
    node_signals,
    surrogate_test,
    tested_metrics,
)
from megrel_bids.features.graphs.maths.thresholds import cost_efficient_trees
from megrel_bids.measuring.analysis import Analysis, Place

Row = dict[str, object]


def filter_by_surrogates(analysis: Analysis) -> None:
    if not analysis.settings.surrogates.enabled or not (metrics := tested_metrics(analysis)):
        return
    for place in analysis.places():
        rows = [row for band in analysis.bands for row in _filter(analysis, place, band, metrics)]
        if not analysis.data:
            write_shares(analysis, place, "static", rows)


def _filter(analysis: Analysis, place: Place, band: str, metrics: list[str]) -> list[Row]:
    signals = node_signals(analysis, place, analysis.bands[band])
    test, rows = surrogate_test(analysis, signals), []
    assert test
    pairs = live_pairs(signals.analytic)
    for metric in metrics:
        passed = significant_links(signals.analytic, metric, test, pairs)
        # A product, so that a missing node stays missing.
        filtered = analysis.matrices[place.where, metric, band] * passed
        analysis.matrices[place.where, metric, band] = filtered
        if analysis.data:
            continue
        backbone = cost_efficient_trees(filtered)
        sidecar = {
            "Description": "The links that passed the surrogate test and lie in the most "
            "cost-efficient orthogonal spanning trees. The others are 0.",
            "Units": "dimensionless",
            "Method": metric,
            "BandHz": analysis.bands[band],
        }
        name = analysis.name("backbone", place.where, meas=metric, desc=band)
        analysis.writer.matrix(name, place.nodes, backbone, sidecar)
        turned, apart = uncoupled(signals.analytic, analysis.settings.random_seed)
        by_chance = significant_links(turned, metric, test, apart)
        row: Row = {"metric": metric, "band": band, "graphs": 1}
        row["kept"] = pd.Series(passed[pairs]).mean()
        row["kept_uncoupled"] = pd.Series(by_chance[apart]).mean()
        row["kept_in_trees"] = pd.Series(backbone[pairs] > 0).mean()
        rows.append(row | {"empty": float(not np.any(backbone > 0))})
    return rows


def write_shares(analysis: Analysis, place: Place, graphs: str, rows: list[Row]) -> None:
    """`graphs` is ``static`` or ``windowed``."""
    sidecar = {
        "Description": f"The share of links that passed the surrogate test in the {graphs} graphs, "
        "the same on uncoupled data, the share left in the trees, and the share of empty graphs",
        "Units": "fractions",
        "Method": "Uncoupled data are the same signals, each turned in time by its own offset",
    }
    name = analysis.name("surrogates", place.where, desc=graphs)
    analysis.writer.table(name, pd.DataFrame(rows), sidecar)
