import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.errors import MegrelError
from megrel_bids.reliability.maths.anova import FORMS
from megrel_bids.reliability.maths.icc_columns import bonferroni, fdr, grade, icc_columns
from megrel_bids.reliability.maths.intraclass import icc

# Shrout and Fleiss (1979), table 2: six targets and four judges.
JUDGES = np.array(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float
)
GRADES = (0.4, 0.6, 0.75)
every_form = pytest.mark.parametrize("form", FORMS)


def cohort(true_icc, shape, seed=0):
    rng = np.random.default_rng(seed)
    stable = rng.standard_normal((shape[0], 1, *shape[2:]))
    return np.sqrt(true_icc) * stable + np.sqrt(1 - true_icc) * rng.standard_normal(shape)


def numbers(result):
    return np.array([result.icc, result.ci_low, result.ci_high, result.p])


def robust(result):
    return np.array([result.robust_low, result.robust_high])


@pytest.mark.parametrize(
    ("form", "published", "square"), [("1,1", 0.17, 6.26), ("2,1", 0.29, 6.26), ("3,1", 0.71, 1.02)]
)
def test_shrout_and_fleiss(form, published, square):
    result = icc(JUDGES, form)
    assert result.icc == pytest.approx(published, abs=0.005)
    assert result.sem**2 == pytest.approx(square, abs=0.005)
    assert (result.n, result.k, result.mean) == pytest.approx((6, 4, JUDGES.mean()))


def test_agrees_with_psych(rscript, tmp_path):
    tables = [JUDGES, cohort(0.7, (15, 2)) + np.array([0, 0.5]), cohort(0.0, (9, 3), seed=3)]
    code = ""
    for index, table in enumerate(tables):
        np.savetxt(tmp_path / f"{index}.txt", table)
        code += (
            f'r <- psych::ICC(read.table("{tmp_path}/{index}.txt"), alpha=0.1, lmer=FALSE)$results;'
            'cat(sprintf("%.12g", t(r[1:3, c("ICC", "lower bound", "upper bound", "p")])), "");'
        )
    ours = [numbers(icc(table, form, 0.9)) for table in tables for form in FORMS]
    assert_allclose(np.ravel(ours), np.array(rscript(code).split(), float), rtol=1e-7)


def test_agrees_with_pingouin():
    import pingouin

    values = cohort(0.5, (11, 3, 2)) + np.array([0, 0.3, -0.4])[:, None]
    for feature in range(2):
        long = pd.DataFrame(values[..., feature]).stack().rename_axis(["who", "visit"])
        theirs = pingouin.intraclass_corr(long.reset_index(name="x"), "who", "visit", "x")
        for form, row in zip(FORMS, theirs.to_dict("records"), strict=False):
            ours = numbers(icc(values, form))[:, feature]
            assert_allclose(ours[[0, 3]], [row["ICC"], row["pval"]])
            assert_allclose(ours[1:3], row["CI95"], atol=0.0051)


def test_missing_repeats_follow_the_one_way_anova():
    values = cohort(0.6, (14, 4, 30))
    values[np.random.default_rng(1).random(values.shape) < 0.3] = np.nan
    result = icc(values)
    for feature in range(30):
        rows = [row[~np.isnan(row)] for row in values[..., feature]]
        rows = [row for row in rows if len(row) > 1]
        sizes, anova = np.array([len(row) for row in rows]), stats.f_oneway(*rows)
        n, total = len(rows), sizes.sum()
        k = (total - np.sum(sizes**2) / total) / (n - 1)
        f = anova.statistic / np.array([1, *stats.f.ppf([0.975, 0.025], n - 1, total - n)])
        assert_allclose(numbers(result)[:, feature], [*((f - 1) / (f + k - 1)), anova.pvalue])
        assert (result.n[feature], result.k[feature]) == pytest.approx((n, k))


@pytest.mark.parametrize("form", ["2,1", "3,1"])
def test_two_way_forms_take_the_repeats_that_half_have(form):
    values = cohort(0.6, (10, 3, 2))
    values[4:, 2, 0] = values[5:, 2, 1] = values[9, 0] = np.nan
    result = icc(values, form)
    assert result.n.tolist() == [9, 5]
    assert_allclose(numbers(result)[:, 0], numbers(icc(values[:9, :2, 0], form)))
    assert_allclose(numbers(result)[:, 1], numbers(icc(values[:5, :, 1], form)))


@every_form
@given(exponent=st.integers(-300, 300), offset=st.floats(-1e4, 1e4), seed=st.integers(0, 99))
def test_scale_offset_and_order_do_not_matter(form, exponent, offset, seed):
    values = cohort(0.6, (8, 3, 2), seed)
    moved = (np.random.default_rng(seed).permutation(values)[:, ::-1] + offset) * 10.0**exponent
    assert_allclose(numbers(icc(moved, form)), numbers(icc(values, form)), atol=1e-8)
    assert_allclose(robust(icc(moved, form)), robust(icc(values, form)), atol=1e-8)
    assert_allclose(icc(moved, form).sem, icc(values, form).sem * 10.0**exponent, rtol=1e-8)


@every_form
@pytest.mark.filterwarnings("error")
def test_constant_and_empty_features_have_no_icc(form):
    values = np.ones((89, 3, 1)) * [0, 0.1, 1e-27, 7e300, np.nan, 0.3, 1]
    values[::2, 0, 5] = 0.1 + 0.2
    values[1:, :, 6] = np.nan
    assert np.isnan(numbers(icc(values, form))).all()
    assert np.isnan(robust(icc(values, form))).all()


