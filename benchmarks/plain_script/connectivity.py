"""The five metrics and the graph measures.

mne-connectivity has no Hilbert ``plv`` or ``pli``, no ``lcaec`` and no smoothing of envelopes,
so those are NumPy, with one node against all others at a time.
"""

import bct
import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from scipy.signal import firwin, resample_poly

from benchmarks.plain_script.tables import cut_epochs

Band = tuple[float, float]


def analytic_signals(raw: mne.io.Raw, band: Band) -> mne.io.Raw:
    low, high = band
    slope = min(2, (high - low) / 2)
    # MNE's edges are those of the flat part; the band's are at half amplitude.
    filtered = raw.copy().filter(
        low + slope / 2, high - slope / 2, l_trans_bandwidth=slope, h_trans_bandwidth=slope
    )
    return filtered.apply_hilbert()


def all_metrics(
    raw: mne.io.Raw, analytic: mne.io.Raw, weights: np.ndarray, band: Band
) -> dict[str, np.ndarray]:
    sfreq = raw.info["sfreq"]
    epochs = weights @ cut_epochs(analytic).get_data()
    dwpli = spectral_connectivity_epochs(
        weights @ cut_epochs(raw).get_data(),
        method="wpli2_debiased",
        mode="fourier",
        sfreq=sfreq,
        fmin=band[0],
        fmax=band[1],
        faverage=True,
    ).get_data("dense")[..., 0]
    phasors = epochs / np.abs(epochs)
    return {
        "plv": np.abs(phasors @ phasors.conj().swapaxes(1, 2)).mean(axis=0) / epochs.shape[2],
        "pli": np.mean([_pli(epoch) for epoch in epochs], axis=0),
        "dwpli": np.tril(dwpli, -1) + np.tril(dwpli, -1).T,
        **envelope_metrics(np.hstack(epochs), sfreq, band),
    }


def envelope_metrics(analytic: np.ndarray, sfreq: float, band: Band) -> dict[str, np.ndarray]:
    period = round(sfreq / (0.25 if band[1] <= 4 else 0.5))
    envelopes = _slow_envelopes(analytic, period)
    return {"aec": envelopes @ envelopes.T, "lcaec": _lcaec(analytic, envelopes, period)}


def _pli(epoch: np.ndarray) -> np.ndarray:
    upper = np.zeros((len(epoch), len(epoch)))
    for node, signal in enumerate(epoch):
        lags = (epoch[node + 1 :] * signal.conj()).imag
        upper[node, node + 1 :] = np.abs(np.sign(lags).mean(axis=1))
    return upper + upper.T


def _slow_envelopes(analytic: np.ndarray, period: int) -> np.ndarray:
    """Low-passed log envelopes, at 2.5 points to a `period` of the cut-off, as unit vectors."""
    taps, step = firwin(6 * period + 1, 2 / period), round(period / 2.5)
    n_samples = analytic.shape[1]
    count = round(n_samples / step)
    # Zeros in front centre the points on the data, and the division undoes their pull.
    lead = step - (n_samples - (count - 1) * step) // 2
    envelopes, ones = (
        resample_poly(np.pad(rows, ((0, 0), (lead, 0))), 1, step, axis=1, window=taps)
        for rows in (np.abs(analytic), np.ones((1, n_samples)))
    )
    slow = (envelopes / ones)[:, 1 : count + 1]
    logs = np.log(np.maximum(slow / slow.mean(axis=1, keepdims=True), 0.05))
    logs -= logs.mean(axis=1, keepdims=True)
    return logs / np.linalg.norm(logs, axis=1, keepdims=True)


def _lcaec(analytic: np.ndarray, envelopes: np.ndarray, period: int) -> np.ndarray:
    products = (analytic @ analytic.conj().T).real
    directed = np.zeros_like(products)
    for node, signal in enumerate(analytic):
        others = np.delete(np.arange(len(analytic)), node)
        # A few nodes at a time stay in the processor's cache.
        for some in np.array_split(others, 8):
            slopes = products[node, some] / products[node, node]
            residuals = analytic[some] - np.outer(slopes, signal)
            directed[node, some] = _slow_envelopes(residuals, period) @ envelopes[node]
    return (directed + directed.T) / 2


def graph_measures(matrix: np.ndarray) -> dict[str, float]:
    weights = np.where(np.eye(len(matrix)), 0.0, matrix.clip(0))
    distances, _ = bct.distance_wei(bct.weight_conversion(weights, "lengths"))
    path_length, efficiency, *_ = bct.charpath(distances, include_infinite=False)
    eigenvalues = np.linalg.eigvalsh(np.diag(weights.sum(axis=1)) - weights)
    return {
        "global_efficiency": efficiency,
        "path_length": path_length,
        "transitivity": bct.transitivity_wu(weights),
        "synchronizability": eigenvalues[1] / eigenvalues[-1],
    }
