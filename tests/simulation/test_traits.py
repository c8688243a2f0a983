import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import f_oneway, ks_2samp

from megrel_bids.errors import MegrelError
from megrel_bids.simulation.design import LOG_NORMAL_BACKGROUND
from megrel_bids.simulation.traits import LogNormal, MostlyHigh, Trait, realised_icc


@given(
    st.sampled_from([Trait, MostlyHigh]),
    st.integers(2, 40),
    st.integers(2, 5),
    st.floats(0, 0.99),
    st.integers(0, 1000),
)
def test_a_cohort_has_exactly_the_chosen_icc_and_range(kind, participants, visits, icc, seed):
    values = kind(2, 5, icc).draw(np.random.default_rng(seed), participants, visits)
    f = f_oneway(*values).statistic
    assert (f - 1) / (f + visits - 1) == pytest.approx(icc, abs=1e-9)
    assert (values.min(), values.max()) == pytest.approx((2, 5))


@given(st.integers(0, 1000))
def test_a_mostly_high_trait_has_the_same_people_at_any_seed(seed):
    values = MostlyHigh(0, 1).draw(np.random.default_rng(seed), 5, 2)
    assert sorted(values[:, 0]) == pytest.approx([0, 7 / 16, 12 / 16, 15 / 16, 1])


def test_a_wholly_stable_trait_is_the_same_at_each_visit():
    values = Trait(0, 1, 1).draw(np.random.default_rng(0), 4, 3)
    assert np.ptp(values, axis=1).max() == 0
    assert np.ptp(values) == 1


def test_a_single_recording_gets_the_middle_of_the_range():
    values = Trait(2, 4, 0.5).draw(np.random.default_rng(0), 1, 1)
    assert values.tolist() == [[3]]
    assert np.isnan(realised_icc(values))


def test_the_realised_icc_matches_shrout_and_fleiss(real_data):
    table = pd.read_csv(real_data / "retest/shrout_fleiss_1979.csv").iloc[:, -4:]
    assert realised_icc(table.to_numpy()) == pytest.approx(0.17, abs=0.005)


@pytest.mark.parametrize("arguments", [(1, 0, 0.5), (0, 1, 1.1), (0, 1, -0.1), (0, np.nan, 1)])
def test_an_impossible_trait_is_refused(arguments):
    with pytest.raises(MegrelError, match="needs low"):
        Trait(*arguments)


@given(st.integers(2, 40), st.floats(0.1, 2), st.floats(0, 0.99), st.integers(0, 1000))
def test_a_log_normal_trait_has_its_median_spread_and_icc(participants, spread, icc, seed):
    logs = np.log(LogNormal(3, spread, icc).draw(np.random.default_rng(seed), participants, 2))
    f = f_oneway(*logs).statistic
    assert (f - 1) / (f + 1) == pytest.approx(icc, abs=1e-9)
    assert logs.mean() == pytest.approx(np.log(3))
    variance = logs.mean(axis=1).var(ddof=1) + logs.var(axis=1, ddof=1).mean() / 2
    assert variance == pytest.approx(spread**2)


@pytest.mark.parametrize(("name", "band"), [("moment_nam", (1, 45)), ("alpha_nam", (8, 13))])
def test_log_normal_power_is_distributed_as_in_a_real_cohort(real_data, name, band):
    cohort = np.load(real_data / "retest/wang2022_eeg_eyes_closed.npz")
    inside = (cohort["frequencies"] >= band[0]) & (cohort["frequencies"] < band[1])
    power = 10 ** (cohort["decibels"][..., inside].astype(float) / 10)
    real = np.log(power.mean(axis=(2, 3)))
    drawn = 2 * np.log(getattr(LOG_NORMAL_BACKGROUND, name).draw(np.random.default_rng(0), 5000, 2))
    assert drawn.std() == pytest.approx(real.std(ddof=1), abs=0.02)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(np.corrcoef(real.T)[0, 2], abs=0.02)
    assert ks_2samp(real[:, 0] - real[:, 0].mean(), drawn[:, 0] - drawn.mean()).pvalue > 0.2
