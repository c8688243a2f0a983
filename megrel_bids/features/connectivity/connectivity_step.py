"""The step that writes a matrix for each place, metric and band."""

from dataclasses import replace
from zlib import crc32

import numpy as np

from megrel_bids.derivatives.names import SENSORS, SHIFTED
from megrel_bids.features.connectivity.maths.coupling import METRICS, coupling
from megrel_bids.measuring.analysis import Analysis, Place
from megrel_bids.signals.bands import BandSignals
from megrel_bids.signals.scrambling import shifted_apart
from megrel_bids.sources.regions import weight_correlation

WEIGHT_CORRELATION = "bwc"
_WEIGHT_CORRELATION_DESCRIPTION = "Absolute correlation of beamformer weights"


def measure_connectivity(analysis: Analysis) -> None:
    metrics, places = analysis.settings.connectivity.metrics, analysis.places()
    coupled = [metric for metric in metrics if metric != WEIGHT_CORRELATION]
    if not metrics or not places:
        return
    if coupled:
        names = ", ".join(METRICS[metric].description.lower() for metric in coupled)
        analysis.notes.method(
            f"Connectivity was measured on band-limited analytic signals as: {names}."
        )
    options = analysis.coupling_options
    for band, edges in analysis.bands.items():
        components = analysis.band_signals(edges)
        analysis.once(("covariance", edges), components.covariance)
        for place in places:
            weights = place.weights(edges)
            signals = components.project(weights)
            for metric in coupled:
                values = coupling(signals, metric, options, analysis.notes)
                analysis.matrices[place.where, metric, band] = values
                name = analysis.name("relmat", place.where, meas=metric, desc=band)
                sidecar = _sidecar(analysis, METRICS[metric].description, metric, band)
                analysis.writer.matrix(name, place.nodes, values, sidecar)
            if place.where != SENSORS and not analysis.data and analysis.settings.controls.floor:
                _measure_shifted(analysis, place, band, components)
            # The floor has the recording's own weights, and so nothing to add.
            if (
                WEIGHT_CORRELATION in metrics
                and place.where != SENSORS
                and not analysis.filters_from
            ):
                values = weight_correlation(weights @ analysis.main.basis.T)
                name = analysis.name("relmat", place.where, meas=WEIGHT_CORRELATION, desc=band)
                sidecar = _sidecar(
                    analysis, _WEIGHT_CORRELATION_DESCRIPTION, WEIGHT_CORRELATION, band
                )
                analysis.writer.matrix(name, place.nodes, values, sidecar)


def _measure_shifted(analysis: Analysis, place: Place, band: str, components: BandSignals) -> None:
    """The envelopes' links that lone bursting sources make by their leakage."""
    chosen = analysis.settings.connectivity.metrics
    metrics = [name for name in chosen if name in METRICS and METRICS[name].of == "envelopes"]
    if not metrics:
        return
    analysis.notes.method(
        "As a second floor for the envelopes of regions, each band's independent components "
        "[@hyvarinen1999] were shifted in time against each other."
    )
    seed = [analysis.settings.random_seed, crc32(f"{analysis.stem} {band}".encode())]
    shifted = shifted_apart(components, np.random.default_rng(seed))
    signals = shifted.project(place.weights(analysis.bands[band]))
    for metric in metrics:
        values = coupling(signals, metric, analysis.coupling_options, analysis.notes)
        name = replace(analysis.name("relmat", place.where, meas=metric, desc=band), data=SHIFTED)
        sidecar = _sidecar(analysis, METRICS[metric].description, metric, band)
        analysis.writer.matrix(name, place.nodes, values, sidecar | {"NoiseReference": SHIFTED})


def _sidecar(analysis: Analysis, description: str, metric: str, band: str) -> dict[str, object]:
    return {
        "Description": description,
        "Units": "dimensionless",
        "Method": metric,
        "BandHz": analysis.bands[band],
        "SensorType": analysis.sensor_type,
    }
