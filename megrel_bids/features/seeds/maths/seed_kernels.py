"""One epoch's coupling of a few seeds with a block of targets, in single precision.

Signals are (2, n_samples, n_nodes): the real parts, then the imaginary ones. Every inner loop runs
over the targets, which the compiler turns into vector instructions.
"""

import numpy as np
from numba import njit

from megrel_bids.arrays import FloatArray, IntArray

Smoothing = tuple[IntArray, IntArray, IntArray, FloatArray]
"""Ranges of samples (n_bins, 2), then the points' weights on their sums as CSR arrays."""

_ZERO, _ONE = np.float32(0), np.float32(1)
# Under these, in signals of size 1, a modulus is zero and an envelope is constant.
_TINY, _CONSTANT = np.float32(1e-30), np.float32(1e-10)
_kernel = njit(cache=True, fastmath={"contract"}, error_model="numpy")


@_kernel
def phase_sums(seeds: FloatArray, targets: FloatArray) -> FloatArray:
    """The sums over samples from which the measures of phase follow.

    Parameters
    ----------
    seeds, targets : array, shape (2, n_samples, n_seeds or n_targets)
        Of a size near 1.

    Returns
    -------
    array, shape (3, n_seeds, n_targets)
        Of cos Δφ, sin Δφ and the sign of sin Δφ.
    """
    n_samples, n_targets = targets.shape[1:]
    sums = np.zeros((3, seeds.shape[2], n_targets), np.float32)
    y_re, y_im = np.empty(n_targets, np.float32), np.empty(n_targets, np.float32)
    for t in range(n_samples):
        for j in range(n_targets):
            re, im = targets[0, t, j], targets[1, t, j]
            scale = _ONE / np.sqrt(re * re + im * im + _TINY)
            y_re[j], y_im[j] = re * scale, im * scale
        for i in range(seeds.shape[2]):
            re, im = seeds[0, t, i], seeds[1, t, i]
            scale = _ONE / np.sqrt(re * re + im * im + _TINY)
            x_re, x_im = re * scale, im * scale
            for j in range(n_targets):
                sine = x_im * y_re[j] - x_re * y_im[j]
                sums[0, i, j] += x_re * y_re[j] + x_im * y_im[j]
                sums[1, i, j] += sine
                sums[2, i, j] += np.float32(sine > 0) - np.float32(sine < 0)
    return sums


@_kernel
def standard_envelopes(signals: FloatArray, smoothing: Smoothing) -> FloatArray:
    """Smoothed envelopes of zero mean and unit norm.

    Parameters
    ----------
    signals : array, shape (2, n_samples, n_nodes)
    smoothing : Smoothing

    Returns
    -------
    array, shape (n_points, n_nodes)
        NaN for a constant envelope.
    """
    bins, n_nodes = smoothing[0], signals.shape[2]
    sums = np.zeros((len(bins), n_nodes), np.float32)
    for b in range(len(bins)):
        for t in range(bins[b, 0], bins[b, 1]):
            for j in range(n_nodes):
                re, im = signals[0, t, j], signals[1, t, j]
                sums[b, j] += np.sqrt(re * re + im * im)
    points = np.empty((len(smoothing[1]) - 1, n_nodes), np.float32)
    scales = _smooth_and_centre(sums, smoothing, points)
    for p in range(len(points)):
        for j in range(n_nodes):
            points[p, j] *= scales[j]
    return points


@_kernel
def residual_correlations(
    seeds: FloatArray,
    targets: FloatArray,
    slopes: FloatArray,
    smoothing: Smoothing,
    envelopes: tuple[FloatArray, FloatArray],
) -> FloatArray:
    """The correlations of the envelopes of x and y − βx, and of those of y and x − βy.

    Parameters
    ----------
    seeds, targets : array, shape (2, n_samples, n_seeds or n_targets)
        x and y, all of one variance, so that one β serves both directions.
    slopes : array, shape (n_seeds, n_targets)
        β.
    smoothing : Smoothing
    envelopes : tuple of two arrays
        The `standard_envelopes` of the seeds and of the targets.

    Returns
    -------
    array, shape (2, n_seeds, n_targets)
    """
    bins, n_targets = smoothing[0], targets.shape[2]
    of_seeds, of_targets = envelopes
    result = np.zeros((2, len(slopes), n_targets), np.float32)
    forward = np.empty((len(bins), n_targets), np.float32)
    backward, points = np.empty_like(forward), np.empty_like(of_targets)
    for i in range(len(slopes)):
        for b in range(len(bins)):
            for j in range(n_targets):
                forward[b, j] = backward[b, j] = _ZERO
            for t in range(bins[b, 0], bins[b, 1]):
                x_re, x_im = seeds[0, t, i], seeds[1, t, i]
                for j in range(n_targets):
                    y_re, y_im, slope = targets[0, t, j], targets[1, t, j], slopes[i, j]
                    re, im = y_re - slope * x_re, y_im - slope * x_im
                    forward[b, j] += np.sqrt(re * re + im * im)
                    re, im = x_re - slope * y_re, x_im - slope * y_im
                    backward[b, j] += np.sqrt(re * re + im * im)
        scales = _smooth_and_centre(forward, smoothing, points)
        for p in range(len(points)):
            seed = of_seeds[p, i]
            for j in range(n_targets):
                result[0, i, j] += points[p, j] * scales[j] * seed
        scales = _smooth_and_centre(backward, smoothing, points)
        for p in range(len(points)):
            for j in range(n_targets):
                result[1, i, j] += points[p, j] * scales[j] * of_targets[p, j]
    return result


@_kernel
def _smooth_and_centre(sums: FloatArray, smoothing: Smoothing, points: FloatArray) -> FloatArray:
    """Fill `points` from the bins' sums, less their mean; return one over each node's norm."""
    _, starts, columns, weights = smoothing
    n_points, n_nodes = points.shape
    mean, squares = np.zeros(n_nodes, np.float32), np.zeros(n_nodes, np.float32)
    for p in range(n_points):
        for j in range(n_nodes):
            points[p, j] = _ZERO
        k, stop = starts[p], starts[p + 1]
        # Four bins to each store, which is what limits this loop.
        while k + 4 <= stop:
            a, b, c, d = columns[k], columns[k + 1], columns[k + 2], columns[k + 3]
            u, v, w, x = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for j in range(n_nodes):
                points[p, j] += u * sums[a, j] + v * sums[b, j] + w * sums[c, j] + x * sums[d, j]
            k += 4
        for rest in range(k, stop):
            a, u = columns[rest], weights[rest]
            for j in range(n_nodes):
                points[p, j] += u * sums[a, j]
        for j in range(n_nodes):
            mean[j] += points[p, j]
    mean /= np.float32(n_points)
    for p in range(n_points):
        for j in range(n_nodes):
            points[p, j] -= mean[j]
            squares[j] += points[p, j] * points[p, j]
    for j in range(n_nodes):
        varies = squares[j] > _CONSTANT * n_points * mean[j] * mean[j]
        squares[j] = _ONE / np.sqrt(squares[j]) if varies else np.nan
    return squares
