"""Fourier transforms of clean spans and of epochs, and the bins of a band."""

import numpy as np
from numba import njit
from scipy import fft
from scipy.linalg import eigh_tridiagonal

from megrel_bids.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from megrel_bids.signals.rows import Rows

# A padded span is a multiple of this long, so that one transform serves each divisor as a step.
LENGTH_UNIT = 240
_PAD_SECONDS = 4.0
_ROWS_AT_ONCE = 8
# Tapering and transforming are quickest on pieces that stay in the processor's cache.
_CACHED_VALUES = 2**16
_EDGE_TOLERANCE_BINS = 0.1


def band_bins(frequencies: FloatArray, low: float, high: float, closed: bool = False) -> BoolArray:
    """Mark the bins of a band.

    An epoch is a whole number of samples, so at 300.3 Hz the bin that stands for 8 Hz may lie at
    7.995 Hz. A bin within a tenth of the spacing of an edge counts as lying on it.

    Parameters
    ----------
    frequencies : array, shape (n_bins,)
        Evenly spaced, in Hz.
    low, high : float
        The band in Hz: ``low <= f < high``.
    closed : bool
        Whether `high` itself belongs to the band.

    Returns
    -------
    bool array, shape (n_bins,)
    """
    spacing = frequencies[1] - frequencies[0] if len(frequencies) > 1 else 0.0
    slack = _EDGE_TOLERANCE_BINS * spacing
    below = frequencies <= high + slack if closed else frequencies < high - slack
    return (frequencies >= low - slack) & below


def _without_mean(data: FloatArray) -> FloatArray:
    """Centre along the last axis, in double precision. A constant becomes exactly zero."""
    centred = np.subtract(data, data[..., :1], dtype=np.float64)
    centred -= centred.mean(axis=-1, keepdims=True)
    return centred


