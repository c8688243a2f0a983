"""Multitaper spectra and cross-spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.blas import zherk

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.fourier import band_bins, slepian_tapers, tapered_spectra

_LEAST_CONCENTRATION = 0.9
_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class CrossSpectra:
    """One-sided cross-spectral densities, in the signals' unit squared per Hz.

    Attributes
    ----------
    frequencies : array, shape (n_frequencies,)
        In Hz, from 0.
    matrices : complex array, shape (n_frequencies, n_signals, n_signals)
        The mean of ``x xᴴ`` over epochs and tapers.
    bandwidth : float
        The full width in Hz over which the tapers really smoothed.
    averages : int
        The number of periodograms in each mean: epochs times tapers.
    """

    frequencies: FloatArray
    matrices: ComplexArray
    bandwidth: float
    averages: int

    def psd(self, weights: FloatArray) -> FloatArray:
        """The power spectral density of weighted sums of the signals.

        Parameters
        ----------
        weights : array, shape (n_nodes, n_signals)
            Real spatial filters.

        Returns
        -------
        array, shape (n_nodes, n_frequencies)
            In the unit of ``weights @ signals``, squared, per Hz.
        """
        columns = [
            np.einsum("ij,ij->i", weights @ np.ascontiguousarray(matrix.real), weights)
            for matrix in self.matrices
        ]
        return np.maximum(np.column_stack(columns), 0.0)

    def band(self, low: float, high: float) -> ComplexArray:
        """The mean cross-spectral density in a band.

        Parameters
        ----------
        low, high : float
            The band in Hz: ``low <= f < high``.

        Returns
        -------
        complex array, shape (n_signals, n_signals)
            NaN if the band holds no bin.
        """
        inside = np.flatnonzero(band_bins(self.frequencies, low, high))
        if not len(inside):
            return np.full(self.matrices.shape[1:], np.nan, complex)
        return self.matrices[inside[0] : inside[-1] + 1].mean(axis=0)


def cross_spectra(
    signals: CleanSignals,
    top: float,
    notes: Notes,
    bandwidth: float = 2.0,
    segment_seconds: float = 4.0,
) -> CrossSpectra:
    """DPSS multitaper cross-spectra (Thomson, 1982), averaged over epochs.

    Tapers with over 90% of their energy in the band are used, each weighted by that share.

    Parameters
    ----------
    signals : CleanSignals
    top : float
        The highest frequency to keep, in Hz.
    notes : Notes
        Gets the methods sentence and any warning.
    bandwidth : float
        The full width of the smoothing in Hz. It is widened, with a warning, if the epochs are
        shorter than its inverse.
    segment_seconds : float
        The length of the pieces into which continuous data are cut.

    Returns
    -------
    CrossSpectra
    """
    segments = signals.segments(segment_seconds)
    length = int(segments[0, 1] - segments[0, 0])
    seconds = length / signals.sfreq
    if signals.continuous and length < round(segment_seconds * signals.sfreq):
        notes.warn(
            f"There is too little unbroken data for spectra of {segment_seconds:g} s pieces; "
            f"pieces of {seconds:.3g} s were used."
        )
    if bandwidth * length / signals.sfreq < 1:
        notes.warn(
            f"Epochs of {seconds:.3g} s are too short for spectra smoothed over "
            f"±{bandwidth / 2:g} Hz; ±{1 / seconds:.3g} Hz was used."
        )
        bandwidth = 2 / seconds
    tapers = _tapers(length, bandwidth * length / (2 * signals.sfreq))
    frequencies = np.fft.rfftfreq(length, 1 / signals.sfreq)
    frequencies = frequencies[band_bins(frequencies, 0, top, closed=True)]

    n_signals = len(signals.data)
    matrices = np.zeros((len(frequencies), n_signals, n_signals), complex)
    at_once = max(1, _VALUES_AT_ONCE // (len(frequencies) * n_signals * len(tapers)))
    for first in range(0, len(segments), at_once):
        chosen = segments[first : first + at_once]
        spectra = tapered_spectra(signals.data, chosen, tapers, len(frequencies))
        for matrix, spectrum in zip(matrices, spectra, strict=True):
            # BLAS reads the transposes, and adds to one triangle in place.
            zherk(1.0, spectrum.T, beta=1.0, c=matrix.T, trans=2, overwrite_c=True)
    for index, matrix in enumerate(matrices):
        sides = 1 if 2 * index in (0, length) else 2
        matrix += np.tril(matrix, -1).conj().T
        matrix *= sides / (signals.sfreq * len(segments))
    notes.method(
        f"Spectra were estimated with DPSS tapers (±{bandwidth / 2:.3g} Hz) and averaged over "
        f"epochs of {seconds:.3g} s [@thomson1982]."
    )
    return CrossSpectra(frequencies, matrices, bandwidth, len(segments) * len(tapers))


def pooled(parts: Sequence[CrossSpectra]) -> CrossSpectra:
    """The cross-spectra of all the parts' epochs together.

    Parameters
    ----------
    parts : sequence of CrossSpectra
        Of the same signals, from epochs of one length and the same tapers.

    Returns
    -------
    CrossSpectra
    """
    averages = sum(part.averages for part in parts)
    matrices = np.zeros_like(parts[0].matrices)
    for part in parts:
        matrices += part.averages / averages * part.matrices
    return replace(parts[0], matrices=matrices, averages=averages)


def _tapers(length: int, half_bandwidth: float) -> FloatArray:
    """The well concentrated tapers, each scaled by the root of its share of the estimate."""
    count = max(1, int(2 * half_bandwidth))
    tapers, ratios = slepian_tapers(length, half_bandwidth, count)
    kept = max(1, np.count_nonzero(ratios > _LEAST_CONCENTRATION))
    return tapers[:kept] * np.sqrt(ratios[:kept] / ratios[:kept].sum())[:, np.newaxis]
