"""Compiled loops that test many overlapping windows at once.

Whatever a window needs is a sum over its samples, and so the difference of two running sums. One
pass over a piece of the data then serves every start and every length in it. Surrogates go in
blocks, whose members lie side by side in memory.

`bounds` (n_windows, 2) holds each window's first sample and its end, counted from the piece's.
"""

import numpy as np
from numba import njit

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.features.dynamics.maths.window_kernels import FLAT

BLOCK = 32
_FAST = {"contract", "reassoc", "nsz", "nnan"}


@njit(cache=True, error_model="numpy")
def window_moments(envelopes: FloatArray, bounds: IntArray) -> FloatArray:
    """The mean and the spread of each envelope in each window.

    Parameters
    ----------
    envelopes : array, shape (n_nodes, n_samples)
    bounds : array, shape (n_windows, 2)

    Returns
    -------
    array, shape (n_nodes, n_windows, 2)
        The mean, and one over the centred norm, or 0 if the envelope is flat.
    """
    moments = np.zeros((len(envelopes), len(bounds), 2))
    sums = np.zeros((envelopes.shape[1] + 1, 2))
    for node, row in enumerate(envelopes):
        for t in range(len(row)):
            value = np.float64(row[t])
            sums[t + 1, 0], sums[t + 1, 1] = sums[t, 0] + value, sums[t, 1] + value * value
        for w in range(len(bounds)):
            first, end = bounds[w, 0], bounds[w, 1]
            total, n = sums[end, 0] - sums[first, 0], end - first
            spread = sums[end, 1] - sums[first, 1] - total * total / n
            moments[node, w, 0] = total / n
            if spread > FLAT * FLAT * n:
                moments[node, w, 1] = 1 / np.sqrt(spread)
    return moments


@njit(cache=True, error_model="numpy")
def observe_iplv(piece: FloatArray, links: IntArray, bounds: IntArray, out: FloatArray) -> None:
    """Take ``iplv`` of each link in each window.

    Parameters
    ----------
    piece : array, shape (n_nodes, 2, n_samples)
        The real and imaginary parts of unit phasors.
    links : array, shape (n_links, 2)
    bounds : array, shape (n_windows, 2)
    out : array, shape (n_links, n_windows)
        Gets the result.
    """
    sums = np.zeros(piece.shape[2] + 1)
    shares = 1 / (bounds[:, 1] - bounds[:, 0])
    for link in range(len(links)):
        x, y, row = piece[links[link, 0]], piece[links[link, 1]], out[link]
        for t in range(piece.shape[2]):
            sums[t + 1] = sums[t] + (x[1, t] * y[0, t] - x[0, t] * y[1, t])
        for w in range(len(bounds)):
            row[w] = abs(sums[bounds[w, 1]] - sums[bounds[w, 0]]) * shares[w]


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def observe_lcaec(
    signals: ComplexArray,
    piece: FloatArray,
    slopes: FloatArray,
    moments: FloatArray,
    links: IntArray,
    bounds: IntArray,
    out: FloatArray,
) -> None:
    """Take ``lcaec`` of each link in each window, as the mean of its two directions.

    Parameters
    ----------
    signals : complex array, shape (n_nodes, n_samples)
        From `normalised`.
    piece : array, shape (n_nodes, 1, n_samples)
        Their `carriers`.
    slopes : array, shape (n_nodes, n_nodes)
        From `leakage_slopes`.
    moments : array, shape (n_nodes, n_windows, 2)
        The `window_moments` of `piece`.
    links : array, shape (n_links, 2)
    bounds : array, shape (n_windows, 2)
    out : array, shape (n_links, n_windows)
        Gets the result.
    """
    sums = np.zeros((signals.shape[1] + 1, 3))
    shares = 1 / (bounds[:, 1] - bounds[:, 0])
    covariances, spreads = np.empty(len(bounds), np.float32), np.empty(len(bounds), np.float32)
    for link in range(len(links)):
        row = out[link]
        row[:] = 0.0
        for side in range(2):
            seed, target = links[link, side], links[link, 1 - side]
            for t in range(signals.shape[1]):
                rest = signals[target, t] - slopes[seed, target] * signals[seed, t]
                power = rest.real * rest.real + rest.imag * rest.imag
                envelope = np.sqrt(power)
                sums[t + 1, 0] = sums[t, 0] + envelope
                sums[t + 1, 1] = sums[t, 1] + power
                sums[t + 1, 2] = sums[t, 2] + envelope * piece[seed, 0, t]
            own = moments[seed]
            for w in range(len(bounds)):
                first, end = bounds[w, 0], bounds[w, 1]
                total = sums[end, 0] - sums[first, 0]
                spread = sums[end, 1] - sums[first, 1] - total * total * shares[w]
                covariance = (sums[end, 2] - sums[first, 2] - own[w, 0] * total) * own[w, 1]
                varies = spread * shares[w] > FLAT * FLAT
                covariances[w] = covariance / 2 if varies else 0.0
                spreads[w] = spread if varies else 1.0
            for w in range(len(bounds)):
                row[w] += covariances[w] / np.sqrt(spreads[w])


