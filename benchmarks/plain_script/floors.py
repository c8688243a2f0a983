"""The signals of the two floors of connectivity."""

import warnings

import mne
import numpy as np
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from benchmarks.plain_script.sources import data_space

_RANDOM = np.random.default_rng(0)


def scrambled(raw: mne.io.Raw) -> mne.io.Raw:
    """The whole recording with a random phase and conjugation in each bin, as one clean span."""
    spectra = np.fft.rfft(raw.get_data())
    mirrored = _RANDOM.random(spectra.shape[1]) < 0.5
    turns = np.exp(2j * np.pi * _RANDOM.random(spectra.shape[1]))
    data = np.fft.irfft(np.where(mirrored, spectra.conj(), spectra) * turns, raw.n_times)
    return mne.io.RawArray(data, raw.info)


def independent_components(analytic: np.ndarray) -> FastICA:
    """Within megrel's limits: 64 components, about 10,000 values of each, and 60 steps."""
    some = analytic.real[:, :: max(1, round(analytic.shape[1] / 10_000))]
    count = min(64, data_space(np.cov(some))[1]["mag"])
    with warnings.catch_warnings():
        # Most of the components are Gaussian, and those never settle.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return FastICA(count, max_iter=60, random_state=0).fit(some.T)


def shifted(analytic: np.ndarray, ica: FastICA) -> np.ndarray:
    """The signals with each component shifted in time by chance. What they leave stays put."""
    components = ica.components_ @ analytic
    moved = np.array([np.roll(row, _RANDOM.integers(len(row))) for row in components])
    return analytic + ica.mixing_ @ (moved - components)
