import numpy as np
import pytest
from scipy.signal import csd, hilbert, periodogram, welch

from megrel_bids.errors import MegrelError
from megrel_bids.simulation.planted import EnvelopeCoupling, PhaseCoupling, Recorded, Rhythm
from megrel_bids.simulation.traits import Trait
from megrel_bids.simulation.waveforms import Clock, mixed_spectrum, to_samples

CLOCK = Clock(60_000, 100.0)
PAIR = ("name", ("cuneus-lh", "cuneus-rh"), (13.0, 30.0), Trait(0, 1))


def courses(source, value):
    return source.time_courses(np.random.default_rng(0), CLOCK, value)


def test_a_rhythm_has_its_power_inside_its_band():
    signals = courses(Rhythm(*PAIR, modulation=0.5), 9.0)
    frequencies, density = periodogram(signals, CLOCK.sfreq)
    inside = (frequencies > 12.5) & (frequencies < 30.5)
    assert density[:, inside].sum(axis=1) / CLOCK.seconds == pytest.approx([9, 9], rel=0.01)
    assert abs(np.corrcoef(signals)[0, 1]) < 0.05


@pytest.mark.parametrize(("value", "lag"), [(0.4, 90), (0.9, 30)])
def test_phase_coupling_has_its_coherence_and_lag(value, lag):
    leader, follower = courses(PhaseCoupling(*PAIR, lag_degrees=lag), value)
    coherency = csd(follower, leader)[1].sum() / csd(leader, leader)[1].sum()
    assert abs(coherency) == pytest.approx(value, abs=0.02)
    assert np.angle(coherency, deg=True) == pytest.approx(lag, abs=3)


@pytest.mark.parametrize("value", [0.0, 0.8])
def test_envelope_coupling_correlates_envelopes_and_not_phases(value):
    analytic = hilbert(courses(EnvelopeCoupling(*PAIR), value))
    slow = np.log(np.abs(analytic)).reshape(2, -1, 100).mean(axis=2)
    assert np.corrcoef(slow)[0, 1] == pytest.approx(value, abs=0.1)
    assert abs(np.mean(np.exp(1j * np.angle(analytic[0] / analytic[1])))) < 0.03


def test_mixed_sources_have_the_covariance_of_their_gain():
    gain = np.array([[1.0, 0, 2], [0, 3, 1]])
    spectrum = mixed_spectrum(np.random.default_rng(0), gain, 1 / (5 + CLOCK.frequencies))
    assert np.cov(to_samples(spectrum, CLOCK)) == pytest.approx(gain @ gain.T, rel=0.05)


@pytest.mark.parametrize("sfreq", [125.0, 1000.0])
def test_given_signals_keep_their_spectrum_and_correlation(real_data, sfreq):
    real = np.load(real_data / "meg/parcels_60s.npz")["signals"][[3, 10]].astype(float)
    signals = Recorded(*PAIR, real, 600).time_courses(
        np.random.default_rng(0), Clock(round(60 * sfreq), sfreq), 9.0
    )
    assert np.mean(signals**2) == pytest.approx(9)
    assert np.corrcoef(signals)[0, 1] == pytest.approx(np.corrcoef(real)[0, 1], abs=0.02)
    found, given = (welch(x, nperseg=n, noverlap=0)[1] for x, n in ((signals, sfreq), (real, 600)))
    ratio = found[:, 2:45] / given[:, 2:45]
    assert ratio / ratio.mean() == pytest.approx(1, abs=0.02)


def test_given_signals_that_are_too_short_are_refused():
    with pytest.raises(MegrelError, match="last 2 s, and a recording 600 s"):
        courses(Recorded(*PAIR, np.ones((2, 200)), 100), 1.0)
