"""Whether studies of the size that a pilot's group level plans have the planned power.

Pilots are Gaussian, with two visits. Of one run's variance, 36% is the person's, 10% the visit's
and 54% the run's. Studies of the median planned size, with a true d of 0.5 and 80% power planned,
must have a power of 78–86%. The planned range must hold the true number in 92% of the pilots.
"""

import logging
import tempfile
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ttest_ind

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.selection import Selection
from megrel_bids.notes import Notes, logger
from megrel_bids.reliability.maths.sample_sizes import participants_for_effect
from megrel_bids.settings.all_settings import Settings
from megrel_bids.workflows.group.group_level import run_group
from validation.outcome import Outcome

EFFECT, POWER, LEVEL = 0.5, 0.8, 0.05
PERSON, VISIT, RUN = 0.36, 0.1, 0.54
"""The shares of one recording's variance."""
# The median plan's power may miss 80% by the simulation's error. It must not be wasteful either.
REQUIRED_POWER = (0.78, 0.86)
REQUIRED_COVERAGE = 0.92

_PILOTS, _QUICK_PILOTS = 400, 100
_STUDIES = 4000
_SHARED_BY_FEATURES = 0.3


@dataclass(frozen=True)
class Design:
    participants: int
    features: int
    pilot_runs: int
    planned_runs: int


DESIGNS = [
    Design(participants, features, *runs)
    for runs in ((1, 1), (3, 1), (3, 2), (2, 4))
    for participants, features in ((10, 1), (30, 1), (10, 10), (30, 10))
]


def pilots(rng: np.random.Generator, design: Design, count: int) -> FloatArray:
    """Shape (participants, visits, runs, pilots, features)."""

    def part(variance: float, visits: int, runs: int) -> FloatArray:
        shape = (design.participants, visits, runs, count)
        shared = np.sqrt(_SHARED_BY_FEATURES) * rng.standard_normal((*shape, 1))
        own = np.sqrt(1 - _SHARED_BY_FEATURES) * rng.standard_normal((*shape, design.features))
        return np.sqrt(variance) * (shared + own)

    return part(PERSON, 1, 1) + part(VISIT, 2, 1) + part(RUN, 2, design.pilot_runs)


def plans(values: FloatArray, planned_runs: int) -> pd.DataFrame:
    """The group level's plan for each pilot, which it reads as one measure of a table."""
    keys = pd.DataFrame(product(*map(range, values.shape[3:])), columns=["measure", "node"])
    options = {"analyses": ["planning"], "effect_sizes": [EFFECT], "planned_runs": planned_runs}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for who, visit, run in np.ndindex(values.shape[:3]):
            path = folder / f"sub-{who}/ses-{visit}/meg"
            path.mkdir(parents=True, exist_ok=True)
            path /= f"sub-{who}_ses-{visit}_task-rest_run-{run}_atlas-X_pilots.tsv"
            table = keys.assign(value=values[who, visit, run].ravel().round(5))
            table.to_csv(path, sep="\t", index=False)
        run_group(folder, folder, Settings(reliability=options), Selection(), Notes())
        table = pd.read_csv(folder / "group/task-rest_planning.tsv", sep="\t")
    return table[table["goal"] == "effect"].fillna(np.inf)


def power(rng: np.random.Generator, per_group: float, runs: int) -> float:
    """The share of simulated studies whose t test finds the effect."""
    shape = (2, int(per_group), _STUDIES)
    measured = np.sqrt(PERSON + VISIT + RUN / runs) * rng.standard_normal(shape)
    return np.mean(ttest_ind(measured[0] + EFFECT * np.sqrt(PERSON), measured[1]).pvalue < LEVEL)


def measure(design: Design, count: int) -> dict[str, float]:
    rng, runs = np.random.default_rng(DESIGNS.index(design)), design.planned_runs
    found = plans(pilots(rng, design, count), runs)
    true_icc = np.array([PERSON / (PERSON + VISIT + RUN / runs)])
    truth = participants_for_effect(true_icc, EFFECT, POWER, LEVEL)[0]
    typical = found[["participants", "needed", "needed_low", "needed_high"]].apply(
        np.quantile, q=0.5, method="lower"
    )
    return vars(design) | {
        "true": truth,
        **typical.rename({"participants": "as_pilot"}),
        "power_as_pilot": power(rng, typical["participants"], runs),
        "power": power(rng, typical["needed"], runs),
        "range_holds": ((found["needed_low"] <= truth) & (truth <= found["needed_high"])).mean(),
        "top_is_enough": (found["needed_high"] >= truth).mean(),
    }


def run(quick: bool) -> Outcome:
    count, level = _QUICK_PILOTS if quick else _PILOTS, logger.level
    logger.setLevel(logging.ERROR)
    try:
        designs = DESIGNS[3::4] if quick else DESIGNS
        cells = pd.DataFrame([measure(design, count) for design in designs])
    finally:
        logger.setLevel(level)
    met = cells["power"].between(*REQUIRED_POWER) & (cells["range_holds"] >= REQUIRED_COVERAGE)
    failures = [
        f"From {row.participants} people, {row.features} features and {row.pilot_runs} runs to "
        f"{row.planned_runs}, the power is {row.power:.1%} and the range holds in "
        f"{row.range_holds:.1%}."
        for row in cells[~met].itertuples()
    ]
    title = f"The median plan of {count} pilots, in people per group, and its power"
    return Outcome(cells, {title: cells.round(3)}, failures)
