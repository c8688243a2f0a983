"""How often each test finds an effect where there is none.

Each cell is the share of 1,000 cohorts with p ≤ 0.05, before any correction; a valid test gives
3.6–6.4% in 19 of 20 cells. The permutation test of Kendall's W, the covariate model, and the
leakage model on independent links must hold their level. The rank-sum test, whose pairs share
recordings, and the leakage model on links that share their regions' variance are only reported.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import binom

from megrel_bids.arrays import FloatArray
from megrel_bids.features.connectivity.maths.concordance import concordance
from megrel_bids.features.connectivity.maths.leakage_model import (
    leakage_model,
    strength_correlations,
)
from megrel_bids.reliability.maths.covariate_model import covariate_model
from megrel_bids.reliability.maths.retest import correlation_p
from megrel_bids.reliability.maths.whole_maps import Maps
from validation.outcome import Outcome

LEVEL = 0.05
_COHORTS, _QUICK_COHORTS = 1000, 100
_PERMUTATIONS = 199
_MAP_REGIONS, _MODEL_REGIONS, _MODEL_METRICS = 30, 66, 4
# A valid test exceeds its allowance by chance in this share of studies.
_FALSE_ALARM = 0.001

PValues = dict[str, float]


@dataclass(frozen=True)
class Null:
    """Data with no effect. `valid` names the tests that must hold their level on them."""

    data: str
    draw: Callable[[np.random.Generator], PValues]
    valid: tuple[str, ...] = ()


def link_noise(
    rng: np.random.Generator, shape: tuple[int, ...], regions: int, shared: float
) -> FloatArray:
    """Values (*shape, links) of unit variance, of which `shared` is from a link's two regions."""
    first, second = np.triu_indices(regions, 1)
    of_regions = np.sqrt(shared / 2) * rng.standard_normal((*shape, regions))
    own = np.sqrt(1 - shared) * rng.standard_normal((*shape, len(first)))
    return own + of_regions[..., first] + of_regions[..., second]


def kendall(
    rng: np.random.Generator, design: tuple[int, int], shared: float, noise_spread: float
) -> PValues:
    """Everyone has the same map, under noise whose log size varies by `noise_spread`."""
    sizes = np.exp(noise_spread * rng.standard_normal((*design, 1)))
    values = link_noise(rng, (), _MAP_REGIONS, shared)
    values = values + sizes * link_noise(rng, design, _MAP_REGIONS, shared)
    found = concordance(Maps.complete(values), _PERMUTATIONS, int(rng.integers(2**32)))
    return {"Kendall, rank sum": found.p_ranksum, "Kendall, permutation": found.p_permutation}


def leakage(rng: np.random.Generator, shared: float) -> PValues:
    """The metrics' ICCs are 0 on average, share half their variance, and ignore the weights'."""
    weights, strength, common, *own = 0.1 * link_noise(
        rng, (3 + _MODEL_METRICS,), _MODEL_REGIONS, shared
    )
    iccs = {str(metric): common + values for metric, values in enumerate(own)}
    model = leakage_model(iccs, 0.6 + weights, 1 - LEVEL)
    assert model is not None
    rho, _ = strength_correlations(iccs["0"], strength, weights)
    return {
        "Leakage model, a": model["a_p"][0],
        "Leakage model, b": model["b_p"][0],
        "Leakage model, ρ": float(correlation_p(np.array(rho), np.array(len(weights)))),
    }


def covariates(rng: np.random.Generator, participants: int) -> PValues:
    """Two visits with an ICC of 0.5, and a covariate of the visit and one of the person."""
    owner = np.repeat(np.arange(participants), 2)
    stable, of_person = rng.standard_normal((2, participants))[:, owner]
    noise, of_visit = rng.standard_normal((2, len(owner)))
    terms = pd.DataFrame({"Covariate of a visit": of_visit, "Covariate of a person": of_person})
    model = covariate_model(stable + noise, terms, owner, 1 - LEVEL)
    assert model is not None
    return dict(zip(model["term"], model["p"], strict=True))


_PERMUTATION = ("Kendall, permutation",)
_MODEL = ("Leakage model, a", "Leakage model, b", "Leakage model, ρ")
_COVARIATES = ("Covariate of a visit", "Covariate of a person")
NULLS = (
    *(
        Null(f"{n} × {k} visits, {text}", partial(kendall, design=(n, k), **noise), _PERMUTATION)
        for n, k in ((16, 2), (10, 4))
        for text, noise in (
            ("independent links", {"shared": 0.0, "noise_spread": 0.0}),
            ("30% of variance from regions", {"shared": 0.3, "noise_spread": 0.0}),
            ("the same, unequal noise", {"shared": 0.3, "noise_spread": 0.3}),
        )
    ),
    Null("Independent links", partial(leakage, shared=0.0), _MODEL),
    Null("10% of variance from regions", partial(leakage, shared=0.1)),
    Null("30% of variance from regions", partial(leakage, shared=0.3)),
    *(Null(f"{n} × 2 visits", partial(covariates, participants=n), _COVARIATES) for n in (10, 30)),
)


def rates(null: Null, cohorts: int) -> pd.DataFrame:
    """A row per test: its share of findings, and whether that is more than it may have."""
    rng = np.random.default_rng(NULLS.index(null))
    p = pd.DataFrame([null.draw(rng) for _ in range(cohorts)])
    found = (p <= LEVEL).sum()
    return pd.DataFrame(
        {
            "data": null.data,
            "test": p.columns,
            "rate": found / cohorts,
            "rate_at_0.01": (p <= 0.01).mean(),
            "too_liberal": found > binom.isf(_FALSE_ALARM, cohorts, LEVEL),
            "must_hold": p.columns.isin(null.valid),
        }
    )


def run(quick: bool) -> Outcome:
    cohorts = _QUICK_COHORTS if quick else _COHORTS
    cells = pd.concat([rates(null, cohorts) for null in NULLS], ignore_index=True)
    table = cells[["test", "data"]].assign(
        **{
            f"p ≤ {LEVEL}": cells["rate"].map("{:.1%}".format),
            "p ≤ 0.01": cells["rate_at_0.01"].map("{:.1%}".format),
            "too liberal": np.where(cells["too_liberal"], "yes", ""),
        }
    )
    failures = [
        f"{row.test} finds an effect in {row.rate:.1%} of cohorts ({row.data})."
        for row in cells[cells["too_liberal"] & cells["must_hold"]].itertuples()
    ]
    title = f"False findings in {cohorts:,} cohorts"
    return Outcome(cells, {title: table.sort_values("test", kind="stable")}, failures)
