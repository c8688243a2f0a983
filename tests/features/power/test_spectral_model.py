"""The fit of a spectrum's shape, against fooof on real spectra and against planted ones."""

import numpy as np
import pytest
from fooof import FOOOF
from hypothesis import given
from hypothesis import strategies as st
from mne.time_frequency import psd_array_multitaper
from numpy.testing import assert_allclose

from megrel_bids.features.power.maths.spectral_model import (
    chance_spread,
    fit_spectra,
    without_noise,
)

FREQUENCIES = np.arange(2, 40.1, 0.25)
OPTIONS = ((2.0, 12.0), 6, 0.1, 2.0)


def parameters(psd, frequencies=FREQUENCIES, least=0.0):
    model = fit_spectra(np.atleast_2d(psd), frequencies, *OPTIONS)
    peak = model.highest_peak(7, 14, least)
    return np.column_stack([model.offset, model.exponent, *peak, model.r_squared])


def fooofs(psd, frequencies):
    rows = []
    for spectrum in psd:
        peer = FOOOF(*OPTIONS, verbose=False)
        peer.fit(frequencies, spectrum)
        peaks = [peak[:2] for peak in peer.peak_params_ if 7 <= peak[0] <= 14]
        best = max(peaks, key=lambda peak: peak[1], default=[np.nan] * 2)
        rows.append([*peer.aperiodic_params_, *best, peer.r_squared_])
    return np.array(rows)


def real_eeg(real_data):
    with np.load(real_data / "retest" / "wang2022_eeg_eyes_closed.npz") as stored:
        decibels, frequencies = stored["decibels"].astype(float), stored["frequencies"]
    inside = (frequencies >= 2) & (frequencies <= 40)
    return 10 ** (decibels.reshape(-1, len(inside))[::89, inside] / 10), frequencies[inside]


def real_meg(real_data):
    with np.load(real_data / "meg" / "parcels_60s.npz") as stored:
        epochs = stored["signals"].astype(float).reshape(34, -1, 2400)
    psd, frequencies = psd_array_multitaper(epochs, 600, 2, 40, bandwidth=2, verbose="error")
    return psd.mean(axis=1), frequencies


@pytest.mark.parametrize("spectra", [real_eeg, real_meg])
def test_real_spectra_give_fooofs_parameters(real_data, spectra):
    """A sum of Gaussians has several minima, and two searches may end in different ones."""
    psd, frequencies = spectra(real_data)
    ours, peer = parameters(psd, frequencies), fooofs(psd, frequencies.astype(float))
    agree = np.isclose(ours, peer, rtol=0, atol=[0.01, 0.01, 0.05, 0.01, 0.001], equal_nan=True)
    assert agree.all(axis=1).mean() >= 0.95
    assert_allclose(ours[:, :2], peer[:, :2], atol=0.1)


def planted(offset, exponent, centre=10.0, height=0.0):
    bump = height * np.exp(-0.5 * ((FREQUENCIES - centre) / 1.2) ** 2)
    return 10 ** (offset - exponent * np.log10(FREQUENCIES) + bump)


@given(
    offset=st.sampled_from([-27.0, -18.0, 0.0, 6.0]),
    exponent=st.floats(0.05, 3),
    centre=st.floats(7.5, 13.5),
    height=st.floats(0.2, 2.5),
)
def test_planted_parameters_come_back_from_weak_to_strong(offset, exponent, centre, height):
    """The method's first line is pulled by the peak, so its own bias grows with the height."""
    psd = planted(offset, exponent, centre, height)
    found = parameters(psd)
    assert_allclose(found, fooofs([psd], FREQUENCIES), atol=1e-3)
    assert_allclose(found[0, :4], [offset, exponent, centre, height], atol=0.03 * max(height, 1))


def test_no_peak_is_missing_and_a_dead_node_is_not_fitted():
    found = parameters([planted(0, 1), planted(0, 1, 20, 1), 0 * FREQUENCIES, np.nan * FREQUENCIES])
    assert_allclose(found[:2, 1], 1, atol=0.01)
    assert np.isnan(found[:, 2:4]).all()
    assert np.isnan(found[2:]).all()


@pytest.mark.parametrize("n_epochs", [5, 30])
def test_chance_seldom_makes_a_peak(n_epochs):
    noise = np.random.default_rng(0).normal(size=(200, n_epochs, 400))
    psd, frequencies = psd_array_multitaper(noise, 100, 2, 40, bandwidth=2, verbose="error")
    psd, spread = psd.mean(axis=1), chance_spread(7 * n_epochs)
    assert np.log10(psd).std() == pytest.approx(spread, rel=0.1)
    assert np.isnan(parameters(psd, frequencies, 4 * spread)[:, 2]).mean() >= 0.95


@pytest.mark.parametrize("noise", [1e-4, 0.003, 0.02])
def test_the_room_shows_how_much_flat_noise_takes_from_a_slope(noise):
    power = np.log10(planted(0, 1.3) + noise)
    slope, offset = np.polyfit(np.log10(FREQUENCIES), power, 1)
    room = np.array([np.log10(noise), 0.0])
    signal, _ = without_noise(np.array([offset, -slope]), room, (2, 40))
    assert -slope < 1.3
    assert_allclose(signal, [0, 1.3], atol=0.02)
