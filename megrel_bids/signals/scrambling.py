"""Signals that keep their spectra and their leakage, and lose all other coupling."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.signals import unmixing
from megrel_bids.signals.bands import BandSignals, CleanSignals
from megrel_bids.signals.rows import zeros_like

_MOST_COMPONENTS, _MOST_SAMPLES = 64, 5000
_LEAST_VARIANCE = 1e-12
_ROWS_AT_ONCE = 8


def scrambled(signals: CleanSignals, random: np.random.Generator) -> CleanSignals:
    """Each clean span with every Fourier bin turned, and perhaps mirrored, by chance.

    All signals get the same turn, which keeps the real part of each cross-spectrum: the spectra,
    and the correlations at zero lag that leakage makes. The turn spreads bursts evenly over the
    span, and the mirror gives every lag a random sign. Both commute with any spatial filter.

    The common turn is that of Prichard and Theiler (1994).

    Parameters
    ----------
    signals : CleanSignals
    random : numpy.random.Generator

    Returns
    -------
    CleanSignals
        With the same spans and epochs, and zeros outside the spans.
    """
    data = zeros_like(signals.data)
    for start, stop in signals.spans:
        # The bins at 0 Hz and at the Nyquist frequency are real, and stay so.
        n_bins = (stop - start - 1) // 2
        mirrors = random.choice([-1.0, 1.0], n_bins)
        turns = np.exp(2j * np.pi * random.uniform(size=n_bins))
        for first in range(0, len(data), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            data[rows, start:stop] = _turned(signals.data[rows, start:stop], mirrors, turns)
    return CleanSignals(data, signals.sfreq, signals.spans, signals.epochs, signals.continuous)


def _turned(rows: FloatArray, mirrors: FloatArray, turns: ComplexArray) -> FloatArray:
    spectra = fft.rfft(rows)
    bins = spectra[:, 1 : len(turns) + 1]
    bins.imag *= mirrors
    bins *= turns
    return fft.irfft(spectra, rows.shape[1])


def independent_components(
    signals: BandSignals, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """A band's unmixing into independent components (Hyvärinen, 1999).

    Parameters
    ----------
    signals : BandSignals
        The 64 strongest principal components are unmixed. The others stay as they are.
    random : numpy.random.Generator

    Returns
    -------
    to_components, mixing : array, shape (n_nodes, n_nodes)
        Each is the other's inverse.
    """
    variances, axes = (each[..., ::-1] for each in np.linalg.eigh(signals.covariance()))
    count = min(_MOST_COMPONENTS, int(np.sum(variances > _LEAST_VARIANCE * variances[0])))
    to_components, mixing, sizes = axes.T.copy(), axes.copy(), np.sqrt(variances[:count])
    if count:
        some = signals.analytic[:, :: math.ceil(signals.n_samples / _MOST_SAMPLES)]
        white = (axes.T @ np.ascontiguousarray(some).view(np.float64))[:count] / sizes[:, None]
        rotation = unmixing.search(white, int(random.integers(2**31)))
        to_components[:count] = rotation / sizes @ axes.T[:count]
        mixing[:, :count] = axes[:, :count] * sizes @ rotation.T
    return to_components, mixing


def shifted_apart(
    signals: BandSignals,
    random: np.random.Generator,
    components: tuple[FloatArray, FloatArray] | None = None,
) -> BandSignals:
    """A band's independent components, each shifted in time by chance, and mixed again.

    A source that bursts is a component of its own. So it keeps its bursts and leaks them as
    before, which scrambling cannot do, but no longer bursts when another source does.

    Parameters
    ----------
    signals : BandSignals
    random : numpy.random.Generator
    components : tuple of array, optional
        From `independent_components`, if they are known already.

    Returns
    -------
    BandSignals
        Only `analytic` is changed: `spectra` still gives those of the unshifted signals.
    """
    to_components, mixing = components or independent_components(signals, random)
    rows = signals.project(to_components).analytic
    for row in rows:
        row[:] = np.roll(row, random.integers(len(row)))
    mixed = (mixing @ rows.view(np.float64)).view(np.complex128)
    return replace(signals, compute=lambda: mixed)