@every_form
@pytest.mark.filterwarnings("error")
def test_perfect_agreement(form):
    values = np.repeat(cohort(0.5, (7, 1)) * 1e-27, 3, axis=1)
    assert numbers(icc(values, form)).tolist() == [1, 1, 1, 0]
    assert robust(icc(values, form)).tolist() == [1, 1]


def test_a_shift_between_repeats_costs_agreement_but_not_consistency():
    values = np.arange(6.0)[:, None] / 7 + [0, 0.3]
    assert numbers(icc(values, "3,1")).tolist() == [1, 1, 1, 0]
    agreement = icc(values, "2,1")
    assert agreement.ci_low < agreement.icc < agreement.ci_high < 1


def test_negative_values_stand():
    assert icc([[1, 3], [3, 1], [2, 2]]).icc == -1


@every_form
def test_intervals_cover(form):
    result = icc(cohort(0.6, (20, 3, 4000)), form)
    assert 0.935 < np.mean((result.ci_low < 0.6) & (result.ci_high > 0.6)) < 0.965


def jackknifed(rows, f_ratio):
    """The ends of F's interval, from a new analysis of variance without each participant."""
    n = len(rows)
    logs = np.log([f_ratio([*rows[:out], *rows[out + 1 :]]) for out in range(n)])
    half = stats.t.ppf(0.975, n - 1) * np.sqrt((n - 1) * logs.var())
    return f_ratio(rows) * np.exp([-half, half])


def one_way_f(rows):
    return stats.f_oneway(*rows).statistic


def two_way_f(rows):
    table = np.array(rows)
    return one_way_f(table - table.mean(axis=0)) * (len(table) - 1) / len(table)


@every_form
def test_the_robust_interval_is_the_outer_of_f_and_a_jackknife_by_hand(form):
    values = np.exp(cohort(0.7, (14, 3, 8))) + np.array([0, 0.3, 0])[:, None]
    values[np.random.default_rng(1).random(values.shape) < 0.12] = np.nan
    result = icc(values, form)
    for feature in range(8):
        rows = [row[~np.isnan(row)] for row in values[..., feature]]
        rows = [row for row in rows if len(row) > (1 if form == "1,1" else 2)]
        f = jackknifed(rows, two_way_f if form == "3,1" else one_way_f)
        ends = (f - 1) / (f + result.k[feature] - 1)
        if form == "2,1":
            # Stretching the participants' means apart multiplies their mean square alone.
            table = np.array(rows)
            stretches = np.sqrt(f / one_way_f(rows)) - 1
            ends = [icc(table + s * table.mean(axis=1)[:, None], form).icc for s in stretches]
        outer = min(ends[0], result.ci_low[feature]), max(ends[1], result.ci_high[feature])
        assert_allclose(robust(result)[:, feature], outer)
    assert (result.robust_low < result.ci_low).any()


@pytest.mark.filterwarnings("error")
def test_an_icc_that_rests_on_one_participant_could_be_anything():
    lone = np.zeros((20, 2))
    lone[0] = 10, 11
    assert icc(lone).ci_low > 0.98
    assert_allclose(robust(icc(lone)), [-1, 1])
    assert_allclose(robust(icc([[1, 2], [5, 7]])), [-1, 1])


def test_shapes_and_input_types():
    values = cohort(0.5, (5, 2, 3, 4))
    before = values.copy()
    assert icc(values).icc.shape == icc(values).n.shape == (3, 4)
    assert icc(values).icc[1, 2] == pytest.approx(icc(values[..., 1, 2].tolist()).icc)
    assert icc(values[..., :0]).icc.shape == (3, 0)
    assert np.array_equal(values, before)
    masked = np.ma.masked_equal(JUDGES.astype(int), 10)
    assert icc(masked).icc == icc(np.where(JUDGES == 10, np.nan, JUDGES)).icc


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((JUDGES, "2,k"), "form"),
        ((JUDGES, "1,1", 95), "confidence"),
        ((JUDGES, "1,1", np.nan), "confidence"),
        ((JUDGES[0],), "shape"),
        ((JUDGES[:, :1],), "two repeats"),
        ((JUDGES * 1j,), "real numbers"),
        (([[1, 2], [3]],), "regular"),
        (([["a", "b"], ["c", "d"]],), "real numbers"),
        ((JUDGES * np.inf,), "infinity"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(MegrelError, match=words) as caught:
        icc(*arguments)
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), ValueError)


def test_table_columns():
    values = cohort(0.4, (10, 2, 20))
    values[..., 0] = 1
    table = icc_columns(icc(values), GRADES)
    assert " ".join(table) == "icc ci_low ci_high p q grade n k mean sem mdc robust_low robust_high"
    assert table.loc[0, ["icc", "q", "grade"]].isna().all()
    assert_allclose(table["q"][1:], stats.false_discovery_control(table["p"][1:]))
    differences = values[:, 0] - values[:, 1]
    assert_allclose(table["mdc"], 1.96 * np.sqrt(np.mean(differences**2, axis=0)))


def test_grades_and_corrections():
    found = grade(np.array([-0.2, 0.399, 0.4, 0.6, 0.749, 0.75, np.nan]), GRADES)
    assert found.tolist() == ["poor", "poor", "fair", "good", "good", "excellent", None]
    assert_allclose(bonferroni([0.01, np.nan, 0.6]), [0.02, np.nan, 1])
    assert np.isnan(fdr([np.nan])).all()
