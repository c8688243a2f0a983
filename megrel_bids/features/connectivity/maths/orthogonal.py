"""The orthogonalised correlation of unsmoothed envelopes, for all pairs at once.

With ``c = |Im(y conj(x))|``, the two directions' envelopes are ``c/|x|`` and ``c/|y|``, and each
one's product with its seed's envelope is ``c`` itself. So five sums give both correlations.
The sums of squares could be matrix products, but those take more multiplications than they save.
"""

import numpy as np
from numba import njit

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.features.connectivity.maths.envelopes import EnvelopeRecipe, residual_correlation
from megrel_bids.signals.buffers import aligned_zeros

# Short enough for single-precision sums to stay accurate, and for three nodes to stay in the first
# cache. With a power of two, their rows would compete for the same places in it.
_SAMPLES_AT_ONCE = 576
# These stay in the second cache while all seeds pass by.
_TARGETS_AT_ONCE = 24
# Single precision does not do for fewer samples, where its errors do not average out; nor for an
# envelope with less variance than this share of its power; nor for a residual with less power than
# this share of its signal's.
_LEAST_SAMPLES = 4096
_LEAST_VARIANCE = 0.1
_LEAST_RESIDUAL = 1e-3
# A smaller modulus is no phase to speak of, and its inverse would overflow.
_LEAST_MODULUS = 1e-30

_Numbers = tuple[np.floating, ...]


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
    sums = np.zeros((n_nodes, n_nodes, 5))
    own = np.zeros((2, n_nodes))
    precision = np.float64 if n_samples < _LEAST_SAMPLES else np.float32
    block = aligned_zeros((n_nodes, 3, _SAMPLES_AT_ONCE), precision)
    for first in range(0, n_samples, _SAMPLES_AT_ONCE):
        _load_block(analytic, scales, first, block, own)
        _add_moments(block, min(_SAMPLES_AT_ONCE, n_samples - first), sums)
    upper = np.triu(np.moveaxis(sums, 2, 0), 1) / n_samples
    mean, power, product = upper[[0, 2, 4]] + upper[[1, 3, 4]].swapaxes(1, 2)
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
            block[i, 0, t], block[i, 1, t] = re, im
            block[i, 2, t] = 1 / max(modulus, _LEAST_MODULUS)
            total += modulus
            power += modulus * modulus
        own[0, i] += total
        own[1, i] += power


@njit(cache=True, fastmath={"reassoc", "contract"})
def _add_moments(block: FloatArray, n_samples: int, sums: FloatArray) -> None:
    """Add each pair's five sums to sums (nodes, nodes, 5), above its diagonal.

    Two seeds meet one target at a time. Their ten sums and what feeds them just fill the 16 vector
    registers of AVX2; any more pairs would be kept in memory, which nearly doubles the time.
    """
    zero = block.dtype.type(0)
    for start in range(0, len(block), _TARGETS_AT_ONCE):
        stop = min(start + _TARGETS_AT_ONCE, len(block))
        for i in range(0, stop - 1, 2):
            for j in range(max(start, i + 1), stop):
                first = second = (zero, zero, zero, zero, zero)
                for t in range(n_samples):
                    x0 = block[i, 0, t], block[i, 1, t], block[i, 2, t]
                    x1 = block[i + 1, 0, t], block[i + 1, 1, t], block[i + 1, 2, t]
                    y = block[j, 0, t], block[j, 1, t], block[j, 2, t]
                    first, second = _with_sample(first, x0, y), _with_sample(second, x1, y)
                for k in range(5):
                    sums[i, j, k] += first[k]
                    sums[i + 1, j, k] += second[k]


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
