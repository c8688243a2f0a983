import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne_connectivity import envelope_correlation
from numpy.testing import assert_allclose

from megrel_bids.errors import MegrelError
from megrel_bids.features.connectivity.maths.coupling import connectivity
from tests.features.connectivity.plain import PAIRWISE, all_pairs, analytic_noise

each_metric = pytest.mark.parametrize("metric", PAIRWISE)


@each_metric
@given(
    n_nodes=st.integers(2, 6),
    n_samples=st.integers(30, 2200),
    exponent=st.sampled_from([-200, -27, -13, 0, 30, 200]),
    seed=st.integers(0, 99),
)
def test_agrees_with_the_definition_at_any_scale(metric, n_nodes, n_samples, exponent, seed):
    analytic = analytic_noise(n_nodes, n_samples, seed)
    scales = 10.0 ** (exponent + 3 * np.arange(n_nodes))[:, None]
    assert_allclose(connectivity(scales * analytic, metric), all_pairs(analytic, metric), atol=1e-6)


@pytest.mark.parametrize(("metric", "orthogonalize"), [("aec", False), ("oaec", "pairwise")])
def test_agrees_with_mne_connectivity(metric, orthogonalize):
    analytic = 1e-13 * analytic_noise(7, 20000)
    peer = envelope_correlation([analytic], orthogonalize=orthogonalize, absolute=False)
    links = np.tril_indices(7, -1)
    expected = peer.get_data("dense")[0, :, :, 0]
    assert_allclose(connectivity(analytic, metric)[links], expected[links], atol=1e-6)


@pytest.mark.parametrize(("n_samples", "error"), [(300, 1e-8), (4200, 1e-6)])
def test_oaec_agrees_with_mne_connectivity_from_no_leakage_to_near_copies(n_samples, error):
    noise = analytic_noise(28, n_samples)
    analytic = 1e-13 * (noise[0] + np.geomspace(10, 1e-3, 27)[:, None] * noise[1:])
    analytic[5] = 1e-13 * (np.exp(0.3j * np.arange(n_samples)) + 1e-3 * noise[6])
    peer = envelope_correlation([analytic], orthogonalize="pairwise", absolute=False)
    links = np.tril_indices(27, -1)
    expected = peer.get_data("dense")[0, :, :, 0]
    assert_allclose(connectivity(analytic, "oaec")[links], expected[links], atol=error)


def test_a_constant_lag_has_closed_forms():
    x = analytic_noise(1)[0]
    values = {name: connectivity([x, 2 * x * np.exp(0.4j)], name)[0, 1] for name in PAIRWISE}
    sines = dict.fromkeys(["iplv", "imcoh"], np.sin(0.4))
    assert values == pytest.approx(dict.fromkeys(PAIRWISE, 1.0) | sines, abs=1e-6)


def test_a_copy_is_pure_leakage():
    x = analytic_noise(1)[0]
    values = {name: connectivity([x, -0.3 * x], name)[0, 1] for name in PAIRWISE}
    assert values == pytest.approx(dict.fromkeys(PAIRWISE, 0.0) | {"plv": 1, "aec": 1}, abs=1e-9)


@each_metric
def test_near_copies_and_steady_envelopes_keep_their_accuracy(metric):
    analytic = analytic_noise(5)
    analytic[1] = analytic[0] + 1e-4 * analytic[1]
    tone = np.exp(0.3j * np.arange(1500))
    analytic[2:4] = tone * [[1], [1j]] + 1e-3 * analytic[2:4]
    assert_allclose(connectivity(analytic, metric), all_pairs(analytic, metric), atol=1e-6)


@each_metric
def test_dead_and_nan_nodes_leave_the_others_alone(metric):
    analytic = analytic_noise(5)
    expected = all_pairs(analytic, metric)
    expected[[1, 3]] = expected[:, [1, 3]] = np.nan
    analytic[1], analytic[3, 700] = 0, np.nan
    before = analytic.copy()
    assert_allclose(connectivity(analytic, metric), expected, atol=1e-6)
    assert np.array_equal(analytic, before, equal_nan=True)
    assert np.isnan(connectivity(np.zeros((2, 9), complex), metric)).all()


@each_metric
def test_zero_samples_single_precision_and_strides_are_taken(metric):
    analytic = analytic_noise(3).astype(np.complex64)
    assert_allclose(
        connectivity(np.asfortranarray(analytic), metric),
        all_pairs(analytic.astype(complex), metric),
        atol=1e-6,
    )
    analytic[0, :40] = 0
    assert np.isfinite(connectivity(analytic, metric)[0, 1:]).all()


@pytest.mark.parametrize("metric", ["aec", "lcaec", "oaec"])
def test_a_constant_envelope_has_no_correlation(metric):
    matrix = connectivity([np.exp(0.3j * np.arange(1500)), *analytic_noise(2)], metric)
    assert np.isnan(matrix[0]).all()
    assert np.isfinite(matrix[1, 2])


@pytest.mark.parametrize(
    ("analytic", "metric", "message"),
    [
        (np.ones((2, 9), complex), "coh", "choose from plv"),
        (np.ones((2, 9), complex), ["plv"], "Unknown metric"),
        (np.ones((2, 9)), "plv", "hilbert"),
        (np.ones(9, complex), "plv", "shape"),
        (np.ones((2, 1), complex), "plv", "three samples"),
        ([[1j, 2], [3]], "plv", "shape"),
        ([["a", "b"]], "plv", "numbers"),
        ([[1j, np.inf, 2]], "plv", "infinite"),
    ],
)
def test_bad_input_is_refused(analytic, metric, message):
    with pytest.raises(MegrelError, match=message) as caught:
        connectivity(analytic, metric)
    assert isinstance(caught.value, ValueError)