def span_spectrum(span: Rows, sfreq: float, top: float) -> tuple[ComplexArray, int]:
    """The Fourier transform of a centred and padded span.

    Each end is mirrored and faded out. The transform is circular, so the padding that precedes
    the span is stored last and the span starts at sample 0.

    Parameters
    ----------
    span : array, shape (n_signals, n_samples)
    sfreq : float
        In Hz.
    top : float
        The highest frequency that is needed, in Hz.

    Returns
    -------
    spectrum : complex array, shape (n_signals, n_bins)
        From 0 Hz, in steps of ``sfreq / length``.
    length : int
        The samples with their padding: a multiple of `LENGTH_UNIT`.
    """
    n_rows, n_samples = span.shape
    room = round(_PAD_SECONDS * sfreq)
    length = LENGTH_UNIT * fft.next_fast_len(-(-(n_samples + 2 * room) // LENGTH_UNIT), real=True)
    pad = min(room, n_samples - 1)
    fade = np.cos(np.linspace(0, np.pi / 2, pad + 2)[1:-1]) ** 2
    n_bins = min(length // 2, int(top * length / sfreq) + 1) + 1
    spectrum = np.empty((n_rows, n_bins), complex)
    for first in range(0, n_rows, _ROWS_AT_ONCE):
        rows = _without_mean(span[first : first + _ROWS_AT_ONCE, :])
        padded = np.zeros((len(rows), length))
        padded[:, :n_samples] = rows
        padded[:, n_samples : n_samples + pad] = rows[:, ::-1][:, 1 : pad + 1] * fade
        padded[:, length - pad :] = (rows[:, 1 : pad + 1] * fade)[:, ::-1]
        spectrum[first : first + _ROWS_AT_ONCE] = fft.rfft(padded)[:, :n_bins]
    return spectrum, length


def band_gain(frequencies: FloatArray, low: float, high: float, width: float) -> FloatArray:
    """A band-pass with raised-cosine slopes.

    Parameters
    ----------
    frequencies : array, shape (n_bins,)
        In Hz.
    low, high : float
        The frequencies of half amplitude, in Hz. A `low` of 0 makes a low-pass.
    width : float
        Of each slope, in Hz.

    Returns
    -------
    array, shape (n_bins,)
        The factor on each amplitude, from 0 to 1.
    """
    inside = high - frequencies if low == 0 else np.minimum(frequencies - low, high - frequencies)
    return 0.5 + 0.5 * np.sin(np.pi * np.clip(inside / width, -0.5, 0.5))


def analytic_samples(
    spectrum: ComplexArray, gain: FloatArray, length: int, step: int
) -> ComplexArray:
    """The analytic signal of a filtered span, at a lower rate.

    Decimation wraps the spectrum around, so a short inverse transform gives just these samples.
    The band must be narrower than the new rate.

    Parameters
    ----------
    spectrum : complex array, shape (n_signals, n_bins)
        From `span_spectrum`.
    gain : array, shape (n_bins,)
        From `band_gain`.
    length : int
        The span's samples with their padding.
    step : int
        Every `step`-th sample is kept. It must divide `length`.

    Returns
    -------
    complex array, shape (n_signals, length // step)
        The span, and then its padding.
    """
    bins = np.flatnonzero(gain)
    bins = bins[(bins > 0) & (bins < length // 2)]
    wrapped = np.zeros((len(spectrum), length // step), complex)
    wrapped[:, bins % (length // step)] = spectrum[:, bins] * (gain[bins] * 2 / step)
    return fft.ifft(wrapped, overwrite_x=True)


def slepian_tapers(length: int, half_bandwidth: float, count: int) -> tuple[FloatArray, FloatArray]:
    """Periodic discrete prolate spheroidal sequences (DPSS).

    SciPy's ``dpss`` gives the same, but importing ``scipy.signal`` takes half a second.

    Parameters
    ----------
    length : int
        In samples.
    half_bandwidth : float
        The product NW of the duration in s and half of the bandwidth in Hz.
    count : int
        The number of tapers.

    Returns
    -------
    tapers : array, shape (count, length)
        The best concentrated first. Their signs are arbitrary.
    ratios : array, shape (count,)
        The share of each one's energy that lies in the band.
    """
    n = length + 1
    times, width = np.arange(n), half_bandwidth / n
    diagonal = ((n - 1) / 2 - times) ** 2 * np.cos(2 * np.pi * width)
    beside = times[1:] * (n - times[1:]) / 2
    vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(n - count, n - 1))[1]
    tapers = vectors.T[::-1]
    autocorrelations = fft.irfft(np.abs(fft.rfft(tapers, 2 * n)) ** 2)[:, :n]
    in_band = np.where(times, 4, 2) * width * np.sinc(2 * width * times)
    return tapers[:, :-1], autocorrelations @ in_band


def tapered_spectra(
    data: Rows, segments: IntArray, tapers: FloatArray, n_bins: int
) -> ComplexArray:
    """The Fourier transform of each centred segment under each taper.

    Parameters
    ----------
    data : array, shape (n_signals, n_samples)
    segments : array, shape (n_segments, 2)
        Sample ranges in time order, each as long as the tapers.
    tapers : array, shape (n_tapers, length)
    n_bins : int
        How many bins to keep, from 0 Hz.

    Returns
    -------
    complex array, shape (n_bins, n_signals, n_segments * n_tapers)
        A segment's tapers lie side by side.
    """
    spectra = np.empty((n_bins, len(data), len(segments), len(tapers)), complex)
    at_once = min(len(segments), max(1, _CACHED_VALUES // tapers.size))
    tapered = np.empty((at_once, *tapers.shape))
    own = np.empty((len(segments), len(tapers), n_bins), complex)
    starts, tapers = np.ascontiguousarray(segments[:, 0]), np.ascontiguousarray(tapers)
    covered = slice(starts[0], segments[-1, 1])
    for row in range(len(data)):
        signal = np.ascontiguousarray(data[row : row + 1, covered][0], dtype=np.float64)
        for first in range(0, len(segments), at_once):
            chosen = starts[first : first + at_once] - covered.start
            _centre_and_taper(signal, chosen, tapers, tapered)
            bins = fft.rfft(tapered[: len(chosen)])[..., :n_bins]
            own[first : first + at_once] = bins
        spectra[:, row] = own.transpose(2, 0, 1)
    return spectra.reshape(n_bins, len(data), -1)


@njit(cache=True, fastmath={"reassoc"})
def _centre_and_taper(
    signal: FloatArray, starts: IntArray, tapers: FloatArray, tapered: FloatArray
) -> None:
    """Fill tapered (segments, tapers, samples). A constant segment becomes exactly zero."""
    length = tapers.shape[1]
    for index in range(len(starts)):
        segment = signal[starts[index] : starts[index] + length]
        total, n_changed = 0.0, 0
        for t in range(length):
            total += segment[t]
            n_changed += segment[t] != segment[0]
        mean = total / length if n_changed else segment[0]
        for order in range(len(tapers)):
            for t in range(length):
                tapered[index, order, t] = (segment[t] - mean) * tapers[order, t]
