import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.features.connectivity.maths.leakage_model import (
    LinkIccs,
    leakage_model,
    robust_columns,
)
from megrel_bids.reliability.maths.intraclass import icc
from validation.robust_leakage import links


def fitted(weights, metrics, regions, form="1,1"):
    of_weights, found = LinkIccs.of(weights, form), [LinkIccs.of(own, form) for own in metrics]
    model = leakage_model(dict(enumerate(own.icc for own in found)), of_weights.icc, 0.99)
    ends = np.array(np.triu_indices(regions, 1))
    return model.join(robust_columns(model, found, of_weights, ends, 0.99))


def drawn(seed, design, slopes):
    rng = np.random.default_rng(seed)
    true = rng.uniform(0.1, 0.95, design[1] * (design[1] - 1) // 2)
    return links(rng, design, true), [links(rng, design, 0.1 + b * true) for b in slopes]


@pytest.mark.parametrize(("form", "n", "regions"), [("1,1", 8, 9), ("2,1", 9, 10), ("3,1", 12, 6)])
def test_the_errors_are_those_of_refitting_without_each_person_and_region(form, n, regions):
    weights, metrics = drawn(0, (n, regions, 0.3, 0.2), (0, 0.8))
    # One participant has no second visit, and so does not count; another lacks some links.
    for values in (weights, *metrics):
        values[0, 1] = values[1, :, :3] = np.nan
    ends = np.array(np.triu_indices(regions, 1))

    def terms(people, kept):
        x, *ys = (icc(own[people][..., kept], form).icc for own in (weights, *metrics))
        return leakage_model(dict(enumerate(ys)), x, 0.99)[["a", "b"]].to_numpy()

    by_person = [terms(np.arange(n) != who, slice(None)) for who in range(1, n)]
    by_region = [terms(slice(None), (ends != out).all(axis=0)) for out in range(regions)]
    errors = [np.sqrt((len(own) - 1) * np.var(own, axis=0)) for own in (by_person, by_region)]
    error, t = np.maximum(*errors), stats.t(min(n - 1, regions) - 1)
    model = fitted(weights, metrics, regions, form)
    estimates = model[["a", "b"]].to_numpy()
    for end, expected in (
        ("p", 2 * t.sf(np.abs(estimates) / error)),
        ("low", estimates - t.ppf(0.995) * error),
        ("high", estimates + t.ppf(0.995) * error),
    ):
        assert_allclose(model[[f"a_robust_{end}", f"b_robust_{end}"]], expected, rtol=1e-6)


def test_the_steeper_the_planted_slope_the_clearer_it_is():
    model = fitted(*drawn(1, (16, 40, 0.3, 0.05), (0, 0.3, 0.8)), 40)
    assert model["b_robust_p"].is_monotonic_decreasing
    assert (model["b_robust_p"] < 0.01).tolist() == [False, True, True]


@given(seed=st.integers(0, 99), exponent=st.integers(-100, 100))
def test_the_order_of_people_and_the_scale_do_not_matter(seed, exponent):
    weights, (values,) = drawn(seed, (6, 5, 0.3, 0.1), (0.5,))
    moved = fitted(weights[::-1], [values[::-1] * 10.0**exponent], 5)
    assert_allclose(moved, fitted(weights, [values], 5), atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_three_regions_allow_no_robust_test():
    assert (
        fitted(*drawn(0, (9, 3, 0.3, 0.1), (0.5,)), 3).filter(like="robust").isna().all(axis=None)
    )