@njit(cache=True)
def _shift(node: FloatArray, starts: IntArray, shifted: FloatArray) -> None:
    """Fill `shifted` (n_parts, n_samples, BLOCK) with the node's pieces from `starts`."""
    for lane in range(len(starts)):
        for part in range(len(shifted)):
            source = node[part, starts[lane] :]
            for t in range(shifted.shape[1]):
                shifted[part, t, lane] = source[t]


@njit(cache=True, fastmath=_FAST, inline="always")
def _run_products(x: FloatArray, shifted: FloatArray, sums: FloatArray) -> None:
    """The running sums (n_samples + 1, BLOCK) of a seed's products with the shifted target."""
    if len(x) == 2:
        for t in range(x.shape[1]):
            real, imaginary = x[0, t], x[1, t]
            for lane in range(sums.shape[1]):
                product = imaginary * shifted[0, t, lane] - real * shifted[1, t, lane]
                sums[t + 1, lane] = sums[t, lane] + product
    else:
        for t in range(x.shape[1]):
            value = x[0, t]
            for lane in range(sums.shape[1]):
                sums[t + 1, lane] = sums[t, lane] + value * shifted[0, t, lane]


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def count_surrogates(
    piece: FloatArray,
    whole: FloatArray,
    starts: IntArray,
    links: IntArray,
    bounds: IntArray,
    moments: FloatArray,
    observed: FloatArray,
    limits: IntArray,
    counts: IntArray,
) -> None:
    """Add to `counts` the surrogates that reach `observed`, until a window's limit is passed.

    Parameters
    ----------
    piece : array, shape (n_nodes, n_parts, n_samples)
        The carriers, in the precision that the sums need.
    whole : array, shape (n_nodes, n_parts, n_all)
        The same of the whole recording, continued past its end by its beginning.
    starts : array, shape (n_surrogates,)
        Of the shifted pieces.
    links : array, shape (n_links, 2)
        In the order of their second node, which is the one that is shifted.
    bounds : array, shape (n_windows, 2)
    moments : array, shape (n_nodes, n_windows, 2)
        From `window_moments`. Not read for ``iplv``.
    observed, counts : array, shape (n_links, n_windows)
    limits : array, shape (n_windows,)
        The highest count that may still pass.
    """
    n_nodes, n_parts, n_samples = piece.shape
    # A width that the compiler cannot foresee makes it vectorise the loops, not unroll them.
    width = max(BLOCK, -n_samples)
    shifted = np.zeros((n_parts, n_samples, width), piece.dtype)
    sums = np.zeros((3, n_samples + 1, width), piece.dtype)
    ones = np.ones((1, n_samples), piece.dtype)
    alive, n_alive = np.empty((n_nodes, len(bounds)), np.uint32), np.zeros(n_nodes, np.int64)
    edges = np.searchsorted(links[:, 1].copy(), np.arange(n_nodes + 1))
    for target in range(n_nodes):
        own = range(edges[target], edges[target + 1])
        for link in own:
            seed = links[link, 0]
            n_alive[seed] = _list_alive(counts[link], limits, alive[seed])
        for first in range(0, len(starts) if len(own) else 0, BLOCK):
            block = starts[first : first + BLOCK]
            _shift(whole[target], block, shifted)
            if n_parts == 1:
                _run_products(ones, shifted, sums[1])
                _run_products(ones, shifted * shifted, sums[2])
            for link in own:
                seed = links[link, 0]
                windows, tally = alive[seed, : n_alive[seed]], counts[link]
                if not len(windows):
                    continue
                _run_products(piece[seed], shifted, sums[0])
                if n_parts == 2:
                    _count_iplv(sums[0], len(block), windows, bounds, observed[link], tally)
                else:
                    level = observed[link]
                    _count_lcaec(sums, len(block), windows, bounds, moments[seed], level, tally)
                n_alive[seed] = 0
                for w in windows:
                    alive[seed, n_alive[seed]] = w
                    n_alive[seed] += tally[w] <= limits[w]


