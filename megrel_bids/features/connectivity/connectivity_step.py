"""The step that writes a matrix for each place, metric and band."""

from collections.abc import Iterator
from dataclasses import fields, replace
from zlib import crc32

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import SENSORS, SHIFTED
from megrel_bids.derivatives.writing import Sidecar
from megrel_bids.features.connectivity.maths.coupling import coupling
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.features.entries import Floor, Metric
from megrel_bids.features.registry import METRICS
from megrel_bids.measuring.analysis import Analysis, Band, Place
from megrel_bids.signals.bands import BandSignals
from megrel_bids.signals.scrambling import independent_components, shifted_apart
from megrel_bids.wording import listed


def coupling_options(analysis: Analysis) -> CouplingOptions:
    names = {field.name for field in fields(CouplingOptions)}
    return CouplingOptions(**analysis.settings.connectivity.model_dump(include=names), single=True)


def metric_sidecar(analysis: Analysis, metric: Metric, band: str, of_what: str = "") -> Sidecar:
    """Also puts the metric into the methods text."""
    analysis.notes.method(metric.method)
    return {
        "Description": f"{metric.description} {of_what}".strip(),
        "Units": "dimensionless",
        "Method": metric.name,
        "BandHz": analysis.bands[band],
        "SensorType": analysis.sensor_type,
        **metric.sidecar,
    }


def measure_connectivity(analysis: Analysis) -> None:
    metrics = [METRICS[name] for name in analysis.settings.connectivity.metrics]
    if analysis.filters_from:
        metrics = [metric for metric in metrics if metric.floor is not Floor.NONE]
    if not metrics or not (places := analysis.places()):
        return
    if any(metric.of != "weights" for metric in metrics):
        analysis.notes.method("Connectivity was measured on band-limited analytic signals.")
    whole_sets = [metric for metric in metrics if metric.most_nodes]
    if whole_sets and places[0].where == SENSORS:
        labels = listed([metric.label for metric in whole_sets])
        analysis.notes.method(f"The sensors were left out of {labels}, for want of rank.")
    for band in analysis.bands:
        _measure_band(analysis, places, metrics, band)


def _measure_band(
    analysis: Analysis, places: list[Place], metrics: list[Metric], band: str
) -> None:
    edges = analysis.bands[band]
    components = analysis.band_signals(edges)
    analysis.once(("covariance", edges), components.covariance)
    for place in places:
        for metric, values in _matrices(analysis, place, metrics, edges, components):
            if metric.of != "weights":
                analysis.matrices[place.where, metric.name, band] = values
            _write(analysis, place, metric, band, values)
        if place.where != SENSORS and not analysis.data and analysis.settings.controls.floor:
            envelopes = [metric for metric in metrics if metric.of == "envelopes"]
            _measure_shifted(analysis, place, envelopes, band, components)


def _matrices(
    analysis: Analysis, place: Place, metrics: list[Metric], edges: Band, components: BandSignals
) -> Iterator[tuple[Metric, FloatArray]]:
    weights, options = place.weights(edges), coupling_options(analysis)
    # A pair's coupling ignores each node's scale, and nodes of a size near 1 need no scaled copy.
    variances = np.einsum("nc,nc->n", weights @ analysis.covariance(edges), weights)
    scales = np.ldexp(1.0, -np.frexp(np.sqrt(np.abs(variances)))[1])
    balanced = components.project(weights * scales[:, np.newaxis])
    whole_set = components.project(weights)
    for metric in metrics:
        if place.where == SENSORS and (metric.most_nodes or metric.of == "weights"):
            continue
        if metric.of == "weights":
            yield metric, metric.compute(weights @ analysis.main.basis.T)
        else:
            signals = whole_set if metric.most_nodes else balanced
            yield metric, coupling(signals, metric.name, options, analysis.notes)


def _measure_shifted(
    analysis: Analysis, place: Place, metrics: list[Metric], band: str, components: BandSignals
) -> None:
    """The envelopes' links that lone bursting sources make by their leakage."""
    if not metrics:
        return
    analysis.notes.method(
        "As a second floor for the envelopes of regions, each band's independent components "
        "[@hyvarinen1999] were shifted in time against each other."
    )
    seed = [analysis.settings.random_seed, crc32(f"{analysis.stem} {band}".encode())]
    random, whole = np.random.default_rng(seed), analysis.half_of or analysis
    unmixed = whole.once(("unmixed", band), lambda: independent_components(components, random))
    shifted = shifted_apart(components, random, unmixed)
    writer = analysis.writer.extended({"NoiseReference": SHIFTED})
    twin = replace(analysis, data=SHIFTED, writer=writer)
    for metric, values in _matrices(analysis, place, metrics, analysis.bands[band], shifted):
        _write(twin, place, metric, band, values)


def _write(analysis: Analysis, place: Place, metric: Metric, band: str, values: FloatArray) -> None:
    name = analysis.name("relmat", place.where, meas=metric.name, desc=band)
    analysis.writer.matrix(name, place.nodes, values, metric_sidecar(analysis, metric, band))
