import bct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import floyd_warshall, laplacian

from megrel_bids.errors import MegrelError
from megrel_bids.features.graphs.maths.diffusion import diffusion_distances
from megrel_bids.features.graphs.maths.global_measures import graph_measures
from megrel_bids.features.graphs.maths.nodal_measures import nodal_measures
from megrel_bids.features.graphs.maths.paths import shortest_paths
from tests.features.connectivity.plain import random_graph


def lengths(weights):
    return np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)


def complete(n_nodes, weight):
    return weight * (1 - np.eye(n_nodes))


def with_missing_node(weights, node):
    return np.insert(np.insert(weights, node, np.nan, axis=0), node, np.nan, axis=1)


@given(st.integers(2, 70), st.integers(0, 99), st.floats(0, 1))
def test_shortest_paths_agree_with_scipy(n_nodes, seed, density):
    weights = random_graph(n_nodes, seed, density**2)
    assert_allclose(shortest_paths(weights), floyd_warshall(lengths(weights)), rtol=1e-12)


@pytest.mark.parametrize("density", [0.4, 1])
def test_global_measures_agree_with_bctpy(density):
    weights = random_graph(20, 1, density)
    eigenvalues = np.linalg.eigvalsh(laplacian(weights))
    assert graph_measures(weights) == pytest.approx(
        {
            "global_efficiency": bct.efficiency_wei(weights),
            "path_length": bct.charpath(bct.distance_wei(lengths(weights))[0])[0],
            "transitivity": bct.transitivity_wu(weights),
            "synchronizability": eigenvalues[1] / eigenvalues[-1],
        },
        rel=1e-10,
    )


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        (complete(5, 1e-13), [1e-13, 1e13, 1e-13, 1]),
        (complete(3, 1).astype(bool), [1, 1, 1, 1]),
        ([[0, 1, 0], [1, 0, 1], [0, 1, 0]], [5 / 6, 4 / 3, 0, 1 / 3]),
        (block_diag(complete(3, 0.5), complete(2, 0.25)), [0.175, 2.5, 0.5, 0]),
        (complete(2, 0.5), [0.5, 2, np.nan, 1]),
        (-complete(3, 1), [0, np.nan, np.nan, np.nan]),
        (-complete(3, 0.0), [0, np.nan, np.nan, np.nan]),
        (np.full((3, 3), np.nan), [np.nan] * 4),
        ([[1]], [np.nan] * 4),
    ],
)
def test_global_measures_of_small_graphs(weights, expected):
    assert_allclose(list(graph_measures(weights).values()), expected, rtol=1e-12)


