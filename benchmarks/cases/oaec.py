"""Orthogonalised envelope correlation of 246 nodes and 75,000 complex doubles."""

import numpy as np
from mne_connectivity import envelope_correlation
from scipy.signal import hilbert

from benchmarks.comparison import Comparison
from benchmarks.inputs import N_NODES, mixed_noise
from megrel_bids import connectivity
from megrel_bids.arrays import FloatArray


def prepare() -> Comparison:
    analytic = hilbert(mixed_noise(75_000))
    links = np.tril_indices(N_NODES, -1)

    def peer() -> FloatArray:
        result = envelope_correlation(
            analytic[np.newaxis], orthogonalize="pairwise", absolute=False, verbose="error"
        )
        return result.get_data("dense")[0, :, :, 0][links]

    return Comparison(
        ours=lambda: connectivity(analytic, "oaec")[links],
        peer=peer,
        peer_name="mne-connectivity",
        target=100,
        warm_up=lambda: connectivity(analytic[:3], "oaec"),
    )
