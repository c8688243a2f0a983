"""The similarity of averages, its fits, and the tests without a distribution."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.features.seeds.maths.map_similarity import (
    MapProducts,
    agreement_beyond_chance,
    fit_sigmoid,
    spread_exponent,
    spread_slope,
    subsets,
)
from megrel_bids.reliability.maths import rank_tests


def test_inner_products_give_the_correlation_of_the_averages():
    rng = np.random.default_rng(0)
    maps, references = rng.normal(3, 1, (6, 50)), rng.normal(size=(4, 50))
    sets, others = subsets(6, 3, 10, seed=0), subsets(5, 2, 10, seed=0)[:, :4]
    expected = [
        stats.pearsonr(a @ maps, b @ references)[0] for a, b in zip(sets, others, strict=True)
    ]
    assert_allclose(MapProducts.of(maps, references).correlation(sets, others), expected)


@pytest.mark.parametrize(
    ("n", "size", "draws", "count"),
    [(20, 18, 150, 150), (6, 3, 150, 20), (58, 30, 1000, 1000), (58, 1, 10, 58)],
)
def test_sets_are_distinct_and_even(n, size, draws, count):
    sets = subsets(n, size, draws, seed=0)
    assert len(np.unique(sets, axis=0)) == len(sets) == count
    assert (sets.sum(axis=1) == size).all()
    assert_allclose(sets.mean(axis=0), size / n, atol=0.06)


@pytest.mark.parametrize(
    ("a", "b", "c", "saturation"),
    [(0.80, 6.91, 0.09, 0.37), (0.83, 3.86, 0.05, 0.67), (0.66, 8.19, -0.25, 0.35)],
)
def test_the_sigmoid_gives_back_the_published_curves(a, b, c, saturation):
    x = np.linspace(0.02, 0.5, 58)
    fit = fit_sigmoid(x, a * np.tanh(b * x + c))
    assert_allclose([fit["a"], fit["b"], fit["c"]], [a, b, c], atol=1e-4)
    assert round(fit["saturation"], 2) == saturation


def test_the_laws_of_the_spread():
    sizes = np.arange(10.0, 31)
    assert spread_exponent(sizes, 3 * sizes**-1.6) == pytest.approx(1.6)
    assert spread_slope(1 - 1 / sizes, 0.46 / sizes) == pytest.approx(0.46)
    assert np.isnan(spread_exponent(sizes[:1], sizes[:1]))


def test_the_rank_tests_pass_over_missing_values():
    groups = list(np.random.default_rng(1).normal(size=(3, 9)))
    gaps = [np.append(group, np.nan) for group in groups]
    assert_allclose(rank_tests.kruskal_wallis(gaps), [*stats.kruskal(*groups), 27])
    assert_allclose(rank_tests.spearman(*gaps[:2]), [*stats.spearmanr(*groups[:2]), 9])
    assert np.isnan(rank_tests.kruskal_wallis(groups[:1]).p)
    assert np.isnan(rank_tests.kruskal_wallis(np.ones((2, 3))).p)


def test_the_paired_test_is_scipys():
    differences = np.random.default_rng(2).normal(0.4, 1, 10)
    expected = stats.permutation_test(
        (differences,),
        lambda x, axis: stats.ttest_1samp(x, 0, axis=axis).statistic,
        permutation_type="samples",
        alternative="greater",
    )
    found = rank_tests.paired_permutation(differences, 100_000, seed=0)
    assert_allclose(found, [expected.statistic, expected.pvalue, 10])


def test_the_paired_test_keeps_its_level_and_finds_a_difference():
    samples = np.random.default_rng(3).normal(size=(2000, 58))
    false, found = (
        np.mean([rank_tests.paired_permutation(x + shift, 999, 0).p < 0.05 for x in samples])
        for shift in (0.0, 0.5)
    )
    print(f"paired: false {false:.3f}, found {found:.3f}")
    assert 0.035 < false < 0.065
    assert found > 0.95


def test_the_turning_points_p_is_that_of_all_orders():
    orders = np.array(list(permutations(range(7))), dtype=float)
    middle = orders[:, 1:-1]
    counts = np.sum((middle > orders[:, :-2]) == (middle > orders[:, 2:]), axis=1)
    distances = np.abs(counts - counts.mean())
    for count in range(6):
        first = np.argmax(counts == count)
        expected = np.mean(distances >= distances[first] - 1e-9)
        assert_allclose(rank_tests.turning_points(orders[first]), [count, expected, 7])
    assert rank_tests.turning_points(np.array([1, 2, 2, np.nan, 1.0])) == (1, 1.0, 3)


def test_the_turning_point_test_keeps_its_level_and_finds_a_drift():
    noise = np.random.default_rng(4).normal(size=(2000, 20))
    false, found = (
        np.mean([rank_tests.turning_points(x + slope * np.arange(20)).p < 0.05 for x in noise])
        for slope in (0.0, 2.0)
    )
    print(f"turning points: false {false:.3f}, found {found:.3f}")
    assert 0.005 < false < 0.06
    assert found > 0.9


@pytest.mark.parametrize("shared", [0, 0.3, 1])
def test_agreement_beyond_chance_is_that_of_every_exchange(shared):
    rng = np.random.default_rng(3)
    both = rng.normal(size=(2, 7, 30)) + [[[shared]], [[0]]] * rng.normal(size=30)
    people, pairs = np.arange(7), np.triu_indices(7, 1)

    def means(swapped):
        return [np.corrcoef(both[side ^ swapped, people])[pairs].mean() for side in (0, 1)]

    leads = np.array([-np.diff(means(each >> people & 1))[0] for each in range(2**7)])
    expected = [*means(people * 0), np.mean(leads >= leads[0] - 1e-12)]
    assert agreement_beyond_chance(*both, 9999, 0) == pytest.approx(expected)
