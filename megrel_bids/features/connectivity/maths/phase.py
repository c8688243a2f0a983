"""Coupling of phases. Each function takes seeds and targets, and returns (seeds, targets).

Passing one array as both halves the work.
"""

import numpy as np
from numba import njit
from scipy.linalg.blas import zherk

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.signals.buffers import aligned_zeros

# A lag in radians under which the sign is that of a rounding error.
_NO_LAG = 1e-12
# The same for a mean over observations, which allows for input in single precision.
_NO_MEAN_LAG = 1e-6
_SAMPLES_AT_ONCE = 1024


def phase_locking(
    seeds: ComplexArray, targets: ComplexArray, epochs: IntArray, imaginary: bool
) -> FloatArray:
    """The phase-locking value: the modulus of the mean of ``exp(iΔφ)`` in an epoch.

    Parameters
    ----------
    seeds, targets : complex array, shape (n_seeds or n_targets, n_samples)
        Analytic signals.
    epochs : array, shape (n_epochs, 2)
        Sample ranges. Their values are averaged, each weighted by its length.
    imaginary : bool
        Whether only the imaginary part of the mean counts, which gives ``iplv``.

    Returns
    -------
    array, shape (n_seeds, n_targets)
        From 0 to 1.
    """
    total = np.zeros((len(seeds), len(targets)))
    same = targets is seeds
    for start, stop in epochs:
        x = _phasors(seeds, start, stop)
        # BLAS reads the transposes, and fills one triangle.
        sums = zherk(1.0, x.T, trans=2).T if same else x @ _phasors(targets, start, stop).conj().T
        total += np.abs(sums.imag if imaginary else sums)
    return (total + np.tril(total, -1).T if same else total) / np.diff(epochs).sum()


def phase_lag_index(seeds: ComplexArray, targets: ComplexArray, epochs: IntArray) -> FloatArray:
    """The phase lag index: the absolute mean of ``sign(sin Δφ)`` in an epoch.

    Parameters
    ----------
    seeds, targets : complex array, shape (n_seeds or n_targets, n_samples)
        Analytic signals.
    epochs : array, shape (n_epochs, 2)
        Sample ranges. Their values are averaged, each weighted by its length.

    Returns
    -------
    array, shape (n_seeds, n_targets)
        From 0 to 1.
    """
    total = np.zeros((len(seeds), len(targets)))
    same = targets is seeds
    for start, stop in epochs:
        signs = np.zeros_like(total)
        for first in range(start, stop, _SAMPLES_AT_ONCE):
            last = min(first + _SAMPLES_AT_ONCE, stop)
            x = _parts(_phasors(seeds, first, last))
            y = x if same else _parts(_phasors(targets, first, last))
            _add_signs(*x, *y, same, signs)
        total += np.abs(signs)
    return (total + total.T if same else total) / np.diff(epochs).sum()


def debiased_wpli(seeds: ComplexArray, targets: ComplexArray) -> FloatArray:
    """The debiased squared weighted phase lag index (Vinck et al., 2011), averaged over bins.

    In a bin it is ``((ΣI)² − ΣI²) / ((Σ|I|)² − ΣI²)``, with ``I`` each observation's imaginary
    cross-spectrum.

    Parameters
    ----------
    seeds, targets : complex array, shape (n_bins, n_seeds or n_targets, n_observations)
        Fourier coefficients, at any scale.

    Returns
    -------
    array, shape (n_seeds, n_targets)
        At most 1, and it can be negative. A bin with no lag at all counts as 0.
    """
    total = np.zeros((seeds.shape[1], targets.shape[1]))
    same = targets is seeds
    x = aligned_zeros((2, *seeds.shape[1:]), np.float64)
    y = x if same else aligned_zeros((2, *targets.shape[1:]), np.float64)
    for index in range(len(seeds)):
        _load_scaled(seeds[index], x)
        if not same:
            _load_scaled(targets[index], y)
        _add_debiased_wpli(x[0], x[1], y[0], y[1], same, total)
    return (total + total.T if same else total) / len(seeds)


@njit(cache=True, error_model="numpy")
def _phasors(analytic: ComplexArray, start: int, stop: int) -> ComplexArray:
    """These samples over their moduli. Each row is of a size near 1, and 0 stays 0."""
    phasors = np.empty((len(analytic), stop - start), np.complex128)
    for i in range(len(analytic)):
        row = analytic[i, start:stop]
        for t in range(len(row)):
            square = row[t].real * row[t].real + row[t].imag * row[t].imag
            scale = 1 / np.sqrt(square) if square > 0 else 0.0
            phasors[i, t] = complex(row[t].real * scale, row[t].imag * scale)
    return phasors


def _parts(values: ComplexArray) -> FloatArray:
    """Real and imaginary parts (2, nodes, samples or more), filled up with zeros."""
    parts = aligned_zeros((2, *values.shape), np.float64)
    parts[0, :, : values.shape[1]], parts[1, :, : values.shape[1]] = values.real, values.imag
    return parts


@njit(cache=True, fastmath={"reassoc"})
def _load_scaled(values: ComplexArray, parts: FloatArray) -> None:
    """Write real and imaginary parts to parts (2, nodes, n or more), each node at a size near 1."""
    n = values.shape[1]
    for i in range(len(values)):
        size = 0.0
        for t in range(n):
            size += abs(values[i, t].real) + abs(values[i, t].imag)
        scale = n / size if size > 0 else 0.0
        for t in range(n):
            parts[0, i, t], parts[1, i, t] = scale * values[i, t].real, scale * values[i, t].imag


@njit(cache=True, fastmath={"reassoc", "contract"})
def _add_signs(
    x_re: FloatArray,
    x_im: FloatArray,
    y_re: FloatArray,
    y_im: FloatArray,
    upper_only: bool,
    signs: FloatArray,
) -> None:
    for i in range(len(x_re)):
        for j in range(i + 1 if upper_only else 0, len(y_re)):
            count = np.int64(0)
            for t in range(x_re.shape[1]):
                lag = x_im[i, t] * y_re[j, t] - x_re[i, t] * y_im[j, t]
                count += np.int64(lag > _NO_LAG) - np.int64(lag < -_NO_LAG)
            signs[i, j] += count


@njit(cache=True, fastmath={"reassoc", "contract"})
def _add_debiased_wpli(
    x_re: FloatArray,
    x_im: FloatArray,
    y_re: FloatArray,
    y_im: FloatArray,
    upper_only: bool,
    total: FloatArray,
) -> None:
    n_observations = x_re.shape[1]
    for i in range(len(x_re)):
        for j in range(i + 1 if upper_only else 0, len(y_re)):
            signed = unsigned = squared = 0.0
            for t in range(n_observations):
                lag = x_im[i, t] * y_re[j, t] - x_re[i, t] * y_im[j, t]
                signed += lag
                unsigned += abs(lag)
                squared += lag * lag
            denominator = unsigned * unsigned - squared
            if unsigned > _NO_MEAN_LAG * n_observations and denominator > _NO_LAG * squared:
                total[i, j] += (signed * signed - squared) / denominator
