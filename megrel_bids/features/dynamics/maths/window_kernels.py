"""Compiled loops over the links of one window."""

import numpy as np
from numba import njit

from megrel_bids.arrays import FloatArray, IntArray

# An envelope that varies by less than this share of the signal's size is rounding error.
FLAT = 1e-6


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def corrected_correlations(parts: FloatArray, slopes: FloatArray, fixed: FloatArray) -> FloatArray:
    """Pearson's r of each seed's envelope with that of ``target - slope * seed``.

    Parameters
    ----------
    parts : array, shape (n_samples, 2, n_nodes)
        Real and imaginary parts of one window.
    slopes : array, shape (n_nodes, n_nodes)
        From `leakage_slopes`.
    fixed : array, shape (n_nodes, n_samples)
        The envelopes, of zero mean and unit norm.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        Seeds by targets. 0 where the residual's envelope is flat.
    """
    n_samples, _, n_nodes = parts.shape
    result = np.zeros((n_nodes, n_nodes))
    total, squares, products = np.empty(n_nodes), np.empty(n_nodes), np.empty(n_nodes)
    for i in range(n_nodes):
        total[:], squares[:], products[:] = 0.0, 0.0, 0.0
        slope = slopes[i]
        for t in range(n_samples):
            real, imaginary = parts[t, 0], parts[t, 1]
            x_re, x_im, weight = real[i], imaginary[i], fixed[i, t]
            for j in range(n_nodes):
                re, im = real[j] - slope[j] * x_re, imaginary[j] - slope[j] * x_im
                power = re * re + im * im
                envelope = np.sqrt(power)
                total[j] += envelope
                squares[j] += power
                products[j] += envelope * weight
        # In single precision the weights miss a sum of zero, and the mean would leak in.
        missed = fixed[i].astype(np.float64).sum() / n_samples
        for j in range(n_nodes):
            spread = squares[j] - total[j] * total[j] / n_samples
            if spread > FLAT * FLAT * n_samples:
                result[i, j] = (products[j] - missed * total[j]) / np.sqrt(spread)
    return result


@njit(cache=True)
def count_for_all(
    fixed: FloatArray,
    by_time: FloatArray,
    scales: FloatArray,
    starts: IntArray,
    observed: FloatArray,
) -> IntArray:
    """How many of a few surrogates reach the observed value of each pair: a matrix product each.

    Parameters
    ----------
    fixed : array, shape (n_nodes, n_parts, n_window)
        The window's `probes`.
    by_time : array, shape (n_samples, n_parts, n_nodes)
        The `carriers`, continued past their end by their beginning.
    scales : array, shape (n_samples, n_nodes)
        One over the centred envelope's norm in the window that starts at each sample.
    starts : array, shape (n_surrogates,)
        Of the shifted windows.
    observed : array, shape (n_nodes, n_nodes)

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        The column's node is the one that is shifted.
    """
    n_nodes, n_parts, length = fixed.shape
    rows = fixed.transpose(0, 2, 1).copy().reshape(n_nodes, length * n_parts)
    counts = np.zeros((n_nodes, n_nodes), np.int32)
    sums = np.empty((n_nodes, n_nodes), np.float32)
    for start in starts:
        np.dot(rows, by_time[start : start + length].reshape(length * n_parts, n_nodes), sums)
        scale = scales[start]
        for i in range(n_nodes):
            if n_parts == 2:
                for j in range(n_nodes):
                    counts[i, j] += np.int32(abs(sums[i, j]) >= observed[i, j])
            else:
                for j in range(n_nodes):
                    counts[i, j] += np.int32(sums[i, j] * scale[j] >= observed[i, j])
    return counts


@njit(cache=True, fastmath={"contract"})
def count_for_links(
    fixed: FloatArray,
    by_node: FloatArray,
    scales: FloatArray,
    drawn: IntArray,
    links: IntArray,
    observed: FloatArray,
    first: int,
) -> IntArray:
    """How many of all the surrogates reach the observed value, for a few links.

    Parameters
    ----------
    fixed : array, shape (n_nodes, n_parts, n_window)
        The window's `probes`.
    by_node : array, shape (n_nodes, n_parts, n_samples)
        The `carriers`, continued past their end by their beginning.
    scales : array, shape (n_nodes, n_samples)
        One over the centred envelope's norm in the window that starts at each sample.
    drawn : array, shape (n_lags,)
        1 for each shifted window from sample `first` on that is a surrogate, else 0.
    links : array, shape (n_links, 2)
        The second node is the one that is shifted.
    observed : array, shape (n_nodes, n_nodes)
    first : int
        The start of the earliest shifted window.

    Returns
    -------
    array, shape (n_links,)
    """
    n_parts, n_lags = fixed.shape[1], len(drawn)
    counts = np.empty(len(links), np.int32)
    sums = np.empty(n_lags, np.float32)
    for link in range(len(links)):
        i, j = links[link]
        sums[:] = 0.0
        for part in range(n_parts):
            _add_correlation(fixed[i, part], by_node[j, part, first:], sums)
        scale, level, count = scales[j, first:], observed[i, j], 0
        for lag in range(n_lags):
            value = abs(sums[lag]) if n_parts == 2 else sums[lag] * scale[lag]
            count += drawn[lag] * (value >= level)
        counts[link] = count
    return counts


@njit(cache=True, fastmath={"contract"})
def _add_correlation(taps: FloatArray, signal: FloatArray, sums: FloatArray) -> None:
    # Four taps to a pass spare three quarters of the loads and stores of the sums.
    whole = len(taps) // 4 * 4
    for t in range(0, whole, 4):
        a, b, c, d, y = taps[t], taps[t + 1], taps[t + 2], taps[t + 3], signal[t:]
        for lag in range(len(sums)):
            sums[lag] += a * y[lag] + b * y[lag + 1] + c * y[lag + 2] + d * y[lag + 3]
    for t in range(whole, len(taps)):
        a, y = taps[t], signal[t:]
        for lag in range(len(sums)):
            sums[lag] += a * y[lag]
