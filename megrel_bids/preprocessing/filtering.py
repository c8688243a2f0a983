"""Zero-phase filters and resampling in one FFT, on one clean span at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.preprocessing.sample_store import Samples, row_blocks
from megrel_bids.preprocessing.timeline import joined_spans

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
            distance = abs(frequencies - notch)
            near = distance < self.notch_width
            gain[near] *= _ramp(distance[near], self.notch_width / 4, self.notch_width / 2)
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
        filtered = np.empty((len(data), math.ceil(data.shape[1] * rate / sfreq)), data.dtype)
        self.apply_into(Samples(filtered), Samples(data), sfreq, rate, offset)
        return filtered

    def apply_into(
        self, out: Samples, data: Samples, sfreq: float, rate: float, offset: float = 0
    ) -> None:
        """Fill `out` with the start of what `apply` gives, a few rows at a time."""
        padding = _Padding(self, data.shape[1], sfreq)
        n_fft, n_inverse = _lengths(padding.length, rate / sfreq)
        frequencies = np.arange(min(n_fft, n_inverse) // 2 + 1) * sfreq / n_fft
        shift = np.exp(2j * np.pi * frequencies * (padding.size / sfreq + offset))
        response = self.gain(frequencies, min(sfreq, rate) / 2) * shift * n_inverse / n_fft
        response = response.astype(np.result_type(data.dtype, np.complex64))
        for rows, spectrum in padding.spectra(data, n_fft):
            passed = spectrum[:, : len(response)] * response
            out[rows, :] = fft.irfft(passed, n_inverse)[:, : out.shape[1]]

    def envelopes(
        self, data: Samples, sfreq: float, times: FloatArray
    ) -> Iterator[tuple[slice, FloatArray]]:
        """The Hilbert envelope of one unbroken span in the band, a few rows at a time.

        Parameters
        ----------
        data : Samples, shape (n_rows, n_samples)
        sfreq : float
            In Hz.
        times : array, shape (n_times,)
            In seconds. Each gets the nearest value of a grid at twice the filter's whole bandwidth.

        Yields
        ------
        rows : slice
        envelopes : array, shape (n_rows, n_times)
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
        picks %= n_inverse
        for rows, spectrum in padding.spectra(data, n_fft):
            analytic = fft.ifft(spectrum[:, band] * response, n_inverse, overwrite_x=True)
            yield rows, abs(analytic.take(picks, axis=1))

    def apply_to_spans(
        self, data: Samples, sfreq: float, spans: IntArray, rate: float, new_spans: IntArray
    ) -> Samples:
        """Filter each span alone, so that nothing that was rejected rings into it.

        Parameters
        ----------
        data : Samples, shape (n_rows, n_samples)
        sfreq, rate : float
            The sampling rates of the data and of the result, in Hz.
        spans, new_spans : array, shape (n_spans, 2)
            The clean sample ranges at each rate. Each new one lies inside an old one.

        Returns
        -------
        Samples, shape (n_rows, n_clean_samples)
            The new spans, joined.
        """
        joined = Samples.zeros((len(data), int(np.diff(new_spans).sum())), data.dtype, data.scratch)
        for (first, last), place in zip(new_spans, joined_spans(new_spans), strict=True):
            middle = (first + last - 1) / 2 * sfreq / rate
            start, stop = spans[np.searchsorted(spans[:, 1], middle, side="right")]
            out, span = joined.part(samples=slice(*place)), data.part(samples=slice(start, stop))
            self.apply_into(out, span, sfreq, rate, first / rate - start / sfreq)
        return joined


