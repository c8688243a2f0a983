"""Variance shares and predictions, against planted truths, lme4 and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import ttest_1samp

import megrel_bids as megrel
from megrel_bids.reliability.maths.contrast import contrast, jackknife_mean_icc
from megrel_bids.reliability.maths.nested import variance_shares
from megrel_bids.reliability.maths.prediction import Prediction, unevenness
from tests.reliability.nested_results import draw
from validation.comparisons import rates


def split(halves, kept=None, sets=None):
    person, visit, _ = np.indices(halves.shape[:3]).reshape(3, -1)
    flat = halves.reshape(len(person), 2, -1)
    kept = np.ones(len(person), bool) if kept is None else kept
    person, visit = (pd.factorize(x[kept])[0] for x in (person, person * 100 + visit))
    sets = np.zeros(flat.shape[-1], int) if sets is None else sets
    gaps = (flat[kept, 0] - flat[kept, 1]) / 2
    return variance_shares(flat[kept].mean(axis=1), gaps, person, visit, sets)


def four(shares):
    person, visit, noise = shares.person[0], shares.visit[0], shares.noise[0]
    return np.array([person, *((1 - person) * np.array([visit, 1 - visit - noise, noise]))]).T


@pytest.mark.parametrize(
    "planted", [(0.4, 0.3, 0.2, 0.1), (0.9, 0.05, 0, 0.05), (0.05, 0, 0.15, 0.8), (0, 0.5, 0, 0.5)]
)
@pytest.mark.parametrize(
    ("people", "features", "missing"), [(300, 30, 0), (300, 30, 0.4), (12, 2000, 0)]
)
def test_planted_shares_come_back(planted, people, features, missing):
    rng = np.random.default_rng(0)
    halves = 1e-27 * (10 + draw(rng, planted, people, 3, 2, features))
    halves[..., 1, :] += 3e-27
    kept = rng.uniform(size=people * 6) >= missing
    assert_allclose(four(split(halves, kept))[0], planted, atol=0.05)


@pytest.mark.parametrize(("missing", "tolerance"), [(0, 1e-3), (0.35, 0.03)])
def test_shares_agree_with_lme4(rscript, tmp_path, missing, tolerance):
    rng = np.random.default_rng(1)
    halves, kept = (
        draw(rng, (0.4, 0.25, 0.15, 0.2), 150, 3, 3, 3),
        rng.uniform(size=1350) >= missing,
    )
    table = pd.DataFrame(np.indices(halves.shape[:4]).reshape(4, -1).T, columns=list("pvrh"))
    table[["y0", "y1", "y2"]] = halves.reshape(-1, 3)
    table[kept.repeat(2)].to_csv(tmp_path / "t.csv", index=False)
    printed = rscript(
        f'd <- read.csv("{tmp_path / "t.csv"}"); for (y in c("y0", "y1", "y2")) {{'
        " f <- lme4::lmer(d[[y]] ~ h + (1|p) + (1|p:v) + (1|p:v:r), d);"
        ' v <- lme4::VarCorr(f); cat(v$p, v$`p:v`, v$`p:v:r`, sigma(f)^2 / 2, "") }'
    )
    peer = np.array(printed.split(), float).reshape(3, 4)
    ours = four(split(halves, kept, np.arange(3)))
    assert_allclose(ours, peer / peer.sum(axis=1, keepdims=True), atol=tolerance)


@given(people=st.integers(4, 9), seed=st.integers(0, 999))
def test_with_one_run_the_person_is_the_icc_and_leaving_out_is_a_new_fit(people, seed):
    halves = draw(np.random.default_rng(seed), (0.5, 0.2, 0, 0.3), people, 3, 1, 4)
    shares, values = split(halves), halves.mean(axis=(2, 3))
    means = jackknife_mean_icc(values, np.zeros(4, int), "1,1")
    assert shares.person[0] == pytest.approx(megrel.icc(values).icc.mean())
    assert means.without_each[0] == pytest.approx(megrel.icc(values[1:]).icc.mean())
    assert_allclose(shares.person[1:], means.without_each, atol=1e-9)
    assert shares.noise[1] == pytest.approx(split(halves[1:]).noise[0])


def predicted(halves, length, visits):
    shares, sets = split(halves), np.zeros(halves.shape[-1], int)
    person, noise = (shares.interval(each, 0.95) for each in (shares.person, shares.noise))
    return Prediction(person, noise, unevenness(halves.mean(axis=(2, 3)), sets, 0)).icc(
        length, visits
    )


@pytest.mark.parametrize(("length", "visits"), [(0.5, 1), (4, 1), (1, 3), (4, 4), (np.inf, 1)])
@pytest.mark.parametrize(
    "mixture", [[(0.3, 0.2, 0, 0.5)], [(0.05, 0.15, 0, 0.8), (0.6, 0.06, 0, 0.34)]]
)
def test_predictions_meet_the_closed_form_of_each_feature(length, visits, mixture):
    rng = np.random.default_rng(0)
    halves = np.concatenate([draw(rng, each, 40, 2, 1, 400) for each in mixture], axis=-1)
    true = np.mean([p / (p + (v + n / length) / visits) for p, v, _, n in mixture])
    assert predicted(halves, length, visits)[0, 0] == pytest.approx(true, abs=0.05)


def test_the_range_holds_the_truth_in_small_cohorts_whose_features_move_together():
    rng, planted, inside = np.random.default_rng(0), (0.4, 0.2, 0, 0.4), []
    for _ in range(100):
        halves = (draw(rng, planted, 12, 2, 1, 1) + draw(rng, planted, 12, 2, 1, 20)) / np.sqrt(2)
        _, low, high = predicted(halves, 4, 2)[:, 0]
        inside.append(low <= 0.4 / (0.4 + 0.3 / 2) <= high)
    assert np.mean(inside) >= 0.9


def test_the_contrast_is_students_test_of_the_pseudo_values():
    rng, sets = np.random.default_rng(0), np.zeros(5, int)
    a, b = (draw(rng, (s, 1 - s, 0, 0), 9, 2, 1, 5).mean(axis=(2, 3)) for s in (0.8, 0.3))

    def gap(people):
        return megrel.icc(a[people]).icc.mean() - megrel.icc(b[people]).icc.mean()

    pseudo = np.array([9 * gap(range(9)) - 8 * gap(np.delete(range(9), i)) for i in range(9)])
    peer = ttest_1samp(pseudo - pseudo.mean() + gap(range(9)), 0)
    found = contrast(*(jackknife_mean_icc(each, sets, "1,1") for each in (a, b)), 0.95)
    assert_allclose(
        [found.p, found.low, found.high], np.c_[[peer.pvalue, *peer.confidence_interval()]]
    )


@pytest.mark.parametrize("people", [10, 50])
def test_equal_pipelines_give_3_to_7_percent_false_findings(people):
    found = rates(people, (0.6, 0.6), 100)
    assert 0.03 <= found["p < 0.05"] <= 0.07
    assert found["equal measure told from the best"] <= 0.05


def test_a_difference_of_three_tenths_is_found_with_30():
    assert rates(30, (0.7, 0.4), 20)["p < 0.05"] >= 0.8
