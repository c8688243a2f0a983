"""Bootstrap intervals of single ICCs, and the test between two ICCs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.features.graphs.maths.contrasts import bootstrap_interval, compare_iccs
from megrel_bids.reliability.maths.intraclass import icc


def planted(rng, reliability, shape):
    stable = np.sqrt(reliability) * rng.normal(size=(shape[0], 1, shape[2]))
    return stable + np.sqrt(1 - reliability) * rng.normal(size=shape)


def consistency(x):
    """ICC(3,1) along the first two axes, as the mean covariance over the mean variance."""
    k, variance = x.shape[1], x.var(axis=0).mean(axis=0)
    return (x.sum(axis=1).var(axis=0) / variance - k) / (k * (k - 1))


@pytest.mark.parametrize("form", ["1,1", "2,1", "3,1"])
def test_the_interval_is_that_of_resampled_rows(form):
    values = planted(np.random.default_rng(0), 0.6, (14, 3, 3))
    values[2, 1, 1] = values[5, :, 1] = np.nan
    values[..., 2] = 7.0
    low, high = bootstrap_interval(values, form, 100, 0.9, seed=4)
    for feature, dropped in ((0, []), (1, [5] if form == "1,1" else [2, 5])):
        own = np.delete(values[..., feature], dropped, axis=0)
        draws = np.random.default_rng(4).multinomial(len(own), [1 / len(own)] * len(own), 100)
        if feature == 0 or form != "1,1":
            iccs = icc(np.stack([own.repeat(counts, axis=0) for counts in draws], 2), form).icc
        else:
            iccs = [icc(own.repeat(counts, axis=0), form).icc for counts in draws]
        assert_allclose([low[feature], high[feature]], np.quantile(iccs, [0.05, 0.95]))
    assert np.isnan([low[2], high[2]]).all()


def test_the_interval_covers_the_truth_at_the_studys_size():
    values = planted(np.random.default_rng(1), 0.6, (89, 3, 1000))
    low, high = bootstrap_interval(values, "3,1", 1000, 0.95, seed=0)
    covered = np.mean((low < 0.6) & (high > 0.6))
    print(f"coverage {covered:.3f}")
    assert 0.92 < covered < 0.97


def test_the_exact_test_is_scipys():
    rng = np.random.default_rng(2)
    first, second = planted(rng, 0.8, (8, 3, 1)), 5 + 3 * planted(rng, 0.3, (8, 3, 1))
    centred = [each[..., 0] - each.mean() for each in (first, second)]
    rows = np.concatenate([each / each.std() for each in centred])
    expected = stats.permutation_test(
        (np.arange(8), 8 + np.arange(8)),
        lambda a, b: consistency(rows[a.astype(int)]) - consistency(rows[b.astype(int)]),
        permutation_type="samples",
    )
    result = compare_iccs(first, second, "3,1", 10_000, seed=0)
    assert_allclose(result.p, expected.pvalue)
    assert_allclose([result.first, result.second], [consistency(first), consistency(second)])


def test_equal_constant_and_missing_measures():
    first = planted(np.random.default_rng(3), 0.6, (20, 2, 4))
    second = 1e-20 * first
    second[..., 1], second[3, 0, 2], second[..., 3] = 0.0, np.nan, np.nan
    result = compare_iccs(first, second, "3,1", 200, seed=0)
    assert_allclose(result.p, [1, np.nan, 1, np.nan])
    assert result.n.tolist() == [20, 20, 19, 0]


def equally_reliable(rng, n, features):
    """Two thresholds' measures: closely related, but each with its own level and spread."""
    shared, one, other = (planted(rng, 0.6, (n, 3, features)) for _ in range(3))
    return shared + 0.5 * one, 2 + 1.5 * (shared + 0.5 * other)


@pytest.mark.parametrize(("n", "form"), [(12, "3,1"), (30, "1,1"), (89, "3,1")])
def test_false_findings_keep_to_the_level(n, form):
    first, second = equally_reliable(np.random.default_rng(n), n, 2000)
    share = np.mean(compare_iccs(first, second, form, 499, seed=0).p < 0.05)
    print(f"n {n}, ICC({form}): {share:.3f}")
    assert 0.03 < share < 0.07


def test_swapping_single_values_would_not_keep_to_it():
    """Why the measures are standardised, and whole participants swapped, unlike in the study."""
    rng = np.random.default_rng(5)
    first, second = equally_reliable(rng, 89, 300)
    observed, reached = np.abs(consistency(first) - consistency(second)), 1
    for _ in range(199):
        swapped = rng.random((89, 3, 1)) < 0.5
        arms = np.where(swapped, second, first), np.where(swapped, first, second)
        reached += np.abs(consistency(arms[0]) - consistency(arms[1])) >= observed
    share = np.mean(reached / 200 < 0.05)
    print(f"single values: {share:.3f}")
    assert share < 0.01


def test_a_planted_difference_is_found():
    rng = np.random.default_rng(6)
    first = planted(rng, 0.8, (89, 3, 100))
    second = first + np.sqrt(1 / 3) * rng.normal(size=first.shape)
    found = np.mean(compare_iccs(first, second, "3,1", 499, seed=0).p < 0.05)
    print(f"0.8 against 0.6: {found:.3f}")
    assert found > 0.9