class _Padding:
    """Extends a span by its mirror image, in which the notched tones run on unbroken.

    A mirrored tone would jump in phase, and ring through its notch into the span.
    """

    def __init__(self, band: BandFilter, n_samples: int, sfreq: float) -> None:
        tones = tuple(tone for tone in band.notches if tone < min(4 * band.high, sfreq / 2))
        size = min(_SETTLING_PERIODS / band.lower_roll_off * sfreq, n_samples)
        if tones:
            size = max(size, _SETTLING_PERIODS / (band.notch_width / 4) * sfreq)
        self.size = math.ceil(size)
        self.length = n_samples + 2 * self.size
        first = np.arange(min(self.size, n_samples))
        self._mirror = np.pad(first, (self.size, 0), "symmetric")[: self.size]
        self._taper = _ramp(np.arange(math.ceil(self.size / 2), dtype=float), 0, self.size / 2)
        self._fit = None
        if tones:
            n_fitted = min(round(_TONE_FIT_SECONDS * sfreq), n_samples)
            self._fit = _tone_fit(tones, sfreq, n_fitted)
            onward = _waves(tones, sfreq, np.arange(-self.size, 0))
            self._correction = onward - _waves(tones, sfreq, self._mirror)

    def spectra(self, data: Samples, n_fft: int) -> Iterator[tuple[slice, ComplexArray]]:
        """The transform of a few rows at a time, detrended, padded, and then filled with zeros."""
        slope = np.linspace(-1, 1, data.shape[1])
        slope = (slope / np.linalg.norm(slope)).astype(data.dtype)
        blocks = list(row_blocks(len(data), n_fft))
        room = np.zeros((blocks[0].stop if blocks else 0, n_fft), data.dtype)
        end = self.length - self.size
        for rows in blocks:
            padded = room[: rows.stop - rows.start]
            inner = _detrend(data[rows, :], slope, padded, self.size)
            self._lead_in(inner, padded[:, : self.size])
            self._lead_in(inner[:, ::-1], padded[:, end : self.length][:, ::-1])
            yield rows, fft.rfft(padded)

    def _lead_in(self, data: FloatArray, out: FloatArray) -> None:
        long_enough = data.shape[1] >= self.size
        mirrored = data[:, self.size - 1 :: -1] if long_enough else data[:, self._mirror]
        if self._fit is not None:
            mirrored = mirrored + data[:, : len(self._fit)] @ self._fit @ self._correction
        rising = len(self._taper)
        np.multiply(mirrored[:, :rising], self._taper, out=out[:, :rising])
        out[:, rising:] = mirrored[:, rising:]


def _detrend(data: FloatArray, slope: FloatArray, padded: FloatArray, start: int) -> FloatArray:
    """Write the data less their mean and slope into `padded` from `start`, and return that part."""
    inner = padded[:, start : start + len(slope)]
    np.subtract(data, data.mean(axis=1, keepdims=True), out=inner)
    for row, size in zip(inner, inner @ slope, strict=True):
        row -= size * slope
    return inner


def _waves(tones: tuple[float, ...], sfreq: float, samples: IntArray) -> FloatArray:
    phases = 2 * np.pi / sfreq * np.outer(tones, samples)
    return np.vstack([np.cos(phases), np.sin(phases)])


@lru_cache(maxsize=4)
def _tone_fit(tones: tuple[float, ...], sfreq: float, n_samples: int) -> FloatArray:
    """From a span's first samples to the amplitudes of the `_waves`, beside a slow drift."""
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_samples), 3).T
    waves = _waves(tones, sfreq, np.arange(n_samples))
    return np.linalg.pinv(np.vstack([waves, drift]), 1e-2)[:, : len(waves)]


def _ramp(values: FloatArray, start: float, stop: float) -> FloatArray:
    return np.sin(np.pi / 2 * np.clip((values - start) / max(stop - start, 1e-9), 0, 1)) ** 2


def _lengths(least: int, ratio: float) -> tuple[int, int]:
    """A fast FFT length, and that of its inverse, whose ratio comes closest to the one wanted."""
    lengths = [fft.next_fast_len(least)]
    while lengths[-1] < 1.3 * least:
        lengths.append(fft.next_fast_len(lengths[-1] + 1))
    best = min(lengths, key=lambda n: round(abs(n * ratio - round(n * ratio)), 3))
    return best, round(best * ratio)
