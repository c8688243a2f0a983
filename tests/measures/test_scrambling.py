"""Scrambling keeps spectra and leakage, and destroys lags and bursts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, hilbert, sosfiltfilt
from scipy.stats import kurtosis

from megrel_bids.measures.scrambling import scrambled
from megrel_bids.measures.signals import CleanSignals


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
