import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from megrel_bids.reliability.maths.anova import mean_squares
from megrel_bids.reliability.maths.floors import (
    Comparison,
    is_coupled,
    p_above_floor,
    p_as_one_feature,
    weighted_fdr,
)
from megrel_bids.reliability.maths.intraclass import icc
from megrel_bids.reliability.maths.resampling import bootstrap_mean_icc
from tests.reliability.maths.test_intraclass import cohort, every_form


@every_form
def test_a_weight_is_a_participant_drawn_so_often(form):
    values = cohort(0.5, (9, 3, 6)) + np.array([0, 1, 0.2])[:, None]
    values[0, 1, :3] = np.nan
    draws = np.array([[2, 0, 1, 3, 0, 1, 1, 0, 1], [0, 1, 1, 1, 4, 0, 0, 2, 0]])
    expected = [icc(np.repeat(values, counts, axis=0), form).icc for counts in draws]
    assert_allclose(mean_squares(values, form, draws.astype(float)).icc(), expected)


def test_sets_are_averaged_over_their_defined_features():
    values, sets = cohort(0.5, (9, 2, 900)), np.arange(900) % 3
    values[..., 0] = 1
    values[:4, :, sets == 1] = values[..., sets == 2] = np.nan
    found = bootstrap_mean_icc(values, sets, "1,1", 200, 0)
    iccs = icc(values).icc
    assert_allclose(found.estimate, [np.nanmean(iccs[sets == 0]), iccs[sets == 1].mean(), np.nan])
    assert found.n.tolist() == [9, 5, 0]
    assert np.isnan(found.interval(0.95)[0]).tolist() == [False, False, True]


@pytest.mark.parametrize(("shared", "size", "widest"), [(0, 100, 0.15), (0.7, 10, 0.6)])
def test_the_interval_of_a_mean_icc_covers(shared, size, widest):
    # 200 cohorts side by side, each with features that share this much of their variance.
    own, common = cohort(0.6, (25, 2, 200, size)), cohort(0.6, (25, 2, 200, 1), seed=1)
    values = (np.sqrt(1 - shared) * own + np.sqrt(shared) * common).reshape(25, 2, -1)
    sets = np.arange(200 * size) // size
    low, high = bootstrap_mean_icc(values, sets, "1,1", 100, 0).interval(0.95)
    assert np.mean((low < 0.6) & (high > 0.6)) > 0.9
    assert np.mean(high - low) < widest


def test_a_paired_difference_is_sharper_than_either_side():
    values, sets = cohort(0.6, (12, 2, 5)), np.zeros(5, int)
    noisy = values + 0.05 * cohort(0, values.shape, seed=1)
    first, second = (bootstrap_mean_icc(each, sets, "1,1", 200, 0) for each in (values, noisy))
    assert np.ptp((first - second).interval(0.95)) < np.ptp(first.interval(0.95)) / 5


@every_form
def test_the_test_against_the_floor_holds_its_level_far_into_the_tail(form):
    real, floor = (icc(cohort(0.98, (6, 2, 60_000), seed), form) for seed in (1, 2))
    p = p_above_floor(real, floor, form)
    for level in (0.5, 0.05, 0.002):
        assert np.mean(p < level) == pytest.approx(level, rel=0.2)


def test_a_negative_floor_lifts_no_link():
    real, floor = (icc(cohort(0, (6, 2, 5000), seed)) for seed in (1, 2))
    p = p_above_floor(real, floor, "1,1")
    assert np.mean(p < 0.05) < 0.05
    assert p[real.icc <= 0].min() >= 0.5 - 1e-9


def test_the_test_against_the_floor_at_the_extremes():
    noise = cohort(0, (8, 2, 3))
    real = np.repeat(noise[:, :1], 2, axis=1)
    floor = np.stack([noise[..., 0], real[..., 1], np.ones((8, 2))], axis=-1)
    assert_allclose(p_above_floor(icc(real), icc(floor), "1,1"), [0, 0.5, np.nan], atol=1e-9)


@pytest.mark.parametrize(
    ("real", "floor", "least_gain", "expected"),
    [
        (0.39, 0.0, 0.3, "not reliable"),
        (0.8, np.nan, np.nan, "no floor"),
        (0.8, 0.3, 0.4, "above the floor"),
        (0.8, 0.75, 0.02, "explained by the floor"),
        (0.6, 0.4, 0.15, "explained by the floor"),
        (0.98, 0.95, 0.02, "explained by the floor"),
        (0.6, 0.9, -0.4, "explained by the floor"),
        (0.5, 0.0, -0.1, "undecided"),
        (np.nan, 0.5, np.nan, None),
    ],
)
def test_verdicts(real, floor, least_gain, expected):
    comparison = Comparison(real, floor=floor, gain=real - floor, least_gain=least_gain)
    assert comparison.verdict(fair=0.4, margin=0.1) == expected


def test_weighting_the_coupled_links_finds_more_and_holds_the_rate():
    found, plainly, false = [], [], []
    for seed in range(200):
        real, floor = (cohort(0, (16, 2, 500), 2 * seed + each) for each in (0, 1))
        # Twenty links are coupled, and only the first of them stably.
        real[..., :20] += 4
        real[..., 0] += 2 * np.random.default_rng(seed).normal(size=(16, 1))
        p = p_above_floor(icc(real), icc(floor), "1,1")
        q = weighted_fdr(p, is_coupled(real, floor))
        found.append(q[0] < 0.05)
        plainly.append(false_discovery_control(p)[0] < 0.05)
        false.append(np.sum(q[1:] < 0.05) / max(np.sum(q < 0.05), 1))
    assert np.mean(false) < 0.05
    assert np.mean(found) > 2 * np.mean(plainly)


def test_the_p_of_one_feature_is_that_of_shrout_and_fleisss_example():
    """Six targets and four judges give an ICC(3,1) of 0.7148, with F(5, 15) = 11.03."""
    assert p_as_one_feature(0.71484, 6, 4) == pytest.approx(1.346e-4, rel=1e-3)
    assert (p_as_one_feature(1.0, 6, 4), p_as_one_feature(-0.5, 6, 4)) == (0, 1)
