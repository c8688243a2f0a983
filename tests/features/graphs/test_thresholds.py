import bct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.sparse.csgraph import minimum_spanning_tree

from megrel_bids.errors import MegrelError
from megrel_bids.features.graphs.maths.global_measures import graph_measures
from megrel_bids.features.graphs.maths.thresholds import (
    DENSITIES,
    THRESHOLDS,
    cost_efficient_trees,
    density_sweep,
    threshold,
)
from tests.features.connectivity.plain import random_graph

graphs = st.builds(
    random_graph, st.integers(3, 14), st.integers(0, 99), st.sampled_from([0.2, 0.6, 1])
)


def scipy_forests(weights):
    unused, forests = np.triu(weights), []
    while unused.any():
        lengths = np.divide(1, unused, out=np.zeros_like(unused), where=unused > 0)
        taken = minimum_spanning_tree(lengths).toarray() > 0
        forests.append(unused * (taken | taken.T))
        unused = unused - forests[-1]
    return [forest + forest.T for forest in forests]


def cost_efficiency(kept, full):
    return bct.efficiency_wei(kept) / bct.efficiency_wei(full) - kept.sum() / full.sum()


def test_proportional_agrees_with_bctpy():
    weights = random_graph(17)
    for density in DENSITIES:
        expected = bct.threshold_proportional(weights, density)
        assert_array_equal(threshold(weights, "proportional", density), expected)


@pytest.mark.parametrize("n_nodes", [5, 9, 25, 41])
def test_counts_are_rounded_half_up(n_nodes):
    n_pairs, weights = n_nodes * (n_nodes - 1) // 2, random_graph(n_nodes)
    counts = [np.count_nonzero(threshold(weights, "proportional", d)) // 2 for d in DENSITIES]
    assert counts == [(step * n_pairs + 20) // 40 for step in range(1, 41)]


@given(graphs, st.integers(0, 40))
def test_omst_agrees_with_scipys_spanning_trees(weights, step):
    wanted = (step * len(weights) * (len(weights) - 1) // 2 + 20) // 40
    expected = np.zeros_like(weights)
    for number, forest in enumerate(scipy_forests(weights)):
        room = max(0, wanted - np.count_nonzero(expected) // 2) if number else len(weights)
        expected += forest * np.isin(forest, np.unique(forest)[::-1][:room])
    assert_array_equal(threshold(weights, "omst", step / 40), expected)


def test_omst_worked_by_hand():
    weights = np.array([[0, 9, 8, 1], [9, 0, 7, 2], [8, 7, 0, 3], [1, 2, 3, 0]])
    for density, kept in (0.1, [3, 8, 9]), (0.5, [3, 8, 9]), (0.7, [3, 7, 8, 9]):
        assert list(np.unique(threshold(weights, "omst", density))) == [0, *kept]
    assert list(np.unique(threshold(weights, "proportional", 0.5))) == [0, 7, 8, 9]


@pytest.mark.parametrize("method", THRESHOLDS)
def test_ties_give_the_exact_count_and_nested_graphs(method):
    kept = [threshold(np.ones((5, 5)), method, density) for density in (0.4, 0.5, 0.8)]
    assert [matrix.sum() / 2 for matrix in kept] == [4, 5, 8]
    assert list(kept[0][0]) == [0, 1, 1, 1, 1]
    assert np.diff(kept, axis=0).min() == 0


@pytest.mark.parametrize("method", THRESHOLDS)
def test_negative_links_are_never_kept_and_missing_nodes_stay_missing(method):
    weights = block_diag(random_graph(3), random_graph(4))
    messy = np.pad(np.where(weights > 0, weights, -1), (0, 1), constant_values=np.nan)
    for density in 0.3, 1:
        expected = np.pad(threshold(weights, method, density), (0, 1), constant_values=np.nan)
        assert_array_equal(threshold(messy, method, density), expected)
    assert_array_equal(threshold(weights, method, 1), weights)


@pytest.mark.parametrize("method", THRESHOLDS)
@given(weights=graphs, tied=st.booleans())
def test_a_sweep_equals_starting_anew_at_each_density(method, weights, tied):
    weights = np.round(weights, 1) if tied else weights
    densities = [0.9, 0.025, 0.1, 0.1, 0.3, 0.55, 1]
    sweep = density_sweep(weights, method, densities)
    for density, measures in zip(densities, sweep.measures, strict=True):
        expected = graph_measures(threshold(weights, method, density))
        assert measures == pytest.approx(expected, rel=1e-10, nan_ok=True)


@pytest.mark.parametrize("method", THRESHOLDS)
def test_cost_efficiency_over_densities(method):
    weights = random_graph(15)
    expected = [cost_efficiency(threshold(weights, method, d), weights) for d in DENSITIES]
    sweep = density_sweep(weights, method)
    assert_allclose(sweep.cost_efficiency, expected, atol=1e-12)
    assert sweep.best == np.argmax(expected)


@pytest.mark.parametrize(("n_nodes", "density"), [(6, 1), (15, 0.15), (30, 0.5), (30, 1)])
def test_cost_efficiency_over_whole_trees(n_nodes, density):
    weights = random_graph(n_nodes, 0, density)
    candidates = np.cumsum(scipy_forests(weights), axis=0)
    expected = max(candidates, key=lambda kept: cost_efficiency(kept, weights))
    assert_array_equal(cost_efficient_trees(weights), expected)


@pytest.mark.parametrize("weights", [np.zeros((4, 4)), np.full((4, 4), np.nan)])
def test_graphs_without_links(weights):
    assert_array_equal(cost_efficient_trees(weights), weights)
    for method in THRESHOLDS:
        sweep = density_sweep(weights, method)
        assert np.isnan(sweep.cost_efficiency).all()
        assert np.isnan(sweep.measures[sweep.best]["path_length"])


@pytest.mark.parametrize("density", [-0.1, 25, np.nan, "0.5", None, True])
def test_a_bad_density_is_refused(density):
    with pytest.raises(MegrelError, match="fraction from 0 to 1"):
        threshold(random_graph(), "omst", density)


def test_an_unknown_method_is_refused():
    with pytest.raises(MegrelError, match="proportional, omst"):
        threshold(random_graph(), "mst", 0.5)
