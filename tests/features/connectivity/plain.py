"""The coupling metrics written out pair by pair, and signals to try them on."""

import mne
import numpy as np
from scipy.signal import butter, hilbert, sosfiltfilt

from megrel_bids.features.registry import COUPLINGS, WHOLE_SETS
from megrel_bids.signals.bands import CleanSignals

PAIRWISE = [name for name in COUPLINGS if name not in WHOLE_SETS]


def analytic_noise(n_nodes=5, n_samples=1500, seed=0):
    rng = np.random.default_rng(seed)
    sources = hilbert(
        sosfiltfilt(
            butter(3, [0.1, 0.3], "band", output="sos"), rng.normal(size=(n_nodes, n_samples))
        )
    )
    mixing = np.eye(n_nodes) + 0.3 * (rng.normal(size=(n_nodes, n_nodes, 2)) @ [1, 1j])
    return mixing @ sources


def mne_analytic(data, sfreq, low, high):
    """MNE's band-pass with slopes of 2 Hz that halve the amplitude at the edges, then Hilbert."""
    slopes = {"l_trans_bandwidth": 2, "h_trans_bandwidth": 2}
    return hilbert(
        mne.filter.filter_data(data, sfreq, low + 1, high - 1, **slopes, verbose="error")
    )


def epoched(data, sfreq, seconds=4.0, spans=None, edge=0.0):
    spans = [[0, data.shape[1]]] if spans is None else spans
    length, edge = round(seconds * sfreq), round(edge * sfreq)
    starts = np.concatenate([np.arange(a + edge, b - edge - length + 1, length) for a, b in spans])
    return CleanSignals(data, sfreq, spans, np.column_stack([starts, starts + length]), False)


def pearson(a, b):
    return np.corrcoef(a, b)[0, 1]


def directed(x, y, metric, correlate=pearson):
    """From the seed x to the target y."""
    cross = x * y.conj()
    if metric == "plv":
        return abs(np.exp(1j * np.angle(cross)).mean())
    if metric == "iplv":
        return abs(np.sin(np.angle(cross)).mean())
    if metric == "pli":
        return abs(np.sign(cross.imag).mean())
    if metric == "dwpli":
        lag = cross.imag
        return (lag.sum() ** 2 - (lag**2).sum()) / (abs(lag).sum() ** 2 - (lag**2).sum())
    if metric == "imcoh":
        return abs(cross.imag.sum()) / np.linalg.norm(x) / np.linalg.norm(y)
    if metric == "wpli":
        return abs(cross.imag.sum()) / abs(cross.imag).sum()
    if metric == "ciplv":
        mean = np.exp(1j * np.angle(cross)).mean()
        return abs(mean.imag) / np.sqrt(1 - mean.real**2)
    if metric == "aec":
        return correlate(abs(x), abs(y))
    if metric == "lcaec":
        return correlate(abs(x), abs(y - cross.real.sum() / (abs(x) ** 2).sum() * x))
    return correlate(abs(x), abs(cross.imag / abs(x)))


def all_pairs(analytic, metric, correlate=pearson):
    matrix = np.full((len(analytic), len(analytic)), np.nan)
    for i, j in np.argwhere(~np.eye(len(analytic), dtype=bool)):
        matrix[i, j] = directed(analytic[i], analytic[j], metric, correlate)
    return (matrix + matrix.T) / 2


def random_graph(n_nodes=12, seed=0, density=1.0):
    rng = np.random.default_rng(seed)
    shape = (n_nodes, n_nodes)
    upper = np.triu(rng.uniform(0.05, 1, shape) ** 2 * (rng.random(shape) < density), 1)
    return upper + upper.T
