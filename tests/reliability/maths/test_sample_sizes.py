import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from megrel_bids.reliability.maths.intraclass import icc
from megrel_bids.reliability.maths.sample_sizes import (
    participants_for_effect,
    participants_for_width,
    repeats_for_icc,
    with_more_runs,
    with_range,
)
from tests.reliability.maths.test_intraclass import cohort


def test_spearman_brown():
    iccs = np.array([0.5, 0.6, 0.9, 1, 0, -0.1, np.nan])
    assert_array_equal(repeats_for_icc(iccs, 0.75), [3, 2, 1, 1, np.nan, np.nan, np.nan])
    # Shrout and Fleiss's table 4: four judges raise .17 to .44, and .71 to .91.
    assert [repeats_for_icc(np.array(a), b) for a, b in ((0.17, 0.44), (0.715, 0.905))] == [4, 4]


def test_averaging_so_many_repeats_reaches_the_target():
    k = int(repeats_for_icc(np.array(0.4), 0.75))
    visits = cohort(0.4, (5000, 2 * k)).reshape(-1, 2, k, 1)
    assert icc(visits[:, :, :-1].mean(axis=2)).icc < 0.75 < icc(visits.mean(axis=2)).icc


@pytest.mark.parametrize(("true_icc", "k", "width"), [(0.85, 4, 0.2), (0.6, 2, 0.3), (0.8, 2, 0.2)])
def test_so_many_participants_give_that_width(true_icc, k, width):
    n = int(participants_for_width(np.array(true_icc), k, width, 0.95))
    result = icc(cohort(true_icc, (n, k, 2000)))
    assert np.median(result.ci_high - result.ci_low) == pytest.approx(width, rel=0.06)


def test_group_sizes_agree_with_the_usual_tables():
    perfect = [participants_for_effect(np.ones(1), d, 0.8, 0.05)[0] for d in (0.2, 0.5, 0.8)]
    assert perfect == [394, 64, 26]
    extremes = participants_for_effect(np.array([0, np.nan, 1, 1e-18]), 10, 0.8, 0.05)
    assert np.isnan(extremes[:2]).all() and extremes[2] == 2 and extremes[3] > 1e16


@pytest.mark.parametrize(("effect", "power", "alpha"), [(1.5, 0.9, 0.01), (0.3, 0.3, 0.2)])
def test_group_sizes_agree_with_r(rscript, effect, power, alpha):
    theirs = rscript(
        f"for (icc in c(0.02, 0.4, 0.9)) cat(ceiling(power.t.test(delta={effect} * sqrt(icc),"
        f" power={power}, sig.level={alpha}, strict=TRUE, tol=1e-9)$n), '')"
    )
    ours = participants_for_effect(np.array([0.02, 0.4, 0.9, np.nan]), effect, power, alpha)
    assert_array_equal(ours, [*map(float, theirs.split()), np.nan])
    assert np.isnan(participants_for_effect(np.zeros(2), effect, power, alpha)).all()


def test_so_many_participants_detect_the_effect():
    n = int(participants_for_effect(np.array([0.5]), 0.8, 0.8, 0.05)[0])
    first, second = (cohort(0.5, (n, 1, 4000), seed)[:, 0] for seed in (0, 1))
    p = stats.ttest_ind(first + 0.8 * np.sqrt(0.5), second).pvalue
    assert np.mean(p < 0.05) == pytest.approx(0.8, abs=0.025)


def test_a_range_has_no_top_if_the_icc_may_be_zero():
    iccs = np.array([[0.5, 0.5, -0.1], [0.25, -0.2, -0.5], [0.75, 0.75, 0.25]])
    found = with_range(lambda each: repeats_for_icc(each, 0.75), iccs)
    assert_array_equal(found, [[3, 3, np.nan], [1, 1, 9], [9, np.nan, np.nan]])


def test_the_range_for_a_width_holds_its_peak():
    # With four repeats, Bonett's number is greatest at an ICC of 1/3.
    iccs = np.array([[0.5], [0.0], [2 / 3]])
    found = with_range(lambda each: participants_for_width(each, 4, 0.2, 0.95), iccs)
    assert found[2, 0] == np.ceil(8 * 1.96**2 * (4 / 3) ** 2 / 12 / 0.2**2 + 1)


@given(visit=st.floats(0, 5), run=st.floats(0.01, 5), had=st.integers(2, 5), more=st.integers(1, 9))
def test_more_runs_follow_the_variances(visit, run, had, more):
    of_one, here, planned = (1 / (1 + visit + run / runs) for runs in (1, had, had + more))
    estimate, low, high = with_more_runs(np.full((3, 1), here), np.array([of_one]), had, had + more)
    assert estimate[0] == pytest.approx(planned)
    assert low[0] - 1e-12 <= planned <= high[0] + 1e-12
