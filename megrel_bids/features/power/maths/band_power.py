"""The measures of power that come from a spectral density."""

from collections.abc import Iterable, Sequence

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.signals.fourier import band_bins


def absolute(psd: FloatArray, frequencies: FloatArray, low: float, high: float) -> FloatArray:
    """The mean density in a band.

    Parameters
    ----------
    psd : array, shape (..., n_frequencies)
    frequencies : array, shape (n_frequencies,)
        Evenly spaced, in Hz.
    low, high : float
        The band in Hz: ``low <= f < high``.

    Returns
    -------
    array, shape (...)
        In the unit of `psd`. NaN if the band holds no bin.
    """
    inside = band_bins(frequencies, low, high)
    return _ratio(psd[..., inside].sum(axis=-1), np.count_nonzero(inside))


def relative(
    psd: FloatArray,
    frequencies: FloatArray,
    low: float,
    high: float,
    bands: Iterable[Sequence[float]],
) -> FloatArray:
    """A band's share of the power in all bands.

    Parameters
    ----------
    psd : array, shape (..., n_frequencies)
    frequencies : array, shape (n_frequencies,)
        Evenly spaced, in Hz.
    low, high : float
        The band in Hz: ``low <= f < high``.
    bands : iterable of (low, high)
        What makes the whole, in Hz. A bin that several of them hold counts once.

    Returns
    -------
    array, shape (...)
        NaN if the band holds no bin, or there is no power at all.
    """
    anywhere = np.any([band_bins(frequencies, start, stop) for start, stop in bands], axis=0)
    n_bins = np.count_nonzero(band_bins(frequencies, low, high))
    return _ratio(absolute(psd, frequencies, low, high) * n_bins, psd[..., anywhere].sum(axis=-1))


def alpha_frequency(
    psd: FloatArray, frequencies: FloatArray, low: float, high: float
) -> FloatArray:
    """The centre of gravity of a density: ``Σ f·psd / Σ psd`` (Martín-Buro et al., 2016).

    Parameters
    ----------
    psd : array, shape (..., n_frequencies)
    frequencies : array, shape (n_frequencies,)
        Evenly spaced, in Hz.
    low, high : float
        The range in Hz, both ends included.

    Returns
    -------
    array, shape (...)
        In Hz. NaN if the range holds no power.
    """
    inside = band_bins(frequencies, low, high, closed=True)
    return _ratio(psd[..., inside] @ frequencies[inside], psd[..., inside].sum(axis=-1))


def _ratio(numerator: FloatArray, denominator: FloatArray | np.integer | int) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.divide(numerator, denominator)
