"""The fast seed maps, against their definition."""

import numpy as np
import pytest
from mne_connectivity import envelope_correlation
from numpy.testing import assert_allclose

from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.features.seeds.maths.seed_blocks import seed_coupling
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals
from tests.features.connectivity.plain import mne_analytic

OPTIONS = CouplingOptions(envelope="means", window_seconds=1.0)
SPANS = [[0, 3000], [3400, 6200]]


def band(data):
    return CleanSignals(data, 100, SPANS, SPANS, continuous=True).band(8, 12)


def by_definition(signals, seeds, targets):
    def means(envelopes):
        return envelopes.reshape(len(envelopes), -1, round(signals.sfreq)).mean(axis=2)

    y, rows = targets @ signals.analytic, []
    for x in seeds @ signals.analytic:
        left = np.abs((y * x.conj() / np.abs(x)).imag)
        rows.append(np.corrcoef(means(np.abs(x)[None]), means(left))[0, 1:])
    return np.array(rows)


@pytest.mark.parametrize(("n_seeds", "scale"), [(1, 1.0), (4, 1e-13), (5, 1e9)])
def test_the_maps_follow_the_definition(n_seeds, scale):
    rng = np.random.default_rng(n_seeds)
    mixing = rng.normal(size=(8, 8)) * np.logspace(0, -5, 8)
    signals = band(scale * mixing @ rng.normal(size=(8, 6200)))
    # As a spatial filter does, these cancel the strong fields.
    weights = rng.normal(size=(n_seeds + 530, 8)) @ np.linalg.inv(mixing)
    seeds, targets = weights[:n_seeds], weights[n_seeds:]
    maps = seed_coupling(signals, seeds, targets, "oaec", OPTIONS, Notes())
    assert_allclose(maps, by_definition(signals, seeds, targets), atol=2e-6)


@pytest.mark.parametrize("depth", [0.1, 0.4, 1])
def test_the_maps_are_mne_connectivitys_on_the_raw_signals(depth):
    rng, whole = np.random.default_rng(0), [[0, 20_000]]
    sources = rng.normal(size=(4, 20_000))
    sources[:2] *= np.exp(depth * np.sin(np.arange(20_000) / 170))
    data = (np.eye(4) + 0.2 * rng.normal(size=(4, 4))) @ sources
    peer = envelope_correlation([mne_analytic(data, 100, 13, 30)], absolute=False, verbose="error")
    signals = CleanSignals(data, 100, whole, whole, continuous=True).band(13, 30)
    maps = seed_coupling(
        signals, np.eye(4), np.eye(4), "oaec", CouplingOptions(envelope="none"), Notes()
    )
    links = np.tril_indices(4, -1)
    assert_allclose(
        (maps + maps.T)[links] / 2, peer.get_data("dense")[0, :, :, 0][links], atol=0.02
    )


def test_copies_give_zero_and_missing_sources_nan():
    signals = band(np.random.default_rng(0).normal(size=(3, 6200)))
    weights = np.array([[1, 2, 0], [-3, -6, 0], [0, 0, 0], [np.nan] * 3, [0, 0, 1.0]])
    maps = seed_coupling(signals, weights[[0, 2, 3]], weights, "oaec", OPTIONS, Notes())
    expected = by_definition(signals, weights[:1], weights[4:])[0, 0]
    assert_allclose(maps[0], [0, 0, np.nan, np.nan, expected], atol=1e-6)
    assert np.isnan(maps[1:]).all()


def test_the_broadband_covariance_passes_over_rejected_samples():
    data = np.random.default_rng(0).normal(size=(3, 6200)) + 5
    data[:, 3000:3400] = 1e6
    expected = sum((b - a) * np.cov(data[:, a:b], bias=True) for a, b in SPANS) / 5800
    assert_allclose(CleanSignals(data, 100, SPANS, SPANS).covariance(), expected)
