import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from megrel_bids.features.connectivity.maths.leakage_model import (
    highest,
    leakage_model,
    strength_correlations,
)
from megrel_bids.reliability.maths.covariate_model import covariate_model
from megrel_bids.reliability.maths.intraclass import icc
from megrel_bids.reliability.maths.mixed import fit_random_intercept
from tests.reliability.maths.test_intraclass import cohort

SLOPES = {"aec": 0.5, "pli": 0.0, "plv": 0.8}


def link_iccs(link_sd, n_links=150):
    rng = np.random.default_rng(0)
    weights, links = rng.uniform(0, 1, n_links), link_sd * rng.standard_normal(n_links)
    noise = 0.1 * rng.standard_normal((3, n_links))
    if not link_sd:
        noise -= 0.5 * noise.mean(axis=0)
    iccs = {
        m: 0.1 + b * weights + links + e for (m, b), e in zip(SLOPES.items(), noise, strict=True)
    }
    iccs["pli"][:20] = weights[-3:] = np.nan
    return iccs, weights


def long_form(iccs, weights):
    table = pd.DataFrame(iccs).assign(bwc=weights, link=range(len(weights)))
    return table.melt(["bwc", "link"], var_name="metric", value_name="icc").dropna()


@pytest.mark.parametrize("link_sd", [0.1, 0])
def test_the_leakage_model_agrees_with_lme4(rscript, tmp_path, link_sd):
    iccs, weights = link_iccs(link_sd)
    long_form(iccs, weights).to_csv(tmp_path / "d.csv")
    printed = rscript(
        f'm <- lme4::lmer(icc ~ 0 + metric + metric:bwc + (1|link), read.csv("{tmp_path}/d.csv"));'
        'cat(lme4::isSingular(m) + 0, sprintf("%.12g", cbind(coef(summary(m))[, 1:2],'
        ' confint(m, parm="beta_", level=0.99, method="Wald"))))'
    )
    singular, *theirs = map(float, printed.split())
    columns = [term + part for part in ("", "_se", "_low", "_high") for term in "ab"]
    assert_allclose(leakage_model(iccs, weights, 0.99)[columns].T.to_numpy().ravel(), theirs, 1e-4)
    assert singular == (link_sd == 0)


def test_the_leakage_model_agrees_with_statsmodels_and_the_planted_slopes():
    from statsmodels.formula.api import mixedlm

    iccs, weights = link_iccs(0.1)
    theirs = mixedlm("icc ~ 0 + metric + metric:bwc", long_form(iccs, weights), groups="link").fit()
    ours = leakage_model(iccs, weights, 0.99)
    assert_allclose([*ours["a"], *ours["b"]], theirs.fe_params, atol=1e-5)
    assert_allclose([*ours["a_se"], *ours["b_se"]], theirs.bse_fe, rtol=2e-3)
    assert_allclose([*ours["a_p"], *ours["b_p"]], theirs.pvalues[:6], atol=2e-3)
    assert all(ours["b_low"] < list(SLOPES.values())) and all(
        ours["b_high"] > list(SLOPES.values())
    )


def test_one_metric_is_ordinary_regression():
    from scipy.stats import linregress

    iccs, weights = link_iccs(0.1)
    ours = leakage_model({"plv": iccs["plv"]}, weights, 0.99).iloc[0]
    line = linregress(weights[:-3], iccs["plv"][:-3])
    assert [ours.a, ours.b, ours.b_se] == pytest.approx([line.intercept, line.slope, line.stderr])
    assert leakage_model(iccs, np.ones(150), 0.99) is None


def test_strength_correlations_agree_with_pingouin():
    import pingouin

    table = pd.DataFrame(cohort(0.5, (60, 3)).round(1), columns=["icc", "mean", "bwc"])
    table.iloc[0, 2] = np.nan
    partial = pingouin.partial_corr(table, "icc", "mean", "bwc", method="spearman")["r"].iloc[0]
    plain = table.dropna().corr("spearman").iloc[0, 1]
    assert strength_correlations(*table.to_numpy().T) == pytest.approx((plain, partial))


def test_highest():
    assert highest(np.array([np.nan, *range(40)]), 0.05).tolist() == [40, 39]


@pytest.mark.parametrize("true_icc", [0.3, 0.999999])
@pytest.mark.parametrize("scale", [1e-27, 1e6])
def test_balanced_reml_is_the_one_way_icc(true_icc, scale):
    values = (cohort(true_icc, (20, 3)) + 100) * scale
    fit = fit_random_intercept(values.ravel(), np.ones((60, 1)), np.arange(60) // 3)
    assert 1 - fit.icc == pytest.approx(1 - icc(values).icc, rel=1e-5)
    assert fit.coefficients[0] / values.mean() == pytest.approx(1)


def visits():
    rng, who = np.random.default_rng(0), np.arange(72) // 3
    terms = pd.DataFrame({"movement": rng.uniform(0, 5, 72), "age": rng.uniform(20, 70, 24)[who]})
    values = cohort(0.7, (24, 3)).ravel() + 0.6 * terms["movement"] + 0.01 * terms["age"]
    terms.loc[[4, 30, 31], "movement"] = np.nan
    return values.to_numpy(), terms, who


def test_the_covariate_model_agrees_with_lme4_and_nlme(rscript, tmp_path):
    values, terms, who = visits()
    terms.assign(y=values, who=who).dropna().to_csv(tmp_path / "d.csv")
    printed = rscript(
        f'd <- read.csv("{tmp_path}/d.csv");'
        "icc <- function(m) prop.table(as.data.frame(lme4::VarCorr(m))$vcov)[1];"
        "m <- lme4::lmer(y ~ movement + age + (1|who), d); plain <- lme4::lmer(y ~ (1|who), d);"
        "p <- summary(nlme::lme(y ~ movement + age, d, ~ 1|who))$tTable[-1, 5];"
        'cat(sprintf("%.12g", c(coef(summary(m))[-1, 1:2], p, icc(plain), icc(m))))'
    )
    ours = covariate_model(values, terms, who, 0.95)
    iccs = ours.loc[0, ["icc_unadjusted", "icc_adjusted"]]
    found = [*ours["estimate"], *ours["se"], *ours["p"], *iccs]
    assert_allclose(found, np.array(printed.split(), float), rtol=1e-3)


def test_the_covariate_model_finds_a_planted_effect_and_drops_idle_terms():
    values, terms, who = visits()
    model = covariate_model(values, terms.assign(site=0.1, months=12 * terms["age"]), who, 0.95)
    movement = model.iloc[0]
    assert model["term"].tolist() == ["movement", "age"]
    assert movement.ci_low < 0.6 < movement.ci_high
    assert movement.icc_adjusted > movement.icc_unadjusted + 0.2
    assert (movement.n, movement.observations) == (24, 69)
    assert covariate_model(np.full(72, 0.1), terms, who, 0.95) is None
    assert covariate_model(values[:3], terms[:3], who[:3], 0.95) is None
