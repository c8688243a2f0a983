"""How often the leakage model's tests find an effect in cohorts of people that have none.

The people's own values are drawn, at two visits, so links share both people and regions. Before any
correction, the robust test may give p ≤ 0.05 in at most 6%. Wald's test stands beside it.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import binom

from megrel_bids.arrays import FloatArray
from megrel_bids.features.connectivity.maths.leakage_model import (
    LinkIccs,
    leakage_model,
    robust_columns,
)
from validation.false_positives import link_noise
from validation.outcome import Outcome

LEVEL, MOST_FALSE = 0.05, 0.06
# Participants, regions, and the shares of a link's variance from its regions and from all links.
DESIGNS = (
    (16, 66, 0.0, 0.0),
    (16, 66, 0.1, 0.0),
    (16, 66, 0.3, 0.0),
    (16, 66, 0.3, 0.2),
    (10, 66, 0.1, 0.0),
    (10, 66, 0.3, 0.2),
    (50, 34, 0.3, 0.05),
)
# The metric and the term of each null hypothesis.
NULLS = {
    "a, ICC 0": ("unreliable", "a"),
    "b, ICC 0": ("unreliable", "b"),
    "b, ICC 0.5": ("unrelated", "b"),
}

_COHORTS, _QUICK_COHORTS = 1000, 50
_FALSE_ALARM = 0.001

Design = tuple[int, int, float, float]


def links(rng: np.random.Generator, design: Design, iccs: FloatArray | float) -> FloatArray:
    """Two visits with these ICCs. Links share both what is stable and what is noise."""
    participants, regions, of_regions, of_all = design
    parts = np.sqrt(1 - of_all) * link_noise(
        rng, (participants, 3), regions, of_regions / (1 - of_all)
    ) + np.sqrt(of_all) * rng.standard_normal((participants, 3, 1))
    return np.sqrt(iccs) * parts[:, :1] + np.sqrt(1 - iccs) * parts[:, 1:]


def p_values(rng: np.random.Generator, design: Design) -> dict[tuple[str, str], float]:
    """The true ICCs differ over links as their values do, and ignore those of the weights."""
    regions = design[1]
    of_weights, unrelated = 0.5 * link_noise(rng, (2,), regions, design[2])
    truths = {"bwc": expit(1 + of_weights), "unreliable": 0.0, "unrelated": expit(unrelated)}
    found = {name: LinkIccs.of(links(rng, design, true), "1,1") for name, true in truths.items()}
    weights = found.pop("bwc")
    model = leakage_model({name: own.icc for name, own in found.items()}, weights.icc, 1 - LEVEL)
    assert model is not None
    ends = np.array(np.triu_indices(regions, 1))
    robust = robust_columns(model, list(found.values()), weights, ends, 1 - LEVEL)
    model = model.join(robust).set_index("metric")
    return {
        (null, test): model.loc[metric, term + column]
        for null, (metric, term) in NULLS.items()
        for test, column in (("robust", "_robust_p"), ("Wald", "_p"))
    }


def run(quick: bool) -> Outcome:
    cohorts, rows = _QUICK_COHORTS if quick else _COHORTS, []
    for seed, design in enumerate(DESIGNS):
        rng = np.random.default_rng(seed)
        p = pd.DataFrame([p_values(rng, design) for _ in range(cohorts)])
        name = "{} people, {} regions, {:.0%} and {:.0%} shared".format(*design)
        rows += [(name, *key, rate) for key, rate in (p <= LEVEL).mean().items()]
    cells = pd.DataFrame(rows, columns=["design", "null", "test", "rate"])
    # A few cohorts can show only a gross excess.
    limit = binom.isf(_FALSE_ALARM, cohorts, MOST_FALSE) / cohorts if quick else MOST_FALSE
    failures = [
        f"The robust test of {row.null} finds an effect in {row.rate:.1%} ({row.design})."
        for row in cells[(cells["test"] == "robust") & (cells["rate"] > limit)].itertuples()
    ]
    tables = {
        f"False findings of the {test} tests in {cohorts:,} cohorts": own.pivot_table(
            "rate", "design", "null", sort=False
        )
        .map("{:.1%}".format)
        .reset_index()
        for test, own in cells.groupby("test", sort=False)
    }
    return Outcome(cells, tables, failures)
