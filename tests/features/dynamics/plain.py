"""The surrogate test and the windowed graphs, written straight from their definitions."""

import numpy as np
from scipy.stats import false_discovery_control

from megrel_bids.signals.bands import CleanSignals
from tests.features.graphs.test_thresholds import cost_efficiency, scipy_forests


def band_noise(rng, n_nodes, seconds, band=(13, 30), sfreq=100, oversampling=np.inf):
    """Independent analytic signals."""
    whole = [[0, round(seconds * sfreq)]]
    clean = CleanSignals(rng.standard_normal((n_nodes, whole[0][1])), sfreq, whole, whole, True)
    return clean.band(*band, oversampling).analytic


def correlation(a, b):
    a, b = a - a.mean(-1, keepdims=True), b - b.mean(-1, keepdims=True)
    return np.sum(a * b, -1) / np.sqrt(np.sum(a * a, -1) * np.sum(b * b, -1))


def iplv(x, y):
    return np.abs(np.mean(np.sin(np.angle(x) - np.angle(y)), -1))


def observed(analytic, metric, window):
    matrix = np.zeros((len(analytic), len(analytic)))
    for i, j in np.argwhere(~np.eye(len(analytic), dtype=bool)):
        x, y = analytic[i], analytic[j]
        if metric == "iplv":
            matrix[i, j] = iplv(x[window], y[window])
        else:
            residual = y - np.vdot(x, y).real / np.vdot(x, x).real * x
            matrix[i, j] = correlation(np.abs(x[window]), np.abs(residual[window]))
    return (matrix + matrix.T) / 2


def counts(analytic, metric, window, cuts):
    """For each link of the upper triangle, the surrogates that are at least as large."""
    values, result = observed(analytic, metric, window), []
    swapped = [np.array([np.r_[y[cut:], y[:cut]][window] for cut in cuts]) for y in analytic]
    for i, j in zip(*np.triu_indices(len(analytic), 1), strict=True):
        x, y = analytic[i, window], swapped[j]
        surrogates = iplv(x, y) if metric == "iplv" else correlation(np.abs(x), np.abs(y))
        result.append(np.sum(surrogates >= values[i, j]))
    return np.array(result)


def passed(b, test):
    p = (b + test.plus_one) / (len(test.cuts) + test.plus_one)
    return false_discovery_control(p) <= test.fdr * (1 + 1e-9)


def window_graph(analytic, metric, window, test):
    values = observed(analytic, metric, window)
    if test:
        kept = np.zeros_like(values)
        kept[np.triu_indices(len(kept), 1)] = passed(
            counts(analytic, metric, window, test.cuts), test
        )
        values *= kept + kept.T
    values = np.maximum(values, 0)
    candidates = np.cumsum(scipy_forests(values), axis=0)
    return max(candidates, key=lambda kept: cost_efficiency(kept, values), default=values)
