"""Zero-phase filters and resampling in one FFT, on one clean span at a time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from megrel_bids.arrays import FloatArray, IntArray

_ROWS_AT_ONCE = 32
_TONE_FIT_SECONDS = 1.0
# A filter has settled after this many periods of its narrowest roll-off.
_SETTLING_PERIODS = 2.0


@dataclass(frozen=True)
class BandFilter:
    """A flat pass band with raised-cosine roll-offs outside it, and notches. All in Hz."""

    low: float
    high: float
    notches: tuple[float, ...] = ()
    notch_width: float = 2.0

    @property
    def lower_roll_off(self) -> float:
        return min(self.low, max(self.low / 10, 2.0))

    def gain(self, frequencies: FloatArray, nyquist: float) -> FloatArray:
        """The amplitude response.

        Parameters
        ----------
        frequencies : array, shape (n_frequencies,)
            In Hz.
        nyquist : float
            The upper roll-off ends here, or at 1.25 times `high` if that is lower.

        Returns
        -------
        array, shape (n_frequencies,)
            From 0 to 1. It is 0 over the middle half of each notch.
        """
        stop = min(1.25 * self.high, nyquist)
        gain = _ramp(frequencies, self.low - self.lower_roll_off, self.low)
        gain *= 1 - _ramp(frequencies, self.high, stop)
        for notch in self.notches:
            gain *= _ramp(abs(frequencies - notch), self.notch_width / 4, self.notch_width / 2)
        return gain

    def apply(self, data: FloatArray, sfreq: float, rate: float, offset: float = 0) -> FloatArray:
        """Filter and resample one unbroken span, less its mean and its linear trend.

        Parameters
        ----------
        data : array, shape (n_rows, n_samples)
        sfreq, rate : float
            The sampling rates of the data and of the result, in Hz.
        offset : float
            The time of the result's first sample, in seconds after the data's first.

        Returns
        -------
        array, shape (n_rows, ceil(n_samples * rate / sfreq))
            In the data's own precision.
        """
        n_out = math.ceil(data.shape[1] * rate / sfreq)
        padding = _Padding(self, data.shape[1], sfreq)
        n_fft, n_inverse = _lengths(padding.length, rate / sfreq)
        frequencies = np.arange(min(n_fft, n_inverse) // 2 + 1) * sfreq / n_fft
        shift = np.exp(2j * np.pi * frequencies * (padding.size / sfreq + offset))
        response = self.gain(frequencies, min(sfreq, rate) / 2) * shift * n_inverse / n_fft
        response = response.astype(np.result_type(data, np.complex64))
        filtered = np.empty((len(data), n_out), data.dtype)
        for row in range(0, len(data), _ROWS_AT_ONCE):
            rows = slice(row, row + _ROWS_AT_ONCE)
            spectrum = fft.rfft(padding.around(data[rows]), n_fft)[:, : len(response)]
            filtered[rows] = fft.irfft(spectrum * response, n_inverse)[:, :n_out]
        return filtered

    def envelope(self, data: FloatArray, sfreq: float, times: FloatArray) -> FloatArray:
        """The Hilbert envelope of one unbroken span in the band.

        Parameters
        ----------
        data : array, shape (n_rows, n_samples)
        sfreq : float
            In Hz.
        times : array, shape (n_times,)
            In seconds. Each gets the nearest value of a grid at twice the filter's whole bandwidth.

        Returns
        -------
        array, shape (n_rows, n_times)
        """
        padding = _Padding(self, data.shape[1], sfreq)
        n_fft = fft.next_fast_len(padding.length, real=True)
        gain = self.gain(fft.rfftfreq(n_fft, 1 / sfreq), sfreq / 2)
        passed = np.flatnonzero(gain)
        band = slice(passed[0], passed[-1] + 1)
        # An envelope does not change when its band is moved down to 0 Hz, where few samples do.
        n_inverse = fft.next_fast_len(2 * (band.stop - band.start))
        response = (2 * gain[band] * n_inverse / n_fft).astype(data.dtype)
        picks = np.round((times * sfreq + padding.size) * n_inverse / n_fft).astype(int)
        envelope = np.empty((len(data), len(times)), data.dtype)
        for row in range(0, len(data), _ROWS_AT_ONCE):
            rows = slice(row, row + _ROWS_AT_ONCE)
            spectrum = fft.rfft(padding.around(data[rows]), n_fft)[:, band]
            envelope[rows] = abs(fft.ifft(spectrum * response, n_inverse)[:, picks % n_inverse])
        return envelope

    def apply_to_spans(
        self, data: FloatArray, sfreq: float, spans: IntArray, rate: float, new_spans: IntArray
    ) -> FloatArray:
        """Filter each span alone, so that nothing that was rejected rings into it.

        Parameters
        ----------
        data : array, shape (n_rows, n_samples)
        sfreq, rate : float
            The sampling rates of the data and of the result, in Hz.
        spans, new_spans : array, shape (n_spans, 2)
            The clean sample ranges at each rate. Each new one lies inside an old one.

        Returns
        -------
        array, shape (n_rows, n_clean_samples)
            The new spans, joined.
        """
        joined = np.empty((len(data), int(np.diff(new_spans).sum())), data.dtype)
        done = 0
        for first, last in new_spans:
            middle = (first + last - 1) / 2 * sfreq / rate
            start, stop = spans[np.searchsorted(spans[:, 1], middle, side="right")]
            filtered = self.apply(data[:, start:stop], sfreq, rate, first / rate - start / sfreq)
            joined[:, done : done + last - first] = filtered[:, : last - first]
            done += last - first
        return joined


class _Padding:
    """Extends a span by its mirror image, in which the notched tones run on unbroken.

    A mirrored tone would jump in phase, and ring through its notch into the span.
    """

    def __init__(self, band: BandFilter, n_samples: int, sfreq: float) -> None:
        tones = [tone for tone in band.notches if tone < min(4 * band.high, sfreq / 2)]
        size = min(_SETTLING_PERIODS / band.lower_roll_off * sfreq, n_samples)
        if tones:
            size = max(size, _SETTLING_PERIODS / (band.notch_width / 4) * sfreq)
        self.size = math.ceil(size)
        self.length = n_samples + 2 * self.size
        self._mirror = np.pad(np.arange(n_samples), (self.size, 0), "symmetric")[: self.size]
        self._taper = _ramp(np.arange(self.size, dtype=float), 0, self.size / 2)
        self._slope = np.linspace(-1, 1, n_samples)
        self._slope /= np.linalg.norm(self._slope)

        def waves(samples: IntArray) -> FloatArray:
            phases = 2 * np.pi / sfreq * np.outer(tones, samples)
            return np.vstack([np.cos(phases), np.sin(phases)])

        fitted = np.arange(min(round(_TONE_FIT_SECONDS * sfreq), n_samples))
        drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(fitted)), 3).T
        self._fit = np.linalg.pinv(np.vstack([waves(fitted), drift]), 1e-2)[:, : 2 * len(tones)]
        self._correction = waves(np.arange(-self.size, 0)) - waves(self._mirror)

    def around(self, data: FloatArray) -> FloatArray:
        padded = np.empty((len(data), self.length), data.dtype)
        inner = padded[:, self.size : -self.size]
        np.subtract(data, data.mean(axis=1, keepdims=True), out=inner)
        slope = self._slope.astype(data.dtype)
        inner -= (inner @ slope)[:, None] * slope
        padded[:, : self.size] = self._before(inner)
        padded[:, -self.size :] = self._before(inner[:, ::-1])[:, ::-1]
        return padded

    def _before(self, data: FloatArray) -> FloatArray:
        amplitudes = data[:, : len(self._fit)] @ self._fit
        return (data[:, self._mirror] + amplitudes @ self._correction) * self._taper


def _ramp(values: FloatArray, start: float, stop: float) -> FloatArray:
    return np.sin(np.pi / 2 * np.clip((values - start) / max(stop - start, 1e-9), 0, 1)) ** 2


def _lengths(least: int, ratio: float) -> tuple[int, int]:
    """A fast FFT length, and that of its inverse, whose ratio comes closest to the one wanted."""
    lengths = [fft.next_fast_len(least)]
    while lengths[-1] < 1.3 * least:
        lengths.append(fft.next_fast_len(lengths[-1] + 1))
    best = min(lengths, key=lambda n: round(abs(n * ratio - round(n * ratio)), 3))
    return best, round(best * ratio)
