"""Cleaned signals against the truth. All are compared as spectra of the same short windows."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.signal.windows import hann

from megrel_bids.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from megrel_bids.simulation.waveforms import Band

WINDOW_SECONDS = 2
MARGIN_SECONDS = 0.5
# Far below any sensor's noise. Of a rejected artefact, only a filter's tail is in the windows.
_NOTHING = 1e-25
FREQUENCIES = np.arange(0, 52, 1 / WINDOW_SECONDS)


@dataclass(frozen=True)
class Windows:
    """Hann windows that start at whole seconds, and so are the same at every sampling rate."""

    starts: IntArray

    @classmethod
    def inside(cls, spans: FloatArray) -> "Windows":
        """Those that keep clear of the edges of `spans`, shape (n, 2), in seconds."""
        firsts = np.ceil(spans[:, 0] + MARGIN_SECONDS).astype(int)
        lasts = np.floor(spans[:, 1] - MARGIN_SECONDS).astype(int) - WINDOW_SECONDS
        return cls(
            np.concatenate([np.arange(a, b + 1) for a, b in zip(firsts, lasts, strict=True)])
        )

    def spectra(self, data: FloatArray, sfreq: float) -> ComplexArray:
        """Shape (n_rows, n_windows, n_frequencies)."""
        taper = hann(round(WINDOW_SECONDS * sfreq), sym=False)
        pieces = (data[:, round(start * sfreq) :][:, : len(taper)] for start in self.starts)
        spectra = [fft.rfft(piece * taper)[:, : len(FREQUENCIES)] for piece in pieces]
        return np.stack(spectra, axis=1) / taper.sum()


def in_band(spectra: ComplexArray, band: Band) -> FloatArray:
    """The band's real and imaginary parts, shape (n_rows, n_windows, n_values)."""
    return np.ascontiguousarray(spectra[..., slice(*np.searchsorted(FREQUENCIES, band))]).view(
        float
    )


def band_power(spectra: ComplexArray, band: Band) -> FloatArray:
    """Each row's power in a window, on average."""
    return np.sum(in_band(spectra, band) ** 2, axis=2).mean(axis=1)


def share_kept(cleaned: ComplexArray, brain: ComplexArray, band: Band) -> float:
    """The share of the brain's power that is in the cleaned data.

    A ratio of powers would count noise and artefacts as brain. The product with the brain does
    not, and is exact if a part was projected out; the ratio is the lower if all was attenuated.
    """
    found, true = in_band(cleaned, band), in_band(brain, band)
    return float(min(np.sum(found * true), np.sum(found**2)) / np.sum(true**2))


def powers_left(
    cleaned: ComplexArray,
    twin: ComplexArray,
    courses: dict[str, ComplexArray],
    band: Band,
    groups: list[BoolArray],
) -> dict[str, FloatArray]:
    """The power that follows each artefact's time courses, in each group of the cleaned rows.

    Brain signal follows them too, by chance. Where cleaning has kept that part, a regression that
    includes the twin's sensors sets it aside; where it has not, one without them is right. The
    wrong one of the two errs upward, so the lower is taken.
    """

    def flat(spectra: ComplexArray) -> FloatArray:
        values = in_band(spectra, band)
        return values.reshape(-1, values.shape[1] * values.shape[2])

    data, own = flat(cleaned), [flat(each) for each in courses.values()]
    edges = np.cumsum([0, *map(len, own)])
    estimates = []
    for regressors in (np.vstack(own), np.vstack([*own, flat(twin)])):
        regressors /= np.linalg.norm(regressors, axis=1, keepdims=True).clip(_NOTHING)
        gram = regressors @ regressors.T
        weights = np.linalg.solve(gram + 1e-12 * np.eye(len(gram)), regressors @ data.T)
        parts = (slice(*edges[index : index + 2]) for index in range(len(own)))
        powers = [np.sum(weights[at] * (gram[at, at] @ weights[at]), axis=0) for at in parts]
        estimates.append([[power[group].sum() for group in groups] for power in powers])
    return dict(zip(courses, np.min(estimates, axis=0) / cleaned.shape[1], strict=True))
