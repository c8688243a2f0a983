"""A metric of spectra against mne-connectivity, from the same raw signals."""

import numpy as np
from mne_connectivity import spectral_connectivity_epochs

from benchmarks.comparison import Comparison
from benchmarks.inputs import N_NODES, mixed_noise
from megrel_bids.arrays import FloatArray
from megrel_bids.features.connectivity.maths.coupling import coupling
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals

SFREQ, LENGTH = 500.0, 1000
BANDS = ((1, 4), (4, 7), (8, 13), (13, 20), (20, 30), (30, 50))


def compare(metric: str, method: str, n_epochs: int, target: float) -> Comparison:
    """`method` is the peer's name for `metric`."""
    data = mixed_noise(n_epochs * LENGTH)
    epoched = np.ascontiguousarray(data.reshape(N_NODES, n_epochs, LENGTH).swapaxes(0, 1))
    epochs = LENGTH * (np.arange(n_epochs)[:, np.newaxis] + np.array([0, 1]))
    links = np.tril_indices(N_NODES, -1)
    # The peer cannot join epochs for the delta band alone.
    options = CouplingOptions(segment_seconds=LENGTH / SFREQ)

    def measured(nodes: FloatArray) -> FloatArray:
        clean = CleanSignals(nodes, SFREQ, np.array([[0, data.shape[1]]]), epochs)
        matrices = [coupling(clean.band(*band), metric, options, Notes()) for band in BANDS]
        return np.stack(matrices, axis=-1)

    def peer() -> FloatArray:
        low, high = zip(*BANDS, strict=True)
        result = spectral_connectivity_epochs(
            epoched,
            method=method,
            mode="fourier",
            sfreq=SFREQ,
            fmin=low,
            fmax=high,
            faverage=True,
            verbose="error",
        )
        values = result.get_data("dense")[links]
        return np.abs(values) if method == "imcoh" else values

    return Comparison(
        lambda: measured(data)[links],
        peer,
        peer_name="mne-connectivity",
        target=target,
        warm_up=lambda: measured(data[:3]),
        private="the pipeline's coupling, with its spectra of epochs,",
    )
