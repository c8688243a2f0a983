import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose
from scipy.signal import butter, decimate, firwin, hilbert, resample_poly, sosfiltfilt

from megrel_bids.features.connectivity.maths import envelopes, smoothing
from megrel_bids.features.connectivity.maths.coupling import coupling
from megrel_bids.features.connectivity.maths.coupling_options import (
    CouplingOptions,
    envelope_recipe,
)
from megrel_bids.features.registry import COUPLINGS
from megrel_bids.features.seeds.maths import seed_blocks
from megrel_bids.features.seeds.maths.seed_blocks import seed_coupling
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals
from tests.features.connectivity.plain import (
    PAIRWISE,
    all_pairs,
    directed,
    epoched,
    mne_analytic,
    pearson,
)

SFREQ = 200
SPANS = [[0, 5300], [5500, 14000]]
LOW_PASS = firwin(2001, 0.5, fs=SFREQ)
ENVELOPES = ["lowpass", "moving_average", "means", "none"]
each_envelope_metric = pytest.mark.parametrize("metric", ["aec", "lcaec", "oaec"])


def mixed(n_samples=14000):
    rng = np.random.default_rng(0)
    sources = rng.normal(size=(4, n_samples))
    return 1e-13 * (sources + 0.4 * rng.normal(size=(4, 4)) @ np.roll(sources, 3, axis=1))


def measure(band, metric, notes=None, **options):
    return coupling(band, metric, CouplingOptions(**options), notes or Notes())


@pytest.mark.parametrize("metric", ["plv", "iplv", "pli"])
@pytest.mark.parametrize("continuous", [False, True])
def test_phase_metrics_are_averaged_over_epochs_by_their_length(metric, continuous):
    clean = CleanSignals(mixed(), SFREQ, SPANS, SPANS) if continuous else epoched(mixed(), SFREQ)
    band = clean.band(8, 13)
    each = [all_pairs(band.analytic[:, a:b], metric) for a, b in band.epochs]
    expected = np.average(each, axis=0, weights=np.diff(band.epochs).ravel())
    assert_allclose(measure(band, metric), expected, atol=1e-12)


@pytest.mark.parametrize(("band", "length"), [((8, 13), 400), ((55, 90), 400), ((2, 4), 800)])
def test_dwpli_agrees_with_mne_connectivity_and_joins_only_neighbours(band, length):
    data = mixed()
    epochs = [data[:, s : s + length] for a, b in SPANS for s in range(a, b - length + 1, length)]
    peer = spectral_connectivity_epochs(
        np.array(epochs),
        method="wpli2_debiased",
        mode="fourier",
        sfreq=SFREQ,
        fmin=band[0],
        fmax=band[1],
        faverage=True,
        verbose="error",
    )
    ours = measure(epoched(data, SFREQ, 2, SPANS).band(*band), "dwpli")
    links = np.tril_indices(4, -1)
    assert_allclose(ours[links], peer.get_data("dense")[..., 0][links], atol=1e-10)


def test_dwpli_of_continuous_data_is_that_of_four_second_epochs():
    continuous = CleanSignals(mixed(), SFREQ, SPANS, SPANS).band(8, 13)
    expected = measure(epoched(mixed(), SFREQ, 4, SPANS).band(8, 13), "dwpli")
    assert_allclose(measure(continuous, "dwpli"), expected)


def test_dwpli_without_a_bin_is_missing_and_says_so():
    notes = Notes()
    assert np.isnan(measure(epoched(mixed(), SFREQ, 0.5).band(8.5, 9.5), "dwpli", notes)).all()
    assert "frequency bin" in notes.warnings[0]


@each_envelope_metric
def test_moving_average_is_correlated_in_each_epoch(metric):
    band = epoched(mixed(), SFREQ, 4, SPANS).band(8, 13, oversampling=3)
    assert band.sfreq == 25

    def smooth(envelope):
        taps = [0.75, *[1] * 11, 0.75]
        parts = [envelope[a:b] for a, b in band.stretches]
        return np.concatenate(
            [np.convolve(p, taps, "same") / np.convolve(p**0, taps, "same") for p in parts]
        )

    def correlate(x, y):
        x, y = smooth(x), smooth(y)
        return np.mean([abs(pearson(x[a:b], y[a:b])) for a, b in band.epochs])

    expected = all_pairs(band.analytic, metric, correlate)
    assert_allclose(measure(band, metric, envelope="moving_average"), expected, atol=1e-10)


