"""The step that maps the variance of each source's signal in each band."""

import numpy as np

from megrel_bids.measuring.analysis import Analysis
from megrel_bids.measuring.map_writing import write_map


def measure_source_variance(analysis: Analysis) -> None:
    if not analysis.settings.power.variance_maps or not analysis.sources or analysis.data:
        return
    for band, edges in analysis.bands.items():
        weights = analysis.source_weights(edges)
        sidecar = {
            "Description": "The variance of each source's signal in the band",
            "Units": "(A·m)²",
            "Method": analysis.settings.inverse.method,
            "BandHz": edges,
            "SensorType": analysis.sensor_type,
        }
        variance = np.einsum("sc,sc->s", weights @ analysis.covariance(edges), weights)
        write_map(analysis, variance, sidecar, meas="variance", desc=band)
    analysis.notes.method("A source's power in a band was the variance of its signal there.")
