"""Orthogonalised envelope means from hundreds of seeds to a whole grid of sources.

That is 10¹¹ residuals for five minutes of data. So the targets exist only for one window and one
block at a time, in single precision, and a window's means go straight into running sums.
"""

import numpy as np
from numba import njit

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.features.connectivity.maths.envelopes import EnvelopeRecipe
from megrel_bids.signals.buffers import aligned_zeros

_TARGETS_AT_ONCE = 512
_SAMPLES_AT_ONCE = 4
# A residual under this share of its target is rounding error: the target is a copy of the seed.
_NOTHING_LEFT = 2e-5
# An envelope that varies by less than this share of its mean is constant.
_CONSTANT = 1e-5


def orthogonal_window_correlation(
    analytic: ComplexArray, seeds: ComplexArray, target_weights: FloatArray, recipe: EnvelopeRecipe
) -> FloatArray:
    """What `residual_correlation` gives when it removes the seed at each sample.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    seeds : complex array, shape (n_seeds, n_samples)
        Each row is of a size near 1, or is zero.
    target_weights : array, shape (n_targets, n_nodes)
        What turns `analytic` into the targets. A row of zeros, or with NaN, gives NaN.
    recipe : EnvelopeRecipe
        Its points must be the plain means of its bins.

    Returns
    -------
    array, shape (n_seeds, n_targets)
        0 for a target that is a copy of the seed.
    """
    bins, n_seeds = recipe.smoother.bins, len(seeds)
    if n_seeds % 2:
        seeds = np.concatenate([seeds, seeds[-1:]])
    points = np.ascontiguousarray(recipe.standardised(seeds))
    phases = _in_windows(seeds / np.maximum(np.abs(seeds), np.finfo(float).tiny), bins)
    phases /= np.diff(bins).reshape(-1, 1, 1, 1)
    nodes, weights = _of_unit_size(analytic, target_weights)
    windows = _in_windows(nodes, bins).reshape(len(bins), -1, len(nodes))

    result = np.empty((len(seeds), len(weights)))
    targets = aligned_zeros((windows.shape[1], _TARGETS_AT_ONCE), np.float32)
    means = aligned_zeros((2, _TARGETS_AT_ONCE), np.float32)
    for first in range(0, len(weights), _TARGETS_AT_ONCE):
        own = weights[first : first + _TARGETS_AT_ONCE]
        block = np.zeros((len(nodes), _TARGETS_AT_ONCE), np.float32)
        block[:, : len(own)] = own.T
        sums = aligned_zeros((len(seeds), 3, _TARGETS_AT_ONCE), np.float64)
        for window, phase, point in zip(windows, phases, points, strict=True):
            np.matmul(window, block, out=targets)
            _add_window(targets, phase, point, means, sums)
        result[:, first : first + len(own)] = _correlations(sums, len(bins))[:, : len(own)]
    return np.where(weights.any(axis=1), result[:n_seeds], np.nan)


def _of_unit_size(analytic: ComplexArray, weights: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """Uncorrelated nodes of unit power, and the weights that give targets of unit power from them.

    Spatial filters cancel strong fields, which would cost single precision its digits.
    """
    parts = np.nan_to_num(analytic).view(np.float64)
    powers, axes = np.linalg.eigh(parts @ parts.T / analytic.shape[1])
    sizes = np.sqrt(np.maximum(powers, max(1e-16 * powers[-1], np.finfo(float).tiny)))
    weights = weights @ (axes * sizes)
    norms = np.linalg.norm(weights, axis=1, keepdims=True)
    weights = np.divide(weights, norms, out=np.zeros_like(weights), where=norms > 0)
    return ((axes / sizes).T @ parts).view(np.complex128), weights


def _in_windows(signals: ComplexArray, bins: IntArray) -> FloatArray:
    """Shape (windows, samples, real and imaginary, nodes); zeros fill each window up."""
    length = -(-int(np.diff(bins).max()) // _SAMPLES_AT_ONCE) * _SAMPLES_AT_ONCE
    windows = np.zeros((len(bins), length, 2, len(signals)), np.float32)
    for window, (start, stop) in zip(windows, bins, strict=True):
        window[: stop - start, 0] = signals[:, start:stop].real.T
        window[: stop - start, 1] = signals[:, start:stop].imag.T
    return windows


def _correlations(sums: FloatArray, n_points: int) -> FloatArray:
    totals, squares, products = sums.swapaxes(0, 1)
    spread = squares - totals**2 / n_points
    result = products / np.sqrt(np.where(spread > _CONSTANT**2 * squares, spread, np.nan))
    return np.where(totals < _NOTHING_LEFT * n_points, 0.0, result)


@njit(cache=True, fastmath={"contract"})
def _add_window(
    y: FloatArray, phases: FloatArray, points: FloatArray, means: FloatArray, sums: FloatArray
) -> None:
    """Add to sums (seeds, 3, targets) the residuals' means, their squares, and times the seeds'.

    The rows of y are each sample's real and imaginary part in turn. Two seeds and four samples
    are taken at once, so that the loop is bound by arithmetic and not by memory.
    """
    for i in range(0, len(points), 2):
        means[:] = 0
        for t in range(0, len(phases), _SAMPLES_AT_ONCE):
            one, other = _four_phases(phases, t, i), _four_phases(phases, t, i + 1)
            k = 2 * t
            for j in range(_TARGETS_AT_ONCE):
                re = y[k, j], y[k + 2, j], y[k + 4, j], y[k + 6, j]
                im = y[k + 1, j], y[k + 3, j], y[k + 5, j], y[k + 7, j]
                means[0, j] += _residuals(re, im, one)
                means[1, j] += _residuals(re, im, other)
        for side in range(2):
            own, point = sums[i + side], points[i + side]
            for j in range(_TARGETS_AT_ONCE):
                mean = np.float64(means[side, j])
                own[0, j] += mean
                own[1, j] += mean * mean
                own[2, j] += mean * point


_Four = tuple[np.float32, np.float32, np.float32, np.float32]


@njit(cache=True, inline="always")
def _four_phases(p: FloatArray, t: int, i: int) -> tuple[_Four, _Four]:
    cosines = p[t, 0, i], p[t + 1, 0, i], p[t + 2, 0, i], p[t + 3, 0, i]
    return cosines, (p[t, 1, i], p[t + 1, 1, i], p[t + 2, 1, i], p[t + 3, 1, i])


@njit(cache=True, inline="always", fastmath={"contract"})
def _residuals(re: _Four, im: _Four, phases: tuple[_Four, _Four]) -> np.float32:
    cos, sin = phases
    early = abs(im[0] * cos[0] - re[0] * sin[0]) + abs(im[1] * cos[1] - re[1] * sin[1])
    return early + (abs(im[2] * cos[2] - re[2] * sin[2]) + abs(im[3] * cos[3] - re[3] * sin[3]))
