"""saec and paec against mne-connectivity and closed forms, and where the rank runs out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne_connectivity import envelope_correlation, symmetric_orth
from numpy.testing import assert_allclose
from scipy.signal import hilbert

from megrel_bids.errors import MegrelError
from megrel_bids.features.connectivity.maths.coupling import connectivity, coupling
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.features.connectivity.symmetric_metrics import EIGENVALUE_FLOOR, orthogonaliser
from megrel_bids.notes import Notes
from tests.features.connectivity.plain import analytic_noise, epoched, mne_analytic

each_metric = pytest.mark.parametrize("metric", ["saec", "paec"])
pytestmark = pytest.mark.filterwarnings("error:Symmetric orth did not converge")


def leaky(n_nodes, leakage, seed=0, n_samples=3001):
    """Real signals of unequal sizes, with no mean. The first two share an envelope."""
    rng = np.random.default_rng(seed)
    sources = rng.normal(size=(n_nodes, n_samples))
    sources[:2] *= 1 + 0.8 * np.sin(np.arange(n_samples) / 150)
    mixed = sources + leakage * rng.normal(size=(n_nodes, n_nodes)) @ sources
    return rng.uniform(0.3, 3, (n_nodes, 1)) * (mixed - mixed.mean(axis=1, keepdims=True))


def peer_saec(signals):
    analytic = hilbert(symmetric_orth(signals, n_iter=1000))
    found = envelope_correlation([analytic], orthogonalize=False, verbose="error")
    return found.get_data("dense")[0, :, :, 0]


def partial_by_regression(correlations):
    """The correlation of what all the other nodes leave of a pair."""
    result = np.full_like(correlations, np.nan)
    for pair in np.argwhere(~np.eye(len(result), dtype=bool)):
        others = np.setdiff1d(np.arange(len(result)), pair)
        across = correlations[np.ix_(others, pair)]
        slopes = np.linalg.solve(correlations[np.ix_(others, others)], across)
        left = correlations[np.ix_(pair, pair)] - across.T @ slopes
        result[tuple(pair)] = left[0, 1] / np.sqrt(left[0, 0] * left[1, 1])
    return result


def measure(band, metric, notes=None, **options):
    return coupling(band, metric, CouplingOptions(**options), notes or Notes())


@given(
    n_nodes=st.integers(2, 8),
    leakage=st.sampled_from([0, 0.03, 0.3, 3]),
    exponent=st.sampled_from([-200, -13, 0, 200]),
    seed=st.integers(0, 99),
)
def test_saec_agrees_with_mne_connectivity_at_any_scale(n_nodes, leakage, exponent, seed):
    signals, links = leaky(n_nodes, leakage, seed), np.tril_indices(n_nodes, -1)
    ours = connectivity(10.0**exponent * hilbert(signals), "saec")
    assert_allclose(ours[links], peer_saec(signals)[links], atol=1e-6)


def test_saec_of_real_regions_agrees_with_mne_connectivity(real_data):
    with np.load(real_data / "meg" / "parcels_60s.npz") as stored:
        data = max((stored[key] for key in stored.files), key=np.size).astype(float)
    data = data if len(data) < data.shape[1] else data.T
    signals = data[:, :2001] - data[:, :2001].mean(axis=1, keepdims=True)
    links = np.tril_indices(len(signals), -1)
    ours = connectivity(hilbert(signals), "saec")
    assert_allclose(ours[links], peer_saec(signals)[links], atol=1e-6)


@pytest.mark.parametrize("leakage", [0.02, 0.2])
def test_a_run_agrees_with_mne_connectivity_where_no_eigenvalue_is_raised(leakage):
    data, links = leaky(5, leakage, n_samples=20000), np.tril_indices(5, -1)
    filtered = mne_analytic(data, 200, 13, 30).real
    assert np.linalg.eigvalsh(np.corrcoef(filtered))[0] > EIGENVALUE_FLOOR
    ours = measure(epoched(data, 200).band(13, 30), "saec", envelope="none")
    assert_allclose(ours[links], peer_saec(filtered)[links], atol=0.01)


@given(n_nodes=st.integers(2, 7), leakage=st.sampled_from([0, 0.3]), seed=st.integers(0, 99))
def test_paec_is_what_regression_leaves_of_the_peers_envelopes(n_nodes, leakage, seed):
    signals = leaky(n_nodes, leakage, seed, n_samples=501)
    full, share = np.corrcoef(abs(hilbert(symmetric_orth(signals, n_iter=1000)))), n_nodes / 501
    shrinkage = share / (1 + share)
    expected = partial_by_regression((1 - shrinkage) * full + shrinkage * np.eye(n_nodes))
    assert_allclose(connectivity(hilbert(signals), "paec"), expected, atol=1e-6)


@pytest.mark.parametrize("r", [0.1, 0.5, 0.9])
def test_a_chain_has_closed_forms(r):
    """Tones are orthogonal already, and so are the slow waves that make their envelopes."""
    turns = 2 * np.pi * np.arange(60_000) / 60_000
    chain = np.array([[1, r, r * r], [r, 1, r], [r * r, r, 1]])
    envelopes = 3 + np.linalg.cholesky(chain) @ np.cos(np.outer([1, 2, 3], turns))
    analytic, links = (
        envelopes * np.exp(1j * np.outer([100, 200, 300], turns)),
        ([0, 1, 0], [1, 2, 2]),
    )
    assert_allclose(connectivity(analytic, "saec")[links], [r, r, r * r], atol=1e-9)
    direct = r / np.sqrt(1 + r * r)
    assert_allclose(connectivity(analytic, "paec")[links], [direct, direct, 0], atol=1e-3)


@pytest.mark.parametrize("seconds", [20, 100])
@pytest.mark.parametrize("envelope", ["lowpass", "means"])
def test_a_run_shrinks_every_length_alike(seconds, envelope):
    band = epoched(leaky(6, 0.2, n_samples=100 * seconds), 100).band(13, 30)
    full, shrinkage = np.nan_to_num(measure(band, "saec", envelope=envelope), nan=1), 6 / 106
    expected = partial_by_regression((1 - shrinkage) * full + shrinkage * np.eye(6))
    assert_allclose(measure(band, "paec", envelope=envelope), expected, atol=1e-9)


@each_metric
def test_dead_nodes_are_left_out_of_the_set(metric):
    analytic = analytic_noise(5)
    expected = connectivity(analytic[:3], metric)
    analytic[3], analytic[4, 700] = 0, np.nan
    assert_allclose(
        connectivity(analytic, metric), np.pad(expected, (0, 2), constant_values=np.nan)
    )
    assert np.isnan(connectivity(np.zeros((2, 9), complex), metric)).all()


@each_metric
@pytest.mark.parametrize("precision", [np.complex128, np.complex64])
def test_more_nodes_than_the_rank_are_refused(metric, precision):
    analytic = np.random.default_rng(0).normal(size=(12, 11)) @ analytic_noise(11)
    with pytest.raises(MegrelError, match="12 signals have rank 11"):
        connectivity(analytic.astype(precision), metric)


def test_paec_refuses_fewer_samples_than_nodes():
    with pytest.raises(MegrelError, match="more samples"):
        connectivity(np.random.default_rng(0).normal(size=(6, 5, 2)) @ [1, 1j], "paec")


@each_metric
@pytest.mark.parametrize(("rank", "said"), [(10, ""), (8, "approximate"), (7, "are n/a")])
def test_a_run_says_when_the_rank_falls_short(metric, rank, said):
    weights, notes = np.random.default_rng(0).normal(size=(10, rank)), Notes()
    band = epoched(leaky(rank, 0, n_samples=6000), 100).band(13, 30).project(weights)
    values = measure(band, metric, notes)[np.triu_indices(10, 1)]
    assert (np.isnan(values) if rank == 7 else np.isfinite(values)).all()
    assert [said in each and f"rank {rank}" in each for each in notes.warnings] == [True] * bool(
        said
    )


def test_a_run_says_when_paec_has_fewer_points_than_regions():
    notes = Notes()
    measure(epoched(leaky(30, 0, n_samples=2000), 100).band(13, 30), "paec", notes)
    assert "25 points for 30 regions" in notes.warnings[0]


def test_a_dimension_that_fades_away_changes_nothing_abruptly():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    faint, gone = (
        orthogonaliser(axes * [3, 2, 1, 1, 0.5, last] @ axes.T, EIGENVALUE_FLOOR)
        for last in (1e-6, 0)
    )
    assert_allclose(faint, gone, atol=1e-3)
