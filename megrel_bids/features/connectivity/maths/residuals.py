"""Compiled envelopes of what each seed leaves of each target, and their correlations."""

import numpy as np
from numba import njit

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.signals.buffers import aligned_zeros

_BINS_AT_ONCE = 512


def by_bin(
    analytic: ComplexArray, bins: IntArray, precision: np.dtype, phases_only: bool
) -> FloatArray:
    """Lay samples out so that a sum over each bin is a sum of long rows.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    bins : array, shape (n_bins, 2)
        Ranges of samples.
    precision : floating-point type
    phases_only : bool
        Whether each sample is divided by its modulus.

    Returns
    -------
    array, shape (n_nodes, samples in the widest bin, 2, n_bins or more)
        Real and imaginary parts. Zeros fill what is left.
    """
    parts = aligned_zeros((len(analytic), np.diff(bins).max(), 2, len(bins)), precision.type)
    _lay_out(np.ascontiguousarray(analytic), bins, phases_only, parts)
    return parts


@njit(cache=True)
def _lay_out(analytic: ComplexArray, bins: IntArray, phases_only: bool, parts: FloatArray) -> None:
    for i in range(len(analytic)):
        for b in range(len(bins)):
            for k in range(bins[b, 1] - bins[b, 0]):
                value = analytic[i, np.uint64(bins[b, 0] + k)]
                re, im = value.real, value.imag
                if phases_only and value != 0:
                    scale = 1 / np.sqrt(re * re + im * im)
                    re, im = re * scale, im * scale
                parts[i, k, 0, b], parts[i, k, 1, b] = re, im


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def sum_residuals(
    x: FloatArray, y: FloatArray, slopes: FloatArray, each_sample: bool, sums: FloatArray
) -> None:
    """Sum the envelope of each pair's residual in each bin.

    Parameters
    ----------
    x, y : array
        Seeds and targets, from `by_bin`.
    slopes : array, shape (n_seeds, n_targets)
    each_sample : bool
        Whether the residual is ``|Im(y·x̄)|``, with `x` only phases, or else ``|y − slope·x|``.
    sums : array, shape (n_seeds * n_targets or more, n_bins)
        Gets the result, seed by seed.
    """
    for first in range(0, x.shape[3], _BINS_AT_ONCE):
        # Unsigned indices need no test for counting from the end, so the loops vectorise.
        start, stop = np.uint64(first), np.uint64(min(first + _BINS_AT_ONCE, x.shape[3]))
        for i in range(len(x)):
            for j in range(len(y)):
                pair, slope = i * len(y) + j, slopes[i, j]
                for b in range(start, stop):
                    sums[pair, b] = 0
                for k in range(x.shape[1]):
                    if each_sample:
                        for b in range(start, stop):
                            lag = y[j, k, 1, b] * x[i, k, 0, b] - y[j, k, 0, b] * x[i, k, 1, b]
                            sums[pair, b] += abs(lag)
                    else:
                        for b in range(start, stop):
                            re = y[j, k, 0, b] - slope * x[i, k, 0, b]
                            im = y[j, k, 1, b] - slope * x[i, k, 1, b]
                            sums[pair, b] += np.sqrt(re * re + im * im)


@njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def correlate(
    seeds: FloatArray, points: FloatArray, groups: IntArray, constant: float
) -> FloatArray:
    """Pearson's r of each pair's points with its seed's, summed in double precision.

    Parameters
    ----------
    seeds : array, shape (n_seeds, n_points)
        With zero mean and unit norm in each group.
    points : array, shape (n_pairs, n_points or more)
        Seed by seed.
    groups : array, shape (n_groups, 2)
        Ranges of points.
    constant : float
        The standard deviation under which points count as constant.

    Returns
    -------
    array, shape (n_groups, n_pairs)
        NaN for constant points.
    """
    result = np.empty((len(groups), len(points)))
    for pair in range(len(points)):
        seed = pair // (len(points) // len(seeds))
        for g in range(len(groups)):
            start, stop = np.uint64(groups[g, 0]), np.uint64(groups[g, 1])
            # Taken from the first point, the squares of a steady envelope do not cancel.
            origin = np.float64(points[pair, start])
            total = squares = products = 0.0
            for t in range(start, stop):
                value = points[pair, t] - origin
                total += value
                squares += value * value
                products += value * seeds[seed, t]
            spread = squares - total * total / (stop - start)
            varies = spread > constant * constant * (stop - start)
            result[g, pair] = products / np.sqrt(spread) if varies else np.nan
    return result
