import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.features.connectivity.maths.coupling import connectivity
from megrel_bids.features.dynamics.maths.surrogates import (
    SURROGATE_METRICS,
    SurrogateTest,
    draw_cuts,
    live_pairs,
    surrogate_counts,
    uncoupled,
)
from megrel_bids.features.dynamics.maths.windows import (
    WindowCoupling,
    lay_windows,
    share_kept,
    significant_links,
    window_graphs,
)
from tests.features.dynamics import plain

metrics = pytest.mark.parametrize("metric", SURROGATE_METRICS)


def coupled(n_nodes=8, seconds=20):
    """0–1 share phase and envelope at a lag, 2–3 less so, and 4–5 only leak. The unit is tiny."""
    signals = plain.band_noise(np.random.default_rng(1), n_nodes, seconds)
    signals[1] = 0.1 * signals[1] + 1j * signals[0]
    signals[3] += 1j * signals[2]
    signals[5] += 2 * signals[4]
    return 1e-13 * signals


@given(st.lists(st.integers(0, 12), min_size=1, max_size=60), st.booleans(), st.floats(0.01, 0.5))
def test_the_rule_is_scipys_benjamini_hochberg(counts, plus_one, fdr):
    test, counts = SurrogateTest(np.arange(50), fdr, plus_one), np.array(counts)
    assert np.array_equal(test.passed(counts), plain.passed(counts, test))


def test_cuts_differ_and_lie_near_the_middle():
    cuts = draw_cuts(30_000, 1000, 1000, seed=0)
    assert len(set(cuts)) == 1000
    assert 900 < np.abs(cuts - 15_000).max() <= 1000
    assert sorted(draw_cuts(80, 1000, 1000, seed=0)) == list(range(30, 51))


@metrics
def test_one_window_over_all_samples_is_the_public_metric(metric):
    signals, upper = coupled(), np.triu_indices(8, 1)
    values, _ = WindowCoupling(signals, metric, signals.shape[1]).at(0)
    assert values[upper] == pytest.approx(connectivity(signals, metric)[upper], abs=2e-6)


@metrics
def test_static_counts_are_those_of_swapping_halves(metric):
    signals, everything = coupled(12, seconds=10.07), slice(None)
    cuts = draw_cuts(signals.shape[1], 90, 60, seed=0)
    fast = surrogate_counts(signals, metric, plain.observed(signals, metric, everything), cuts)
    assert np.array_equal(
        fast[np.triu_indices(12, 1)], plain.counts(signals, metric, everything, cuts)
    )


@metrics
@pytest.mark.parametrize("rule", [None, (0.01, False), (0.3, False), (0.3, True)])
def test_windows_with_early_stopping_equal_the_plain_way(metric, rule):
    signals, length = coupled(), 47
    test = rule and SurrogateTest(draw_cuts(signals.shape[1], 200, 150, seed=0), *rule)
    # The last ones have surrogates that run over the end of the data.
    starts = np.array([0, 333, 700, 900, 1010, 1190, signals.shape[1] - length])
    graphs = window_graphs(signals, metric, length, starts, test)
    assert graphs.link_counts.sum() >= len(starts)
    bounds = np.r_[0, np.cumsum(graphs.link_counts)]
    for index, start in enumerate(starts):
        expected = plain.window_graph(signals, metric, slice(start, start + length), test)
        own, found = slice(*bounds[index : index + 2]), np.zeros((8, 8))
        found[tuple(graphs.links[own].T)] = graphs.weights[own]
        assert found + found.T == pytest.approx(expected, abs=1e-5)
        eigenvalues = np.linalg.eigvalsh(np.diag(expected.sum(axis=1)) - expected)
        assert graphs.eigenvalues[index] == pytest.approx(eigenvalues, abs=1e-5)


@metrics
def test_planted_links_pass_and_leakage_does_not(metric):
    signals = coupled(seconds=100)
    test = SurrogateTest(draw_cuts(signals.shape[1], 1000, 1000, seed=0))
    passed = significant_links(signals, metric, test, live_pairs(signals))
    assert np.argwhere(np.triu(passed)).tolist() == [[0, 1], [2, 3]]


@metrics
def test_missing_flat_and_copied_nodes_get_no_link(metric):
    signals = coupled()
    signals[4], signals[5], signals[7] = np.nan, 0, 3 * signals[6]
    test = SurrogateTest(draw_cuts(signals.shape[1], 200, 400, seed=0))
    graphs = window_graphs(signals, metric, 47, np.arange(0, 1900, 50), test)
    assert np.isfinite(graphs.eigenvalues).all()
    assert not np.isin(graphs.links, [4, 5]).any()
    assert [6, 7] not in graphs.links.tolist()
    passed = significant_links(signals, metric, test, live_pairs(signals))
    assert passed[0, 1] and not passed[4:6].any() and not passed[6, 7]


@metrics
@pytest.mark.parametrize(("band", "most"), [((8, 10), 0.025), ((30, 45), 0.006)])
def test_the_share_of_false_links(metric, band, most):
    """Near shifts resemble each other, so more than 1 in 1,001 pass, and more in narrow bands."""
    signals = plain.band_noise(np.random.default_rng(2), 60, 100, band)
    pairs, cuts = live_pairs(signals), draw_cuts(signals.shape[1], 1000, 1000, seed=0)
    coupling = WindowCoupling(signals, metric, round(2000 / sum(band)))
    starts = np.arange(0, 9800, 200)
    study, strict = SurrogateTest(cuts), SurrogateTest(cuts, plus_one=True)
    assert 0.0005 < share_kept(coupling, starts, study, pairs) < most
    assert significant_links(signals, metric, study, pairs)[pairs].mean() < most
    assert share_kept(coupling, starts[:10], strict, pairs) == 0
    assert not significant_links(signals, metric, strict, pairs).any()


@metrics
def test_turning_the_signals_uncouples_them(metric):
    signals = plain.band_noise(np.random.default_rng(3), 41, 100)
    signals = 0.3 * signals[1:] + signals[0] * np.exp(1j * np.arange(40))[:, np.newaxis]
    test, pairs = SurrogateTest(draw_cuts(10_000, 1000, 1000, seed=0)), live_pairs(signals)
    assert significant_links(signals, metric, test, pairs)[pairs].mean() > 0.8
    turned, apart = uncoupled(signals, seed=0)
    assert apart.sum() > pairs.sum() / 3
    assert significant_links(turned, metric, test, apart)[apart].mean() < 0.02


@given(
    st.lists(st.integers(1, 200), min_size=1, max_size=5), st.integers(3, 60), st.floats(0.2, 40)
)
def test_no_window_leaves_its_stretch(lengths, length, step):
    bounds = np.r_[0, np.cumsum(lengths)]
    starts, stretches = lay_windows(np.column_stack([bounds[:-1], bounds[1:]]), length, step)
    assert np.all(starts >= bounds[stretches]) and np.all(starts + length <= bounds[stretches + 1])
    assert np.all(np.diff(starts) > 0)
    assert set(stretches) == {index for index, own in enumerate(lengths) if own >= length}


def test_five_minutes_hold_the_studys_windows_in_the_top_band():
    starts, _ = lay_windows(np.array([[0, 600 * 300]]), round(600 * 10 / 72.5), 0.14 * 600)
    assert len(starts) == pytest.approx(2140, abs=2)
