import numpy as np
import pandas as pd
import pingouin
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.reliability.maths.retest import correlation_p
from megrel_bids.reliability.maths.variation import (
    bin_edges,
    conditional_histogram,
    within_variation,
)


@pytest.mark.parametrize("scale", [1, 1e-27])
def test_variation_is_scipys_and_needs_two_positive_values(scale):
    values = scale * np.random.default_rng(0).uniform(1, 5, (4, 3, 5))
    values[0, 0], values[1, :2], values[2, :, 0] = np.nan, np.nan, 0
    means, variation = within_variation(values)
    assert_allclose(variation[3], stats.variation(values[3], ddof=1))
    assert_allclose(variation[0], stats.variation(values[0, 1:], ddof=1))
    assert_allclose(means[0], values[0, 1:].mean(axis=0))
    assert np.isnan([*variation[1], *means[1], variation[2, 0]]).all()


def test_a_histogram_worked_by_hand():
    x, y = np.array([0, 0.5, 0.5, 2]), np.array([0, 0.2, 1, 1])
    cells = conditional_histogram(x, y, np.array([0, 1, 2]), np.array([0, 0.5, 1]))
    expected = [
        [0, 1, 0, 0.5, 2, 2 / 3, 0.4],
        [0, 1, 0.5, 1, 1, 1 / 3, 0.4],
        [1, 2, 0.5, 1, 1, 1, 1],
    ]
    assert_allclose(cells.to_numpy(), expected)


@given(st.lists(st.floats(1e-30, 1e6), min_size=1, max_size=30), st.booleans())
def test_every_value_is_in_a_bin_and_each_column_sums_to_one(values, log):
    x = np.array(values)
    cells = conditional_histogram(x, x[::-1], bin_edges(x, 7, log), bin_edges(x, 5))
    assert cells["count"].sum() == len(x)
    assert_allclose(cells.groupby("x_low")["probability"].sum(), 1)


def test_the_p_of_plain_and_partial_correlations_is_pingouins():
    table = pd.DataFrame(np.random.default_rng(1).standard_normal((30, 3)), columns=[*"xyz"])
    plain = stats.spearmanr(table["x"], table["y"])
    assert correlation_p(plain.statistic, 30) == pytest.approx(plain.pvalue)
    partial = pingouin.partial_corr(table, "x", "y", "z", method="spearman").iloc[0]
    assert correlation_p(partial["r"], 30, controlled=1) == pytest.approx(partial.iloc[-1])
