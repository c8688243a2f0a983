"""The shape of 374 spectra, as many as MEGIN's sensors and DK's regions."""

import numpy as np
from fooof import FOOOF

from benchmarks.comparison import Comparison
from megrel_bids.arrays import FloatArray
from megrel_bids.features.power.maths.spectral_model import fit_spectra

FREQUENCIES = np.arange(2, 40.1, 0.25)
OPTIONS = ((2.0, 12.0), 6, 0.1, 2.0)


def _spectra(count: int) -> FloatArray:
    """With an alpha and a beta peak, and the scatter of five minutes of data."""
    rng = np.random.default_rng(0)
    exponent, alpha, height = rng.uniform([0.5, 8, 0.2], [2, 12, 1.2], (count, 3)).T[..., None]
    peaks = height * np.exp(-0.5 * ((FREQUENCIES - alpha) / 1.2) ** 2)
    peaks += 0.3 * height * np.exp(-0.5 * ((FREQUENCIES - 2 * alpha) / 3) ** 2)
    return 1e-26 * FREQUENCIES**-exponent * 10 ** (peaks + rng.normal(0, 0.02, peaks.shape))


def prepare() -> Comparison:
    psd = _spectra(374)

    def peer() -> FloatArray:
        model, exponents = FOOOF(*OPTIONS, verbose=False), []
        for spectrum in psd:
            model.fit(FREQUENCIES, spectrum)
            exponents.append(model.aperiodic_params_[1])
        return np.array(exponents)

    return Comparison(
        lambda: fit_spectra(psd, FREQUENCIES, *OPTIONS).exponent,
        peer,
        peer_name="fooof",
        target=10,
        tolerance=0.01,
        warm_up=lambda: fit_spectra(psd[:2], FREQUENCIES, *OPTIONS),
        private="fit_spectra",
    )
