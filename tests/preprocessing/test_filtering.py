import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from megrel_bids.notes import Notes
from megrel_bids.preprocessing.detectors import median_steps, muscle_band
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.mean_spectra import Spectrum, line_frequencies
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.timeline import Timeline, span_mask
from megrel_bids.settings.cleaning_settings import Artifacts


def waves(times, frequencies):
    return sum(np.sin(2 * np.pi * frequency * times + frequency) for frequency in frequencies)


@pytest.mark.parametrize("sfreq", [250, 300.3075, 1250, 1792.89])
def test_every_rate_gives_the_same_samples_of_the_pass_band(sfreq):
    times, kept = np.arange(round(30 * sfreq)) / sfreq, (2, 10.3, 47, 97)
    data = 40 + times + waves(times, kept) + 30 * waves(times, (50, 100))
    if sfreq > 1000:
        data += 10 * waves(times, (131, 293))
    timeline = Timeline.clean(len(times), sfreq).rejecting(abs(times - 11.1) < 0.33, "jump")
    spans = timeline.resampled(250).spans
    band = BandFilter(0.5, 100, (50, 100))
    joined = band.apply_to_spans(Samples(data[None]), sfreq, timeline.spans, 250, spans).row(0)
    clean = np.flatnonzero(span_mask(spans, 7500))
    deviation = abs(joined - waves(clean / 250, kept))
    # An odd ratio of rates lets time slip by up to a fiftieth of a sample: 0.05 rad at 97 Hz.
    assert deviation[span_mask(spans + np.array([500, -500]), 7500)[clean]].max() < 0.06
    # A line 30 times as large as the signal does not ring in from the edges.
    assert deviation[span_mask(spans + np.array([125, -125]), 7500)[clean]].max() < 0.3


def test_the_envelope_of_a_modulated_tone():
    times = np.arange(10_000) / 1000
    modulation = 2 + np.sin(2 * np.pi * times)
    data = modulation * waves(times, [125]) + 5 * waves(times, [10])
    ((_, envelope),) = BandFilter(110, 140).envelopes(Samples(data[None]), 1000, times[500:-500])
    np.testing.assert_allclose(envelope[0], modulation[500:-500], atol=0.03)


@given(st.lists(st.integers(-5, 5), min_size=9, max_size=60))
def test_the_running_median_is_scipys(values):
    values = np.array(values, float)
    steps, expected = np.empty(len(values)), ndimage.median_filter(values, 9)[4:-4]
    assert np.array_equal(steps[: median_steps(values, steps)], abs(np.diff(expected)))


def test_the_muscle_band_fits_under_the_low_pass():
    fitted = [muscle_band(Artifacts(), low_pass) for low_pass in (330, 100, 60)]
    assert fitted == [(110, 140), (70, 100), None]


def test_the_spectrum_is_welchs():
    data = np.random.default_rng(0).normal(size=(3, 4000))
    expected = signal.welch(data, 200, nperseg=400, noverlap=0)[1]
    found = Spectrum.of(Samples(data), 200, np.array([[0, 4000]])).power
    np.testing.assert_allclose(found[:, 1:-1], expected[:, 1:-1])


@pytest.mark.parametrize(
    ("present", "stated", "expected", "warns"),
    [
        ([60], None, [60], True),
        ([50], None, [50], True),
        ([], None, [], True),
        ([60], 50, [60, 50], True),
        ([], 50, [50], False),
    ],
)
def test_the_line_frequency_is_found(present, stated, expected, warns):
    data = np.random.default_rng(0).normal(size=(20, 6000)) + waves(np.arange(6000) / 300, present)
    spectrum, notes = Spectrum.of(Samples(data), 300, np.array([[0, 6000]])), Notes()
    assert line_frequencies(stated, spectrum, np.ones(20, bool), notes) == expected
    assert bool(notes.warnings) == warns
