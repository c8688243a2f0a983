from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.features.connectivity.maths.concordance import concordance, pairwise_w
from megrel_bids.reliability.maths.identification import accuracy, discriminability, i2c2
from megrel_bids.reliability.maths.whole_maps import Maps
from tests.reliability.maths.test_intraclass import cohort


def textbook_w(first, second):
    """Legendre (2005), with the term for ties."""
    sums, n = stats.rankdata(first) + stats.rankdata(second), len(first)
    runs = np.concatenate([np.unique(each, return_counts=True)[1] for each in (first, second)])
    return 12 * np.sum((sums - sums.mean()) ** 2) / (4 * (n**3 - n) - 2 * np.sum(runs**3 - runs))


def with_gaps(true_icc, shape, seed):
    values = cohort(true_icc, shape, seed)
    values[0, 1] = values[2, 0] = np.nan
    return values, [cell for cell in np.ndindex(shape[:2]) if not np.isnan(values[cell]).any()]


@given(seed=st.integers(0, 999), decimals=st.integers(0, 3))
def test_w_follows_the_textbook_with_ties(seed, decimals):
    maps = cohort(0.5, (1, 2, 40), seed)[0].round(decimals)
    w = textbook_w(*maps)
    assert_allclose(pairwise_w(maps), [[1, w], [w, 1]])


def test_w_without_ties_is_spearmans_rho_rescaled():
    maps = cohort(0.5, (1, 2, 40))[0]
    assert pairwise_w(maps)[0, 1] == pytest.approx((1 + stats.spearmanr(*maps).statistic) / 2)


def test_pairs_within_and_between():
    values, cells = with_gaps(0.1, (9, 3, 30), 0)
    pairs = [(a, b, textbook_w(values[a], values[b])) for a, b in combinations(cells, 2)]
    within = [w for a, b, w in pairs if a[0] == b[0]]
    between = [w for a, b, w in pairs if a[1] == b[1]]
    found = concordance(Maps.complete(values), 99, 0)
    assert_allclose(found.within, within)
    assert_allclose(found.between, between)
    assert found.p_ranksum == pytest.approx(stats.ranksums(within, between).pvalue, rel=0.1)


def test_the_permutation_test_approaches_the_exact_one():
    values = cohort(0.05, (5, 2, 30), 2)
    w = np.array([[textbook_w(a, b) for b in values[:, 1]] for a in values[:, 0]])
    sums = np.array([w[range(5), order].sum() for order in permutations(range(5))])
    exact = np.mean(sums >= sums[0] - 1e-12)
    found = [concordance(Maps.complete(values), 9999, 0).p_permutation for _ in range(2)]
    assert 0.02 < exact < 0.98
    assert found[0] == found[1] == pytest.approx(exact, abs=0.015)


def test_the_permutation_test_holds_its_level_with_missing_repeats():
    nulls = [Maps.complete(with_gaps(0, (6, 3, 20), seed)[0]) for seed in range(200)]
    p = [concordance(maps, 199, seed).p_permutation for seed, maps in enumerate(nulls)]
    assert stats.kstest(p, "uniform").pvalue > 0.01
    assert concordance(Maps.complete(cohort(0.8, (12, 2, 50))), 199, 0).p_permutation == 1 / 200


def test_maps_keep_the_shared_links_and_drop_flat_maps():
    values = cohort(0.5, (3, 2, 5))
    values[0, 0, 1], values[1, 1] = np.nan, 0.2
    maps = Maps.complete(values)
    assert maps.values.shape == (5, 4)
    assert maps.n_repeated == 2


@given(seed=st.integers(0, 999), scale=st.sampled_from([1e-27, 1.0]))
def test_identification_against_plain_loops(seed, scale):
    values, cells = with_gaps(0.2, (6, 3, 12), seed)
    hits, nearer = [], []
    for a, b in permutations(cells, 2):
        if a[0] == b[0]:
            gallery = [cell for cell in cells if cell[1] == b[1]]
            hits.append(max(gallery, key=lambda c: np.corrcoef(values[a], values[c])[0, 1]) == b)
            others = [np.linalg.norm(values[a] - values[c]) for c in cells if c[0] != a[0]]
            nearer.append(np.mean(np.linalg.norm(values[a] - values[b]) < np.array(others)))
    within = np.nansum((values - np.nanmean(values, axis=1, keepdims=True)) ** 2) / (16 - 6)
    total = np.nanvar(values, axis=(0, 1), ddof=1).sum()
    maps = Maps.complete((values + 5) * scale)
    assert accuracy(maps)[0] == pytest.approx(np.mean(hits))
    assert discriminability(maps) == pytest.approx(np.mean(nearer))
    assert i2c2(maps) == pytest.approx(1 - within / total)


def test_identification_against_theory():
    assert i2c2(Maps.complete(cohort(0.6, (60, 2, 500)))) == pytest.approx(0.6, abs=0.015)
    # Wang and others (2020): for one Gaussian feature, discriminability follows from the ICC.
    values = np.concatenate([cohort(0.6, (500, 2, 1)), np.full((500, 2, 1), 99)], axis=2)
    expected = 0.5 + np.arctan(0.6 / np.sqrt((1 - 0.6) * (0.6 + 3))) / np.pi
    assert discriminability(Maps.complete(values)) == pytest.approx(expected, abs=0.02)


def test_maps_that_are_all_alike_identify_by_chance():
    maps = Maps.complete(np.tile(cohort(0, (1, 1, 30)), (5, 2, 1)))
    assert accuracy(maps) == pytest.approx((0.2, 0.2))
    assert discriminability(maps) == 0.5
    assert np.isnan(i2c2(maps))