@njit(cache=True)
def _list_alive(counts: IntArray, limits: IntArray, alive: IntArray) -> int:
    found = 0
    for w in range(len(counts)):
        alive[found] = w
        found += counts[w] <= limits[w]
    return found


@njit(cache=True, fastmath=_FAST)
def _count_iplv(
    sums: FloatArray,
    lanes: int,
    windows: IntArray,
    bounds: IntArray,
    observed: FloatArray,
    counts: IntArray,
) -> None:
    for w in windows:
        first, end = bounds[w, 0], bounds[w, 1]
        level, count = observed[w] * np.float32(end - first), np.int32(0)
        for lane in range(lanes):
            count = np.int32(count + np.int32(abs(sums[end, lane] - sums[first, lane]) >= level))
        counts[w] += count


@njit(cache=True, fastmath=_FAST, error_model="numpy")
def _count_lcaec(
    sums: FloatArray,
    lanes: int,
    windows: IntArray,
    bounds: IntArray,
    moments: FloatArray,
    observed: FloatArray,
    counts: IntArray,
) -> None:
    """Signed squares are compared, which spares a root for each surrogate."""
    for w in windows:
        first, end = bounds[w, 0], bounds[w, 1]
        share, mean, scale = 1 / (end - first), moments[w, 0], moments[w, 1]
        level, count = np.float64(observed[w]) * abs(observed[w]), 0
        for lane in range(lanes):
            total = sums[1, end, lane] - sums[1, first, lane]
            spread = sums[2, end, lane] - sums[2, first, lane] - total * total * share
            product = (sums[0, end, lane] - sums[0, first, lane] - mean * total) * scale
            count += product * abs(product) >= level * spread
        counts[w] += count


@njit(cache=True)
def count_limits(counts: IntArray, needed: IntArray) -> IntArray:
    """The highest count that passes in each window.

    Parameters
    ----------
    counts : array, shape (n_links, n_windows)
    needed : 1-D array
        From `SurrogateTest.links_needed`.

    Returns
    -------
    array, shape (n_windows,)
        The highest ``c`` that ``needed[c]`` links do not exceed, or −1.
    """
    tally = np.zeros((len(needed) + 1, counts.shape[1]), np.int32)
    for row in counts:
        for w in range(len(row)):
            tally[min(row[w], len(needed)), w] += 1
    limits, so_far = np.full(counts.shape[1], -1, np.int32), np.zeros(counts.shape[1], np.int32)
    for count in range(len(needed)):
        so_far += tally[count]
        limits[so_far >= needed[count]] = count
    return limits