@each_envelope_metric
def test_one_second_means(metric):
    band = epoched(mixed(), SFREQ, 4, SPANS).band(13, 30)

    def correlate(*envelopes):
        return pearson(*(e.reshape(-1, int(band.sfreq)).mean(axis=1) for e in envelopes))

    expected = all_pairs(band.analytic, metric, correlate)
    assert_allclose(measure(band, metric, envelope="means", window_seconds=1), expected, atol=1e-10)


@each_envelope_metric
def test_each_residual_is_low_passed_guarded_and_logged(metric):
    data = mixed()
    data[0, 2000:2100] *= 300
    band = epoched(data, SFREQ, 4, SPANS).band(13, 30)
    smoother = envelope_recipe(band, CouplingOptions(), Notes()).smoother
    assert smoother.apply(abs(band.analytic)).min() < 0

    def correlate(*pair):
        slow = smoother.apply(np.array(pair))
        return pearson(*np.log(np.maximum(slow, 0.05 * slow.mean(axis=0))).T)

    expected = all_pairs(band.analytic, metric, correlate)
    assert_allclose(measure(band, metric), expected, atol=1e-10)
    assert_allclose(measure(band, metric, single=True), expected, atol=1e-6)


@pytest.mark.parametrize("own_part", [1, 1e-1, 2e-2, 1e-3, 1e-5, 0])
def test_single_precision_holds_however_near_a_copy(own_part):
    data = mixed()
    data[1] = 3 * data[0] + own_part * data[1]
    band = epoched(data, SFREQ, 4, SPANS).band(8, 13)
    assert_allclose(measure(band, "lcaec", single=True), measure(band, "lcaec"), atol=1e-6)


@pytest.mark.parametrize("envelope", ENVELOPES)
@pytest.mark.parametrize("metric", ["lcaec", "oaec"])
def test_tiles_of_pairs_give_the_whole_matrix(metric, envelope, monkeypatch):
    band = epoched(mixed(), SFREQ, 4, SPANS).band(13, 30).project(np.tri(7, 4) + np.eye(7, 4, -3))
    whole = measure(band, metric, envelope=envelope)
    n_bins = len(envelope_recipe(band, CouplingOptions(envelope), Notes()).smoother.bins)
    monkeypatch.setattr(envelopes, "_VALUES_AT_ONCE", 9 * n_bins)
    assert_allclose(measure(band, metric, envelope=envelope), whole, atol=1e-12)


@pytest.mark.parametrize(("hz", "gain"), [(0, 1), (0.3, 1), (0.5, 0.5), (0.7, 0), (3, 0), (9.7, 0)])
def test_low_pass_response(hz, gain):
    smoother = smoothing.lowpass(np.array([[0, 6000]]), 100 / 0.5, 2.5)
    assert_allclose(np.diff(smoother.times), 100 / 1.25)
    slow = smoother.apply(np.cos(2 * np.pi * hz * (np.arange(6000) + 0.5) / 100)[None])[:, 0]
    expected = gain * np.cos(2 * np.pi * hz * smoother.times / 100)
    assert_allclose(slow[8:-8], expected[8:-8], atol=0.035 if hz > 9 else 0.005)


def test_no_smoothing_crosses_a_break():
    stretches = np.array([[0, 333], [333, 340], [340, 900]])
    levels = np.repeat([1.0, 100.0, 7.0], np.diff(stretches).ravel())
    for smoother in (
        smoothing.lowpass(stretches, 90.0, 2.5),
        smoothing.moving_average(stretches, 33.3),
        smoothing.window_means(stretches, 33.3),
    ):
        assert_allclose(smoother.apply(levels[None])[:, 0], levels[smoother.times.astype(int)])


def planted(seconds=300, strength=1.0):
    """Nodes 0 and 1 share an envelope, 2 leaks into 3, and 4 lags behind 2."""
    rng = np.random.default_rng(1)
    slow = sosfiltfilt(
        butter(2, 0.2, fs=SFREQ, output="sos"), rng.normal(size=(seconds + 40) * SFREQ)
    )
    slow = slow[20 * SFREQ : -20 * SFREQ]
    data = rng.normal(size=(5, seconds * SFREQ))
    data[:2] *= np.exp(0.5 * min(strength, 1) * slow / slow.std())
    data[3] += strength * data[2]
    data[4] += strength * np.roll(data[2], 2)
    return data


