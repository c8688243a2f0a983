"""False findings and power of the paired jackknife, between pipelines and against the best.

A cohort has 20 measures of 20 features in two pipelines. Half of a feature's variance is common to
its measure, and half to both pipelines. False findings must be 3–7%.
"""

from itertools import product

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.maths.contrast import contrast, jackknife_mean_icc, told_apart
from megrel_bids.reliability.maths.icc_columns import fdr
from validation.outcome import Outcome

PEOPLE, FEATURES, MEASURES = (10, 20, 30, 50), 20, 20
LEVEL, BOUNDS, LEAST_POWER = 0.05, (0.03, 0.07), 0.8
# The share of a feature's variance that its set has in common, and that two pipelines have.
_COMMON = 0.5


def _parts(rng: np.random.Generator, people: int, sets: int) -> FloatArray:
    """Shape (people, 3, sets, features): the person, and each of two visits."""
    common, own = (rng.standard_normal((people, 3, sets, n)) for n in (1, FEATURES))
    return np.sqrt(_COMMON) * common + np.sqrt(1 - _COMMON) * own


def _pipelines(
    rng: np.random.Generator, people: int, sets: int, iccs: tuple[float, float]
) -> list[FloatArray]:
    shared, found = _parts(rng, people, sets), []
    for icc in iccs:
        parts = np.sqrt(_COMMON) * shared + np.sqrt(1 - _COMMON) * _parts(rng, people, sets)
        found.append(np.sqrt(icc) * parts[:, :1] + np.sqrt(1 - icc) * parts[:, 1:])
    return [each.reshape(people, 2, -1) for each in found]


def rates(people: int, iccs: tuple[float, float], cohorts: int) -> dict[str, float]:
    """Each cohort has `MEASURES` sets in each of two pipelines, whose true ICCs are `iccs`."""
    rng, sets = np.random.default_rng([people, *(round(100 * i) for i in iccs)]), MEASURES
    index, rows = np.repeat(np.arange(sets), FEATURES), []
    for _ in range(cohorts):
        a, b = (
            jackknife_mean_icc(each, index, "1,1") for each in _pipelines(rng, people, sets, iccs)
        )
        found, best = contrast(a, b, 1 - LEVEL), int(a.estimate.argmax())
        true = iccs[0] - iccs[1]
        rows.append(
            {
                "p < 0.05": np.mean(found.p < LEVEL),
                "interval covers": np.mean((found.low <= true) & (true <= found.high)),
                "any q < 0.05": np.any(fdr(found.p) < LEVEL),
                "equal measure told from the best": told_apart(a, best, 1 - LEVEL).mean(),
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def run(quick: bool) -> Outcome:
    cohorts = 40 if quick else 400
    designs = [*product(PEOPLE, [(0.3, 0.3), (0.6, 0.6), (0.85, 0.85)]), (30, (0.7, 0.4))]
    cells = pd.DataFrame(
        {"people": people, "a": iccs[0], "b": iccs[1]} | rates(people, iccs, cohorts)
        for people, iccs in designs
    )
    failures = []
    for row in cells.to_dict("records") if not quick else ():
        where, rate = f"{row['people']} people, ICC {row['a']}", row["p < 0.05"]
        if row["a"] != row["b"] and rate < LEAST_POWER:
            failures.append(f"{where}: a difference of 0.3 is found in only {rate:.1%}.")
        if row["a"] == row["b"] and not BOUNDS[0] <= rate <= BOUNDS[1]:
            failures.append(f"{where}: {rate:.1%} false findings.")
        if row["equal measure told from the best"] > LEVEL:
            failures.append(f"{where}: equal measures are told from the best too often.")
    return Outcome(cells, {"Rates": cells.round(3)}, failures)
