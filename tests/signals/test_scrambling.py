"""Scrambling keeps spectra and leakage, and destroys lags and bursts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, hilbert, sosfiltfilt
from scipy.stats import kurtosis

from megrel_bids import connectivity
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.scrambling import scrambled, shifted_apart


def scramble(data, spans=None, seed=0):
    spans = np.array(spans or [[0, data.shape[1]]])
    return scrambled(CleanSignals(data, 100.0, spans, spans), np.random.default_rng(seed)).data


def alpha(rng, count):
    noise = rng.normal(size=(count, 60_000))
    return hilbert(sosfiltfilt(butter(4, (8, 13), "band", fs=100, output="sos"), noise))


@given(st.integers(0, 1000), st.integers(3, 60), st.integers(3, 60))
def test_each_span_keeps_its_real_cross_spectra_and_nothing_else_gets_in(seed, first, second):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(3, first + 5 + second))
    data[:, first : first + 5] = np.nan
    spans = [[0, first], [first + 5, data.shape[1]]]
    result = scramble(data, spans, seed)
    for start, stop in spans:
        before, after = (np.fft.rfft(each[:, start:stop]) for each in (data, result))
        np.testing.assert_allclose(
            (after[:, None] * after.conj()).real, (before[:, None] * before.conj()).real, atol=1e-9
        )
    mixing = rng.normal(size=(2, 3))
    np.testing.assert_allclose(scramble(mixing @ data, spans, seed), mixing @ result, atol=1e-9)


@pytest.mark.parametrize("coherence", [0.2, 0.6, 0.95])
def test_a_lag_goes_and_the_part_at_zero_lag_stays(coherence):
    leader, other = alpha(np.random.default_rng(0), 2)
    follower = coherence * leader * np.exp(-1j * np.pi / 3) + np.sqrt(1 - coherence**2) * other
    x, y = hilbert(scramble(np.array([leader.real, follower.real])))
    coherency = np.mean(x * y.conj()) / (x.std() * y.std())
    assert coherency == pytest.approx(coherence / 2, abs=0.05)


@pytest.mark.parametrize("depth", [0.3, 1.0])
def test_shared_bursts_go(depth):
    envelope = np.exp(depth * np.sin(2 * np.pi * 0.1 * np.arange(60_000) / 100))
    data = envelope * alpha(np.random.default_rng(0), 2).real
    result = scramble(data)
    assert np.corrcoef(abs(hilbert(data)))[0, 1] > 0.1
    assert abs(np.corrcoef(abs(hilbert(result)))[0, 1]) < 0.05
    assert abs(kurtosis(result, axis=1)).max() < 0.15


def two_that_burst(together, seed=0):
    """Two sources on a background, mixed into nodes; the first two nodes share a source."""
    rng = np.random.default_rng(seed)
    slow = np.repeat(rng.normal(size=(2, 150)), 200, axis=1)
    sources = rng.normal(size=(8, 30_000))
    sources[:2] *= 2 * np.exp(0.7 * slow[[0, 0 if together else 1]])
    whole = np.array([[0, 30_000]])
    clean = CleanSignals(sources, 100.0, whole, whole, continuous=True)
    nodes = np.array([[1, 0, 2, 0, 0, 0, 0, 0], [1, 0, 0, 2, 0, 0, 0, 0], [0, 1, 0, 0, 1, 0, 0, 0]])
    mixing = rng.normal(size=(8, 8))
    mixed = CleanSignals(mixing @ clean.data, 100.0, whole, whole, continuous=True)
    return mixed, nodes @ np.linalg.inv(mixing)


def lcaec(band, weights):
    return connectivity(band.project(weights).analytic, "lcaec")


def test_shifting_keeps_the_link_that_a_lone_source_makes_and_scrambling_does_not():
    signals, weights = two_that_burst(together=False)
    rng, band = np.random.default_rng(1), signals.band(13, 30)
    ghost = lcaec(band, weights)[0, 1]
    assert ghost > 0.1
    assert lcaec(shifted_apart(band, rng), weights)[0, 1] == pytest.approx(ghost, abs=0.04)
    assert abs(lcaec(scrambled(signals, rng).band(13, 30), weights)[0, 1]) < 0.04


def test_shifting_destroys_the_coupling_of_two_sources_envelopes():
    signals, weights = two_that_burst(together=True)
    band = signals.band(13, 30)
    shifted = shifted_apart(band, np.random.default_rng(1))
    coupled = lcaec(band, weights)[0, 2]
    assert coupled > 0.3
    assert lcaec(shifted, weights)[0, 2] < 0.6 * coupled
    assert np.allclose(shifted.covariance(), band.covariance(), atol=0.05 * band.covariance().max())
