"""Signals that keep their spectra and their leakage, and lose all other coupling."""

import numpy as np
from scipy import fft

from megrel_bids.measures.signals import CleanSignals


def scrambled(signals: CleanSignals, random: np.random.Generator) -> CleanSignals:
    """Each clean span with every Fourier bin turned, and perhaps mirrored, by chance.

    All signals get the same turn, which keeps the real part of each cross-spectrum: the spectra,
    and the correlations at zero lag that leakage makes. The turn spreads bursts evenly over the
    span, and the mirror gives every lag a random sign. Both commute with any spatial filter.
    """
    data = np.zeros_like(signals.data)
    for start, stop in signals.spans:
        spectra = fft.rfft(signals.data[:, start:stop])
        # The bins at 0 Hz and at the Nyquist frequency are real, and stay so.
        bins = spectra[:, 1 : (stop - start + 1) // 2]
        bins.imag *= random.choice([-1.0, 1.0], bins.shape[1])
        bins *= np.exp(2j * np.pi * random.uniform(size=bins.shape[1]))
        data[:, start:stop] = fft.irfft(spectra, stop - start)
    return CleanSignals(data, signals.sfreq, signals.spans, signals.epochs, signals.continuous)
