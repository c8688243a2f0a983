"""A spectrum as a power law with Gaussian peaks (Donoghue et al., 2020).

The steps are those of fooof in its `fixed` mode, for many spectra at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import polygamma

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.features.power.maths.peak_kernels import fit_peaks

_ROUNDING = 1e-12
_NOISE_POINTS, _NOISE_ROUNDS = 40, 30


@dataclass(frozen=True)
class SpectralModel:
    """Fits of the common logarithm of power. A spectrum that could not be fitted is all NaN.

    Attributes
    ----------
    offset, exponent : array, shape (n_spectra,)
        The aperiodic part is ``offset − exponent · log10(f)``.
    centres, powers : array, shape (n_spectra, most_peaks)
        Each peak's frequency, and the height of the model over its aperiodic part there. NaN
        fills the rows.
    curves : array, shape (n_spectra, n_bins)
        The whole model.
    r_squared, error : array, shape (n_spectra,)
        The squared correlation of model and spectrum, and the root mean square of their difference.
    """

    offset: FloatArray
    exponent: FloatArray
    centres: FloatArray
    powers: FloatArray
    curves: FloatArray
    r_squared: FloatArray
    error: FloatArray

    def highest_peak(self, low: float, high: float, least: float) -> tuple[FloatArray, FloatArray]:
        """Each spectrum's highest peak in a range.

        Parameters
        ----------
        low, high : float
            In Hz, both ends included.
        least : float
            The power that a peak must exceed.

        Returns
        -------
        frequency, power : array, shape (n_spectra,)
            NaN where there is none.
        """
        counts = (self.centres >= low) & (self.centres <= high) & (self.powers > least)
        best = np.arange(len(counts)), np.where(counts, self.powers, -np.inf).argmax(axis=1)
        frequency, power = np.where(counts[best], [self.centres[best], self.powers[best]], np.nan)
        return frequency, power


def fit_spectra(
    psd: FloatArray,
    frequencies: FloatArray,
    widths: tuple[float, float],
    most_peaks: int,
    least_height: float,
    threshold: float,
) -> SpectralModel:
    """Fit the model over all of `frequencies`.

    Parameters
    ----------
    psd : array, shape (n_spectra, n_bins)
        Densities in any unit. A row with a value that is not positive and finite is not fitted.
    frequencies : array, shape (n_bins,)
        Evenly spaced and above 0, in Hz.
    widths : tuple of float
        fooof's `peak_width_limits`: of twice a peak's standard deviation, in Hz.
    most_peaks : int
        Its `max_n_peaks`.
    least_height, threshold : float
        Its `min_peak_height` and `peak_threshold`.

    Returns
    -------
    SpectralModel
    """
    usable = np.asarray((np.isfinite(psd) & (psd > 0)).all(axis=1))
    power, decades = np.log10(psd[usable], dtype=float), np.log10(frequencies)
    # Peaks only add, so a second line through the points under the first misses them.
    under = power <= _line(*_fit_line(decades, power), decades) + _ROUNDING
    under[under.sum(axis=1) < 2] = True
    flat = np.ascontiguousarray(power - _line(*_fit_line(decades, power, under), decades))

    peaks = np.full((len(power), most_peaks, 3), np.nan)
    spreads, bins = (widths[0] / 2, widths[1] / 2), np.array(frequencies, float)
    fit_peaks(bins, flat, spreads, max(float(least_height), _ROUNDING), float(threshold), peaks)
    centres, heights, spread = peaks.transpose(2, 0, 1)[..., np.newaxis]
    periodic = np.nansum(heights * np.exp(-0.5 * ((bins - centres) / spread) ** 2), axis=1)
    nearest = np.nan_to_num(np.abs(bins - centres)).argmin(axis=2)
    powers = np.where(np.isnan(peaks[..., 0]), np.nan, np.take_along_axis(periodic, nearest, 1))

    offset, exponent = _fit_line(decades, power - periodic)
    curves = _line(offset, exponent, decades) + periodic
    one, other = (each - each.mean(axis=1, keepdims=True) for each in (power, curves))
    with np.errstate(invalid="ignore", divide="ignore"):
        r_squared = np.vecdot(one, other) ** 2 / np.vecdot(one, one) / np.vecdot(other, other)
    error = np.sqrt(np.mean((power - curves) ** 2, axis=1))
    parts = offset, exponent, peaks[..., 0], powers, curves, r_squared, error
    return SpectralModel(*(_among_all(part, usable) for part in parts))


def chance_spread(averages: float) -> float:
    """The standard deviation that chance gives the common logarithm of a density.

    Parameters
    ----------
    averages : float
        The number of independent periodograms in its mean.

    Returns
    -------
    float
    """
    return float(np.sqrt(polygamma(1, averages)) / np.log(10))


def without_noise(
    whole: FloatArray, noise: FloatArray, band: tuple[float, float]
) -> tuple[FloatArray, FloatArray]:
    """The power law that, with the noise's added, would be fitted as the recording's.

    Parameters
    ----------
    whole, noise : array, shape (2, ...)
        The offsets and the exponents of recordings, and of their noise alone.
    band : tuple of float
        The range of the fits, in Hz.

    Returns
    -------
    signal : array, shape (2, ...)
        Its offsets and exponents. They mean little where `share` is over a half.
    share : array, shape (...)
        The noise's share of the aperiodic power, as a mean over the range.
    """
    # The middles of a few wide bins weigh the range as the many narrow ones of the fits do.
    decades = np.log10(np.linspace(*band, 2 * _NOISE_POINTS + 1)[1::2])
    noise_curve = _line(noise[0], noise[1], decades)
    signal = np.array(whole, float)
    # Subtracting the two lines would fail where they cross: their sum is no line.
    for _ in range(_NOISE_ROUNDS):
        curve = _line(signal[0], signal[1], decades)
        total = curve + np.log10(1 + 10 ** np.minimum(noise_curve - curve, 100))
        signal += whole - np.array(_fit_line(decades, total))
    share = 10 ** np.minimum(noise_curve - _line(whole[0], whole[1], decades), 0)
    return signal, share.mean(axis=-1)


def _fit_line(
    decades: FloatArray, power: FloatArray, used: BoolArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """The offset and the exponent of each row, by least squares over the `used` bins."""
    weights = np.ones(len(decades)) if used is None else used.astype(float)
    weights /= weights.sum(axis=-1, keepdims=True)
    middle, level = weights @ decades, np.vecdot(weights, power)
    away = decades - middle[..., np.newaxis]
    exponent = -np.vecdot(weights * away, power) / np.vecdot(weights * away, away)
    return level + exponent * middle, exponent


def _line(offset: FloatArray, exponent: FloatArray, decades: FloatArray) -> FloatArray:
    return offset[..., np.newaxis] - exponent[..., np.newaxis] * decades


def _among_all(values: FloatArray, usable: BoolArray) -> FloatArray:
    placed = np.full((len(usable), *values.shape[1:]), np.nan)
    placed[usable] = values
    return placed