def test_diagonal_negative_weights_and_missing_nodes_are_ignored():
    weights = random_graph(9, 2, 0.7)
    messy = with_missing_node(np.where(weights > 0, weights, -0.3) + 5 * np.eye(9), 4)
    before = messy.copy()
    assert graph_measures(messy) == graph_measures(weights)
    assert graph_measures(np.ma.masked_invalid(messy)) == graph_measures(weights)
    for name, values in nodal_measures(weights).items():
        assert_allclose(nodal_measures(messy)[name], np.insert(values, 4, np.nan))
    assert_allclose(messy, before)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones((2, 3)), "shape"),
        (np.ones(3), "shape"),
        (np.ones((0, 0)), "shape"),
        (np.triu(np.ones((3, 3))), "symmetric"),
        (np.ones((3, 3), complex), "real"),
        ([[0, np.inf], [np.inf, 0]], "not finite"),
        ([[0, 1, np.nan], [1, 0, 1], [np.nan, 1, 0]], r"weights\[0, 2\]"),
        (None, "numbers"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(MegrelError, match=message):
        graph_measures(weights)


@pytest.mark.parametrize("density", [0.4, 1])
def test_nodal_measures_agree_with_bctpy(density):
    weights = random_graph(14, 3, density)
    ours = nodal_measures(weights)
    distances, hops = bct.distance_wei(lengths(weights))
    assert_allclose(ours["strength"], bct.strengths_und(weights))
    assert_allclose(ours["efficiency"], lengths(distances).sum(axis=1) / 13)
    assert_allclose(
        ours["mean_first_passage_time"], bct.mean_first_passage_time(weights).sum(axis=0) / 13
    )
    subgraphs = [weights[row > 0][:, row > 0] for row in weights]
    local = [bct.efficiency_wei(part) if len(part) > 1 else 0 for part in subgraphs]
    assert_allclose(ours["local_efficiency"], local)
    assert_allclose(
        nodal_measures(weights, "bct")["local_efficiency"], bct.efficiency_wei(weights, local=True)
    )

    chances = np.zeros((14, 14))
    for i, j in np.argwhere(hops):
        absorbing = weights / weights.sum(axis=1, keepdims=True) * (np.arange(14) != j)
        chances[i, j] = 1 - np.linalg.matrix_power(absorbing, int(hops[i, j]))[i].sum()
    assert_allclose(ours["arrival_probability"], chances.sum(axis=0) / 13)


def test_walks_on_a_path_which_is_periodic():
    ours = nodal_measures([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    assert_allclose(ours["mean_first_passage_time"], [3.5, 1, 3.5])
    assert_allclose(ours["arrival_probability"], [0.5, 1, 0.5])
    assert_allclose(ours["local_efficiency"], 0)


def test_of_equally_short_paths_the_one_with_fewer_links_counts():
    ours = nodal_measures([[0, 1, 0.5], [1, 0, 1], [0.5, 1, 0]])
    assert ours["arrival_probability"][2] == pytest.approx((1 / 3 + 1 / 2) / 2)


def test_nodal_measures_of_a_disconnected_graph():
    ours = nodal_measures(block_diag(complete(3, 0.5), 0))
    assert np.isnan(ours["mean_first_passage_time"]).all()
    assert_allclose(ours["efficiency"], [1 / 3] * 3 + [0])
    assert_allclose(ours["local_efficiency"], [0.5] * 3 + [0])
    assert_allclose(ours["arrival_probability"], [1 / 3] * 3 + [0])


@pytest.mark.parametrize(("seed", "density"), [(0, 1), (1, 0.5), (2, 0.25), (3, 0.15), (4, 0.15)])
def test_diffusion_distance_agrees_with_matrix_exponentials(seed, density):
    a, b = random_graph(9, seed, density), random_graph(9, seed + 50, density)

    def negative_norm(log_time):
        time = np.exp(log_time)
        return -np.linalg.norm(expm(-time * laplacian(a)) - expm(-time * laplacian(b)))

    best = min(np.arange(-5, 12, 0.1), key=negative_norm)
    expected = -minimize_scalar(negative_norm, bounds=(best - 0.1, best + 0.1)).fun
    assert diffusion_distances([a, b])[0, 1] == pytest.approx(expected, rel=1e-7)
    assert diffusion_distances([1e-13 * b, 1e-13 * a])[0, 1] == pytest.approx(expected, rel=1e-7)


def test_diffusion_distances_in_closed_form_on_the_shared_nodes():
    # Three modes decay as exp(-4t) against exp(-8t), which differ by 1/4 at the most.
    graphs = [complete(5, 1), with_missing_node(complete(4, 2), 1), complete(5, 0), complete(5, 1)]
    expected = [[0, 0.25, 1, 0], [0.25, 0, 1, 0.25], [1, 1, 0, 1], [0, 0.25, 1, 0]]
    assert_allclose(diffusion_distances(graphs), np.sqrt(3) * np.array(expected), atol=1e-7)
    assert diffusion_distances([complete(3, 0), complete(3, 0)])[0, 1] == 0
    with pytest.raises(MegrelError, match="same number"):
        diffusion_distances([complete(3, 1), complete(4, 1)])
