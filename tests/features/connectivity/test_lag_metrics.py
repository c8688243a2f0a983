"""imcoh, wpli and ciplv against mne-connectivity and closed forms."""

import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose
from scipy.special import hyp2f1

from megrel_bids.features.connectivity.maths.coupling import connectivity, coupling
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.notes import Notes
from tests.features.connectivity.plain import epoched

SFREQ, SPANS = 200, [[0, 5300], [5500, 14000]]
LAGS = ["imcoh", "wpli", "ciplv"]


@pytest.mark.parametrize("strength", [0.01, 0.4, 10])
@pytest.mark.parametrize(("band", "length"), [((8, 13), 400), ((55, 90), 400), ((2, 4), 800)])
def test_each_agrees_with_mne_connectivity_on_the_raw_signals(band, length, strength):
    rng = np.random.default_rng(0)
    sources = rng.normal(size=(4, 14000))
    data = 1e-13 * (sources + strength * rng.normal(size=(4, 4)) @ np.roll(sources, 3, axis=1))
    epochs = [data[:, s : s + length] for a, b in SPANS for s in range(a, b - length + 1, length)]
    options = {"mode": "fourier", "fmin": band[0], "fmax": band[1], "faverage": True}
    peers = spectral_connectivity_epochs(
        np.array(epochs), method=LAGS, sfreq=SFREQ, verbose="error", **options
    )
    signals, links = epoched(data, SFREQ, 2, SPANS).band(*band), np.tril_indices(4, -1)
    for metric, peer in zip(LAGS, peers, strict=True):
        ours = coupling(signals, metric, CouplingOptions(), Notes())
        assert_allclose(ours[links], abs(peer.get_data("dense")[..., 0][links]), atol=1e-10)


@pytest.mark.parametrize("coherency", [0.05j, 0.5 + 0.3j, -0.6j, -0.3 + 0.9j])
def test_gaussian_signals_have_closed_forms(coherency):
    x, own = np.random.default_rng(0).normal(size=(2, 100_000, 2)) @ [1, 1j]
    y = coherency * x + np.sqrt(1 - abs(coherency) ** 2) * own
    lagged = abs(coherency.imag) / np.sqrt(1 - coherency.real**2)
    locking = np.pi / 4 * coherency * hyp2f1(0.5, 0.5, 2, abs(coherency) ** 2)
    expected = {
        "imcoh": abs(coherency.imag),
        "wpli": 2 * lagged / (1 + lagged**2),
        "ciplv": abs(locking.imag) / np.sqrt(1 - locking.real**2),
    }
    found = {metric: connectivity([x, y], metric)[0, 1] for metric in LAGS}
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("n_epochs", [20, 80])
def test_the_bias_without_coupling_falls_with_the_root_of_the_epochs(n_epochs):
    data = np.random.default_rng(0).normal(size=(20, n_epochs * 4 * SFREQ))
    band = epoched(data, SFREQ).band(8, 13)
    found = [np.nanmean(coupling(band, metric, CouplingOptions(), Notes())) for metric in LAGS]
    # Under a Hann taper, the band's 21 bins are worth about 11 independent ones.
    expected = np.array([0.56 / np.sqrt(11), 1.13, 0.56]) / np.sqrt(n_epochs)
    assert_allclose(found, expected, rtol=0.1)
