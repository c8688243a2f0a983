"""The orthogonalised correlation of unsmoothed envelopes, for all pairs at once.

With ``c = |Im(y conj(x))|``, the two directions' envelopes are ``c/|x|`` and ``c/|y|``, and each
one's product with its seed's envelope is ``c`` itself. So five sums give both correlations.
"""

import numpy as np
from numba import njit

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.features.connectivity.maths.envelopes import EnvelopeRecipe, residual_correlation
from megrel_bids.signals.buffers import aligned_zeros

# Short enough for single-precision sums to stay accurate, and for a block to stay in the cache.
_SAMPLES_AT_ONCE = 512
# Single precision does not do for an envelope with less variance than this share of its power,
# nor for a residual with less power than this share of its signal's.
_LEAST_VARIANCE = 0.1
_LEAST_RESIDUAL = 1e-3
# A smaller modulus is no phase to speak of, and its inverse would overflow.
_LEAST_MODULUS = 1e-30

_Numbers = tuple[np.float32, ...]


def orthogonal_correlation(
    analytic: ComplexArray, scales: FloatArray, recipe: EnvelopeRecipe
) -> FloatArray | None:
    """What `residual_correlation` gives for a plain recipe, removing the seed at each sample.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    scales : array, shape (n_nodes,)
        The factor that brings each row to a size near 1, or 0 for a row to leave out.
    recipe : EnvelopeRecipe
        It must be `plain`.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        Seeds by targets, so not symmetric. The diagonal and the nodes left out mean nothing.
    """
    if not recipe.plain:
        return None
    n_nodes, n_samples = analytic.shape
    n_even = n_nodes + n_nodes % 2
    sums = np.zeros((3, n_even, n_even))
    own = np.zeros((2, n_nodes))
    block = aligned_zeros((3, n_even, _SAMPLES_AT_ONCE), np.float32)
    for first in range(0, n_samples, _SAMPLES_AT_ONCE):
        _load_block(analytic, scales, first, block, own)
        _add_moments(block[0], block[1], block[2], sums)
    mean, power, product = sums[:, :n_nodes, :n_nodes] / n_samples
    seed_mean, seed_power = own[:, :, np.newaxis] / n_samples
    variance, seed_variance = power - mean**2, seed_power - seed_mean**2
    with np.errstate(invalid="ignore", divide="ignore"):
        result = (product - mean * seed_mean) / np.sqrt(variance * seed_variance)

    delicate = (variance < _LEAST_VARIANCE * power) | (power < _LEAST_RESIDUAL * seed_power.T)
    delicate |= seed_variance < _LEAST_VARIANCE * seed_power
    delicate &= (seed_power > 0) & (seed_power.T > 0) & ~np.eye(n_nodes, dtype=bool)
    if delicate.any():
        seeds, targets = np.flatnonzero(delicate.any(axis=1)), np.flatnonzero(delicate.any(axis=0))
        x, y = (analytic[rows] * scales[rows, np.newaxis] for rows in (seeds, targets))
        result[np.ix_(seeds, targets)] = residual_correlation(x, y, recipe, each_sample=True)
    return result


@njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def _load_block(
    analytic: ComplexArray, scales: FloatArray, first: int, block: FloatArray, own: FloatArray
) -> None:
    """Fill block with real parts, imaginary parts and inverse moduli; sum the moduli in own."""
    for i in range(len(analytic)):
        scale = scales[i]
        if scale == 0:
            continue
        row = analytic[i, first : first + _SAMPLES_AT_ONCE]
        total = power = 0.0
        for t in range(len(row)):
            re, im = row[t].real * scale, row[t].imag * scale
            modulus = np.sqrt(re * re + im * im)
            block[0, i, t], block[1, i, t] = re, im
            block[2, i, t] = 1 / max(modulus, _LEAST_MODULUS)
            total += modulus
            power += modulus * modulus
        for t in range(len(row), _SAMPLES_AT_ONCE):
            block[0, i, t] = block[1, i, t] = block[2, i, t] = 0.0
        own[0, i] += total
        own[1, i] += power


@njit(cache=True, fastmath={"reassoc", "contract"})
def _add_moments(re: FloatArray, im: FloatArray, inverse: FloatArray, sums: FloatArray) -> None:
    """Add to sums (3, seeds, targets) the residuals, their squares and products with the seed.

    Nodes are taken two by two, so that each value that is loaded serves two pairs.
    """
    zero = np.float32(0)
    for i in range(0, len(re), 2):
        for j in range(i, len(re), 2):
            a = b = c = d = (zero, zero, zero, zero, zero)
            for t in range(re.shape[1]):
                x0 = re[i, t], im[i, t], inverse[i, t]
                x1 = re[i + 1, t], im[i + 1, t], inverse[i + 1, t]
                y0 = re[j, t], im[j, t], inverse[j, t]
                y1 = re[j + 1, t], im[j + 1, t], inverse[j + 1, t]
                a, b = _with_sample(a, x0, y0), _with_sample(b, x0, y1)
                c, d = _with_sample(c, x1, y0), _with_sample(d, x1, y1)
            _store(sums, i, j + 1, b)
            if j > i:
                _store(sums, i, j, a)
                _store(sums, i + 1, j, c)
                _store(sums, i + 1, j + 1, d)


@njit(cache=True, fastmath={"reassoc", "contract"})
def _with_sample(moments: _Numbers, x: _Numbers, y: _Numbers) -> _Numbers:
    """A pair's five sums after one more sample; x and y are (real, imaginary, 1/modulus)."""
    cross = abs(y[1] * x[0] - y[0] * x[1])
    left_by_x, left_by_y = cross * x[2], cross * y[2]
    return (
        moments[0] + left_by_x,
        moments[1] + left_by_y,
        moments[2] + left_by_x * left_by_x,
        moments[3] + left_by_y * left_by_y,
        moments[4] + cross,
    )


@njit(cache=True)
def _store(sums: FloatArray, i: int, j: int, moments: _Numbers) -> None:
    sums[0, i, j] += moments[0]
    sums[0, j, i] += moments[1]
    sums[1, i, j] += moments[2]
    sums[1, j, i] += moments[3]
    sums[2, i, j] += moments[4]
    sums[2, j, i] += moments[4]
