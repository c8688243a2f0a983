import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from megrel_bids.errors import MegrelError
from megrel_bids.features.connectivity.maths.coupling import coupling
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.features.registry import COUPLINGS
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.multitaper import cross_spectra
from tests.features.connectivity.plain import epoched


def noise(n_signals, n_samples):
    return 1e-13 * np.random.default_rng(0).normal(size=(n_signals, n_samples))


@pytest.mark.parametrize("band", [(0.5, 4), (2, 4), (8, 10), (13, 30), (55, 90), (1, 150)])
def test_a_tone_keeps_its_phase_and_is_halved_at_the_edges(band):
    low, high = band
    sfreq, tones = 400.3, np.array([[(low + high) / 2], [low], [high], [high + 1.5]])
    time = np.arange(24000) / sfreq
    clean = CleanSignals(
        5 + np.cos(2 * np.pi * tones * time + 1), sfreq, [[0, 24000]], [[4800, 19200]]
    )
    signals = clean.band(low, high)
    kept = 4800 / sfreq + np.arange(signals.n_samples) / signals.sfreq
    expected = np.array([[1], [0.5], [0.5], [0]]) * np.exp(1j * (2 * np.pi * tones * kept + 1))
    assert_allclose(signals.analytic, expected, atol=2e-3)


@pytest.mark.parametrize("band", [(2, 4), (30, 45), (55, 90), (0, 20), (140, 150.15)])
@pytest.mark.parametrize("oversampling", [1, 4])
def test_the_low_rate_samples_the_full_rate_exactly(band, oversampling):
    clean = CleanSignals(noise(2, 7000), 300.3, [[11, 7000]], [[11, 6900]])
    low_rate, full = clean.band(*band, oversampling), clean.band(*band, np.inf)
    step = round(full.sfreq / low_rate.sfreq)
    assert step > 1
    assert_allclose(
        low_rate.analytic, full.analytic[:, ::step][:, : low_rate.n_samples], atol=1e-26
    )


def test_epochs_of_a_prime_length_stay_equal_and_inside_their_bounds():
    clean = epoched(noise(1, 9000), 300.3, edge=0.5)
    low_rate, full = clean.band(8, 13), clean.band(8, 13, np.inf)
    assert np.ptp(np.diff(low_rate.epochs)) == 0
    for (a, b), (c, d) in zip(low_rate.epochs, full.epochs, strict=True):
        apart = abs(low_rate.analytic[0, a:b, None] - full.analytic[0, c:d])
        assert apart.min(axis=1).max() < 1e-26


@pytest.mark.parametrize("junk", [1e6, np.nan])
def test_nothing_outside_the_spans_matters(junk):
    spans = [[50, 2000], [2100, 4500]]
    data = noise(3, 5000)
    spoiled = data.copy()
    spoiled[:, np.r_[:50, 2000:2100, 4500:5000]] = junk

    def results(values):
        clean = epoched(values, 100, 2, spans, edge=0.2)
        band = clean.band(2, 4)
        matrices = [coupling(band, metric, CouplingOptions(), Notes()) for metric in COUPLINGS]
        return [band.covariance(), cross_spectra(clean, 45, Notes()).matrices, *matrices]

    for ours, expected in zip(results(spoiled), results(data), strict=True):
        assert np.isfinite(expected[0, 1]).all()
        assert_array_equal(ours, expected)


def test_spans_that_touch_are_kept_apart():
    data = noise(1, 1600)
    data[:, 800:] += 1
    clean = epoched(data, 100, 4, [[0, 800], [800, 1600]])
    assert_array_equal(clean.stretches(), [[0, 2], [2, 4]])
    assert abs(clean.band(2, 4).analytic).max() < 1e-12


def test_covariance_is_that_of_the_real_band_signals():
    time = np.arange(8000) / 200
    data = np.array([2 * np.cos(20 * np.pi * time), 3 * np.cos(20 * np.pi * time + np.pi / 3)])
    band = epoched(data + np.cos(60 * np.pi * time), 200, edge=4).band(8, 13)
    assert_allclose(band.covariance(), [[2, 1.5], [1.5, 4.5]], rtol=1e-3)


@pytest.mark.parametrize("metric", COUPLINGS)
def test_projecting_after_filtering_equals_projecting_before(metric):
    rng = np.random.default_rng(1)
    data, first, second = noise(4, 3000), rng.normal(size=(6, 4)), rng.normal(size=(3, 6))
    after = epoched(data, 100).band(8, 13).project(first).project(second)
    before = epoched(second @ first @ data, 100).band(8, 13)
    ours, expected = (
        coupling(band, metric, CouplingOptions(), Notes()) for band in (after, before)
    )
    assert_allclose(ours, expected, atol=1e-9)


def test_first_seconds_are_blind_to_what_follows():
    data = noise(2, 6000)
    spans = [[0, 1100], [1500, 6000]]
    short = epoched(data, 100, 4, spans, edge=1).first(16)
    assert short.seconds == 16
    assert_array_equal(short.spans, [[0, 1100], [1500, 2500]])
    ended = epoched(data[:, :2500], 100, 4, short.spans, edge=1)
    assert_array_equal(short.band(8, 13).analytic, ended.band(8, 13).analytic)
    assert short.first(1000) is short


def test_continuous_data_are_cut_to_the_sample_and_into_segments():
    clean = CleanSignals(
        noise(1, 6000), 100, [[0, 1100], [1500, 6000]], [[100, 1000], [1600, 5900]]
    )
    assert clean.continuous
    assert_array_equal(clean.first(30).epochs, [[100, 1000], [1600, 3700]])
    assert_array_equal(clean.first(9).epochs, [[100, 1000]])
    assert_array_equal(clean.segments(4)[:3], [[100, 500], [500, 900], [1600, 2000]])


@pytest.mark.parametrize(
    "epochs", [[], [[0, 50]], [[90, 150]], [[60, 90], [20, 50]], [[30, 30]], [[150, 250]]]
)
def test_misplaced_epochs_are_refused(epochs):
    with pytest.raises(MegrelError, match="epoch"):
        CleanSignals(noise(1, 200), 100, [[10, 100], [120, 200]], epochs)


def test_a_band_above_the_nyquist_frequency_is_refused():
    with pytest.raises(MegrelError, match="55–90 Hz does not fit"):
        epoched(noise(1, 800), 100).band(55, 90)
