import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import pearsonr
from sklearn.cluster import KMeans

from megrel_bids.features.dynamics.maths.neural_gas import (
    NeuralGas,
    nearest_states,
    reconstruction_error,
    state_statistics,
)
from megrel_bids.features.graphs.maths.scaling import plane_scaling
from megrel_bids.reliability.maths.retest import mean_pearson, pearson, search_most_reliable

CENTRES = np.array([[0.0, 0, 4], [0, 5, 5], [6, 6, 6]])


def clusters(seed, centres=CENTRES):
    rng = np.random.default_rng(seed)
    labels = rng.integers(len(centres), size=900)
    return centres[labels] + 0.3 * rng.standard_normal((900, 3)), labels


def test_neural_gas_is_its_update_rule():
    points, n = clusters(0)[0], 300
    draws = np.random.default_rng(5).integers(len(points), size=3 + n)
    plain = points[draws[:3]]
    for t, point in enumerate(points[draws[3:]]):
        step, reach = 0.5 * 0.01 ** (t / (n - 1)), 0.9 * (0.01 / 0.9) ** (t / (n - 1))
        ranks = np.linalg.norm(plain - point, axis=1).argsort().argsort()
        plain += step * np.exp(-ranks / reach)[:, np.newaxis] * (point - plain)
    fast = NeuralGas(updates=n).prototypes(points, 3, seed=5)
    assert fast == pytest.approx(plain[plain.sum(axis=1).argsort()])


def test_the_least_number_of_states_under_the_limit_is_the_planted_one():
    points, labels = clusters(0)
    (codebook,) = NeuralGas().codebooks([points], seed=0)
    assert codebook.prototypes == pytest.approx(CENTRES, abs=0.08)
    assert np.array_equal(nearest_states(points, codebook.prototypes), labels)
    best = KMeans(3, n_init=3, random_state=0).fit(points).inertia_ / np.sum(points**2)
    assert codebook.error == pytest.approx(best, rel=0.02)
    (capped,) = NeuralGas(max_states=2).codebooks([points], seed=0)
    assert len(capped.prototypes) == 2 and capped.error > 0.04


def test_the_error_is_its_definition():
    points = clusters(1)[0]
    expected = np.sum(cdist(points, CENTRES).min(axis=1) ** 2) / np.sum(points**2)
    assert reconstruction_error(points, CENTRES) == pytest.approx(expected)


def test_codebooks_of_repeats_are_matched_by_distance_and_not_by_size():
    first, second = np.array([[[5.0, 0, 0], [0, 0, 6]], [[6, 0, 0], [0, 0, 5]]])
    books = NeuralGas().codebooks([clusters(0, first)[0], clusters(1, second)[0]], seed=0)
    assert books[1].prototypes == pytest.approx(second, abs=0.08)


def test_statistics_of_a_sequence_worked_out_by_hand():
    states = np.array([0, 0, 1, 1, 0, 1, 1, 2])
    whole = state_statistics(states, np.zeros(8, int), 4)
    assert whole.transition_rate == pytest.approx(4 / 7)
    assert whole.occupancy == pytest.approx([3 / 8, 4 / 8, 1 / 8, 0])
    assert whole.markov[:2] == pytest.approx(np.array([[1 / 3, 2 / 3, 0, 0], [0.25, 0.5, 0.25, 0]]))
    assert np.isnan(whole.markov[2:]).all()
    broken = state_statistics(states, np.array([0, 0, 1, 1, 1, 3, 3, 3]), 4)
    assert broken.transition_rate == pytest.approx(2 / 5)
    assert broken.markov[0] == pytest.approx([1, 0, 0, 0])
    assert np.isnan(state_statistics(states[:2], np.arange(2), 4).transition_rate)


def test_pearson_is_scipys_over_the_complete_pairs():
    x, y = 1e-27 * np.random.default_rng(0).standard_normal((2, 12, 4))
    x[:3, 0], y[:, 2], y[2:, 3] = np.nan, 1e-28, np.nan
    r, p, n = pearson(x, y)
    assert (r[0], p[0]) == pytest.approx(tuple(pearsonr(x[3:, 0], y[3:, 0])))
    assert (r[1], p[1]) == pytest.approx(tuple(pearsonr(x[:, 1], y[:, 1])))
    assert np.isnan(r[2:]).all() and np.isnan(p[2:]).all() and n.tolist() == [9, 12, 12, 2]


def test_three_repeats_give_the_mean_of_three_correlations():
    values = np.random.default_rng(0).standard_normal((10, 3, 1))
    expected = np.corrcoef(values[..., 0].T)[np.triu_indices(3, 1)].mean()
    assert mean_pearson(values) == pytest.approx([expected])


def test_cross_validation_takes_the_inflation_out_of_a_search():
    rng = np.random.default_rng(0)
    noise = [search_most_reliable(rng.standard_normal((40, 2, 380)), 10, 0) for _ in range(20)]
    assert np.mean([each.r[each.best] for each in noise]) > 0.4
    assert abs(np.mean([each.cross_validated for each in noise])) < 0.08
    values = rng.standard_normal((40, 2, 380))
    values[:, :, 7] += 3 * rng.standard_normal((40, 1))
    planted = search_most_reliable(values, 20, 0)
    assert planted.best == 7 and planted.cross_validated == pytest.approx(0.9, abs=0.07)
    assert np.isnan(search_most_reliable(values[:5], 20, 0).cross_validated)
    assert search_most_reliable(np.ones((8, 2, 3)), 5, 0).best is None


def test_scaling_gives_back_a_plane_and_the_known_stress_of_a_tetrahedron():
    distances = 1e-3 * pdist(np.random.default_rng(0).standard_normal((15, 2)))
    points, stress = plane_scaling(squareform(distances))
    assert pdist(points) == pytest.approx(distances) and stress < 1e-6
    # Four points that are all equally far apart are best drawn as a square.
    corners = 1 - np.eye(4) + 1e-4 * squareform(np.arange(6.0))
    assert plane_scaling(corners)[1] == pytest.approx(np.sqrt((3 - 2 * np.sqrt(2)) / 6), abs=1e-3)
    assert plane_scaling(np.zeros((3, 3)))[1] == 0
