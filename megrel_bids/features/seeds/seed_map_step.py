"""The step that maps the coupling of each seed with every source."""

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.features.connectivity.connectivity_step import coupling_options, metric_sidecar
from megrel_bids.features.registry import COUPLINGS
from megrel_bids.features.seeds.maths.seed_couplings import seed_couplings
from megrel_bids.features.seeds.seed_filters import (
    MAPPED_DATA,
    seed_extent,
    seed_metrics,
    seed_weights,
)
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.measuring.map_writing import write_map, write_stacked_maps


def measure_seed_maps(analysis: Analysis) -> None:
    section, metrics = analysis.settings.seeds, seed_metrics(analysis)
    if not metrics or not section.maps or analysis.data not in MAPPED_DATA:
        return
    for seed, bands in section.bands.items():
        if absent := [band for band in bands if band not in analysis.bands]:
            analysis.notes.warn(f"The seed {seed} has no map in {absent[0]}: that is not a band.")
    analysis.notes.method(
        f"Connectivity was mapped to every source from {len(section.points)} seeds, which were "
        f"{seed_extent(analysis)}."
    )
    for band in analysis.bands:
        seeds = [seed for seed in section.points if band in section.bands.get(seed, [band])]
        if seeds:
            for metric, values in _couple(analysis, band, seeds, metrics).items():
                _write(analysis, band, metric, dict(zip(seeds, values, strict=True)))


def _couple(
    analysis: Analysis, band: str, seeds: list[str], metrics: list[str]
) -> dict[str, FloatArray]:
    """By metric, the coupling (n_seeds, n_sources). A seed's own source is NaN."""
    edges, options = analysis.bands[band], coupling_options(analysis)
    signals = analysis.band_signals(edges)
    analysis.once(("covariance", edges), signals.covariance)
    rows = [list(analysis.settings.seeds.points).index(seed) for seed in seeds]
    filters, targets = seed_weights(analysis, edges)[rows], analysis.source_weights(edges)
    values = seed_couplings(signals, (filters, targets), metrics, options, analysis.notes)
    # A signal's coupling with itself is fixed at 0 or 1, and smoothing would spread that.
    itself = (filters[:, np.newaxis] == targets).all(axis=2)
    return {metric: np.where(itself, np.nan, each) for metric, each in values.items()}


def _write(analysis: Analysis, band: str, metric: str, maps: dict[str, FloatArray]) -> None:
    section = analysis.settings.seeds
    sidecar = dict(metric_sidecar(analysis, COUPLINGS[metric], band, "of a seed with every source"))
    if section.stacked:
        seeds = {"Seeds": {seed: section.points[seed] for seed in maps}}
        write_stacked_maps(analysis, maps, sidecar | seeds, meas=metric, desc=band)
        return
    for seed, values in maps.items():
        seeds = {"Seeds": {seed: section.points[seed]}}
        write_map(analysis, values, sidecar | seeds, seed=seed, meas=metric, desc=band)
