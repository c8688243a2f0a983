import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal.windows import dpss

from megrel_bids.features.power.maths.band_power import absolute
from megrel_bids.features.power.maths.helmet_regions import helmet_regions
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.fourier import band_bins, slepian_tapers
from megrel_bids.signals.multitaper import cross_spectra
from tests.features.connectivity.plain import epoched


def mne_psd(data, sfreq, seconds, bandwidth):
    raw = mne.io.RawArray(data, mne.create_info(len(data), sfreq, "mag"), verbose="error")
    whole_samples = round(seconds * sfreq) / sfreq
    spectrum = mne.make_fixed_length_epochs(raw, whole_samples, verbose="error").compute_psd(
        method="multitaper", bandwidth=bandwidth, normalization="full", verbose="error"
    )
    return spectrum.get_data().mean(axis=0), spectrum.freqs


@pytest.mark.parametrize(
    ("sfreq", "seconds", "widened"),
    [(200, 4, False), (300.3, 4, False), (300.3, 1, False), (200, 0.5, False), (300.3, 0.5, True)],
)
def test_psd_of_a_projection_agrees_with_mne(sfreq, seconds, widened):
    rng, notes = np.random.default_rng(0), Notes()
    data = 1e-13 * (3 + rng.normal(size=(3, 4100)))
    weights = rng.normal(size=(5, 3))
    spectra = cross_spectra(epoched(data, sfreq, seconds), sfreq / 2, notes)
    assert (spectra.bandwidth > 2) == bool(notes.warnings) == widened
    bandwidth = 2 * sfreq / round(seconds * sfreq) if widened else 2
    expected, frequencies = mne_psd(weights @ data, sfreq, seconds, bandwidth)
    assert_allclose(spectra.frequencies, frequencies)
    assert_allclose(spectra.psd(weights), expected, rtol=1e-8)


def test_band_matrix_is_the_mean_outer_product_over_many_epochs():
    data = np.random.default_rng(0).normal(size=(40, 400 * 42))
    data[1] += np.roll(data[0], 2)
    tapers, ratios = dpss(400, 4, 7, sym=False, return_ratios=True)
    epochs = data.reshape(40, -1, 1, 400)
    bins = np.fft.rfft((epochs - epochs.mean(axis=-1, keepdims=True)) * tapers)[..., 32:52]
    bins = (bins * np.sqrt(ratios / ratios.sum())[:, None]).reshape(40, -1)
    expected = bins @ bins.conj().T * 2 / (100 * 42 * 20)
    assert_allclose(
        cross_spectra(epoched(data, 100), 50, Notes()).band(8, 13), expected, atol=1e-12
    )


def test_continuous_white_noise_has_its_variance_over_the_nyquist_frequency():
    spans = [[0, 9000], [9100, 40000]]
    clean = CleanSignals(3 * np.random.default_rng(0).normal(size=(1, 40000)), 100, spans, spans)
    spectra = cross_spectra(clean, 45, Notes())
    assert spectra.frequencies[[1, -1]] == pytest.approx([0.25, 45])
    psd = spectra.psd(np.eye(1))
    assert absolute(psd, spectra.frequencies, 2, 45) == pytest.approx(9 / 50, rel=0.03)


@pytest.mark.parametrize("sfreq", [300.3, 300.3075, 508.63, 600.615, 678.17, 1017.25])
@pytest.mark.parametrize("seconds", [1, 2, 4, 10])
def test_a_band_has_the_same_bins_at_any_rate(sfreq, seconds):
    frequencies = np.fft.rfftfreq(round(seconds * sfreq), 1 / sfreq)
    for low, high in (8, 13), (30, 45):
        bins = list(range(low * seconds, high * seconds + 1))
        assert list(np.flatnonzero(band_bins(frequencies, low, high))) == bins[:-1]
        assert list(np.flatnonzero(band_bins(frequencies, low, high, closed=True))) == bins


def test_helmet_regions_follow_the_manufacturers(real_data):
    info = mne.io.read_info(real_data / "meg/elekta/triux_bmlhus_erm_raw_sss.fif", verbose="error")
    sensors = [info["chs"][row] for row in mne.pick_types(info, meg=True, exclude=[])]
    regions = helmet_regions(np.array([sensor["loc"][:3] for sensor in sensors]))
    temporal = {"temporal-left": "Left-temporal", "temporal-right": "Right-temporal"}
    agreed = 0
    for name, rows in regions.items():
        theirs = mne.read_vectorview_selection(temporal.get(name, name), info=info)
        agreed += sum(sensors[row]["ch_name"] in theirs for row in rows)
    assert agreed / 306 > 0.85


def test_helmet_regions_ignore_origin_unit_and_unplaced_sensors():
    axes = np.array([[0, 1, 0], [0, 0, 1], [0, -1, 0], [-1, 0, 0], [1, 0, 0], [np.nan] * 3])
    regions = helmet_regions(110 * axes + [5, -300, 40])
    assert {name: list(rows) for name, rows in regions.items()} == {
        "frontal": [0],
        "parietal": [1],
        "occipital": [2],
        "temporal-left": [3],
        "temporal-right": [4],
    }
    assert helmet_regions(axes[:3]) == helmet_regions(np.zeros((9, 3))) == {}


@pytest.mark.parametrize("shape", [(1000, 4.0, 8), (501, 2.3, 4), (125, 0.5, 1), (4, 1.0, 2)])
def test_tapers_are_scipys(shape):
    tapers, ratios = slepian_tapers(*shape)
    expected, expected_ratios = dpss(*shape, sym=False, return_ratios=True)
    signs = np.sign(np.sum(tapers * expected, axis=1, keepdims=True))
    assert_allclose(signs * tapers, expected, atol=1e-12)
    assert_allclose(ratios, expected_ratios, atol=1e-12)