def test_planted_coupling_is_found_and_leakage_is_told_apart():
    band = epoched(planted(), SFREQ).band(13, 30)
    values = {metric: measure(band, metric) for metric in COUPLINGS}
    for metric in "aec", "lcaec", "oaec", "saec", "paec":
        assert values[metric][0, 1] > 0.8
    for metric in "plv", "aec":
        assert values[metric][2, 3] > 0.4
    for metric in "iplv", "pli", "dwpli", "imcoh", "ciplv":
        assert abs(values[metric][2, 3]) < 0.12
    for metric in "lcaec", "oaec":
        # Three standard errors of a correlation over 300 s at 1.25 Hz.
        assert abs(values[metric][2, 3]) < 3 / np.sqrt(375)
    for metric in "iplv", "pli", "dwpli", "imcoh", "wpli", "ciplv":
        assert values[metric][2, 4] > 0.5


@pytest.mark.parametrize("strength", [0.1, 1, 10])
@pytest.mark.parametrize("metric", ["plv", "iplv", "pli", "aec", "lcaec", "oaec"])
def test_each_metric_is_near_a_plain_script_on_the_raw_signals(metric, strength):
    data = planted(200, strength)
    analytic = mne_analytic(data, SFREQ, 13, 30)

    def correlate(*envelopes):
        return pearson(
            *np.log(resample_poly(envelopes, 1, 160, axis=1, window=LOW_PASS, padtype="mean"))
        )

    if metric.endswith("aec"):
        expected, tolerance = all_pairs(analytic, metric, correlate), 0.04
    else:
        each = [all_pairs(epoch, metric) for epoch in np.split(analytic, 50, axis=1)]
        expected, tolerance = np.mean(each, axis=0), 0.02
    assert_allclose(measure(epoched(data, SFREQ).band(13, 30), metric), expected, atol=tolerance)


def test_aec_is_near_a_plain_script_with_a_chebyshev_filter():
    data = planted()
    filtered = sosfiltfilt(butter(6, [13, 30], "band", fs=SFREQ, output="sos"), data)
    slow = decimate(decimate(abs(hilbert(filtered)), 16), 10)
    expected = np.corrcoef(np.log(slow)) + np.diag([np.nan] * 5)
    assert_allclose(measure(epoched(data, SFREQ).band(13, 30), "aec"), expected, atol=0.04)


@pytest.mark.parametrize("envelope", ENVELOPES)
@pytest.mark.parametrize("band", [(0.5, 4), (8, 13), (55, 90)])
@pytest.mark.parametrize("continuous", [False, True])
def test_two_seconds_give_numbers_and_warnings(envelope, band, continuous):
    data = mixed(400)
    clean = (
        CleanSignals(data, SFREQ, [[0, 400]], [[0, 400]], continuous=True)
        if continuous
        else epoched(data, SFREQ, 0.5)
    )
    notes = Notes()
    for metric in COUPLINGS:
        matrix = measure(clean.band(*band), metric, notes, envelope=envelope)
        assert np.isfinite(matrix[np.triu_indices(4, 1)]).all()
    shortened = envelope != "none" and not (continuous and envelope == "moving_average")
    assert any("envelope" in warning for warning in notes.warnings) == shortened


@pytest.mark.parametrize("metric", COUPLINGS)
@pytest.mark.parametrize("envelope", ENVELOPES)
def test_flat_and_nan_nodes_are_missing(metric, envelope):
    data = mixed()
    expected = measure(epoched(data[:2], SFREQ).band(8, 13), metric, envelope=envelope)
    data[2], data[3, 900] = 0.1, np.nan
    matrix = measure(epoched(data, SFREQ).band(8, 13), metric, envelope=envelope)
    assert_allclose(matrix, np.pad(expected, (0, 2), constant_values=np.nan), atol=1e-9)


@pytest.mark.parametrize("metric", PAIRWISE)
def test_seed_maps_in_blocks_are_rows_of_the_matrix(metric, monkeypatch):
    monkeypatch.setattr(seed_blocks, "_TARGET_VALUES_AT_ONCE", 1)
    band = epoched(mixed(), SFREQ, 4, SPANS).band(8, 13)
    weights = np.random.default_rng(2).normal(size=(37, 4))
    weights[20] = np.nan
    options = CouplingOptions(envelope="none" if metric == "oaec" else "lowpass")
    maps = seed_coupling(band, weights[:2], weights, metric, options, Notes())
    nodes = band.project(weights)
    expected = coupling(nodes, metric, options, Notes())[:2, 2:]
    if metric == "oaec":
        expected = [
            [directed(x, y, metric) for y in nodes.analytic[2:]] for x in nodes.analytic[:2]
        ]
    assert_allclose(maps[:, 2:], expected, atol=1e-9)
    assert_allclose(np.diag(maps), float(metric in ("plv", "aec")), atol=1e-9)
