"""Bias of each ICC form, and how often its 95% interval covers the truth.

The interval is that from F. True ICCs of 0 to 0.9 are crossed with two and three visits and with
5 to 100 participants. Data are Gaussian; or lose a fifth of their visits at random; or have a shift
of each visit that is common to everyone, with half of the noise's SD; or are log-normal. Only on
complete Gaussian data is a coverage required, of 93–97%.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.maths.anova import FORMS
from megrel_bids.reliability.maths.intraclass import icc
from validation.outcome import Outcome, span

TRUE_ICCS = (0.0, 0.3, 0.6, 0.9)
PARTICIPANTS = (5, 10, 20, 50, 100)
VISITS = (2, 3)
COMPLETE = "Complete and Gaussian"
REQUIRED_COVERAGE = (0.93, 0.97)

_COHORTS, _QUICK_COHORTS = 10_000, 2000
# Small cohorts are cheap, and theirs is the coverage nearest to a limit, so they are drawn more.
_LEAST_PARTICIPANTS_DRAWN = 200_000
_MISSING_SHARE = 0.2
_SHIFT_IN_NOISE_SDS = 0.5
_LOG_SD = 0.75

Shape = tuple[int, int, int]


@dataclass(frozen=True)
class Cohorts:
    """Values (participants, visits, cohorts), and their true agreement and consistency."""

    values: FloatArray
    agreement: float
    consistency: float


def gaussian(rng: np.random.Generator, shape: Shape, true: float) -> Cohorts:
    stable = rng.standard_normal((shape[0], 1, shape[2]))
    values = np.sqrt(true) * stable + np.sqrt(1 - true) * rng.standard_normal(shape)
    return Cohorts(values, true, true)


def with_missing_visits(rng: np.random.Generator, shape: Shape, true: float) -> Cohorts:
    values = gaussian(rng, shape, true).values
    return Cohorts(np.where(rng.uniform(size=shape) < _MISSING_SHARE, np.nan, values), true, true)


def with_shifted_visits(rng: np.random.Generator, shape: Shape, true: float) -> Cohorts:
    """Each visit has an offset common to all participants, drawn anew for each cohort."""
    variance = _SHIFT_IN_NOISE_SDS**2 * (1 - true)
    shifts = np.sqrt(variance) * rng.standard_normal(shape[1:])
    return Cohorts(gaussian(rng, shape, true).values + shifts, true / (1 + variance), true)


def log_normal(rng: np.random.Generator, shape: Shape, true: float) -> Cohorts:
    """Skewed values, as absolute power is. Their own ICC is `true`, not that of their logarithm."""
    of_logarithms = np.log1p(true * np.expm1(_LOG_SD**2)) / _LOG_SD**2
    return Cohorts(np.exp(_LOG_SD * gaussian(rng, shape, of_logarithms).values), true, true)


DATA: dict[str, Callable[[np.random.Generator, Shape, float], Cohorts]] = {
    COMPLETE: gaussian,
    "Missing visits": with_missing_visits,
    "Shifted visits": with_shifted_visits,
    "Log-normal": log_normal,
}


def simulate(data: str, cohorts: int) -> pd.DataFrame:
    """A row for each form and design. A cohort too incomplete for an ICC counts in neither."""
    return pd.DataFrame(_rows(data, cohorts))


def _rows(data: str, cohorts: int) -> Iterator[dict[str, object]]:
    rng = np.random.default_rng(list(DATA).index(data))
    for participants, visits, true in product(PARTICIPANTS, VISITS, TRUE_ICCS):
        count = max(cohorts, _LEAST_PARTICIPANTS_DRAWN // participants)
        drawn = DATA[data](rng, (participants, visits, count), true)
        for form in FORMS:
            truth = drawn.consistency if form == "3,1" else drawn.agreement
            result = icc(drawn.values, form)
            exists = ~np.isnan(result.icc)
            low, high = result.ci_low[exists], result.ci_high[exists]
            yield {
                "data": data,
                "form": form,
                "participants": participants,
                "visits": visits,
                "true_icc": truth,
                "bias": result.icc[exists].mean() - truth,
                "coverage": np.mean((low <= truth) & (truth <= high)),
            }


def run(quick: bool) -> Outcome:
    cohorts = _QUICK_COHORTS if quick else _COHORTS
    cells = pd.concat(simulate(data, cohorts) for data in ([COMPLETE] if quick else DATA))
    complete = cells[cells["data"] == COMPLETE]
    tables = {
        f"Coverage in {cohorts:,} or more cohorts a design, by participants": _by_participants(
            cells, "coverage", lambda shares: span(100 * shares, ".1f") + "%"
        ),
        "Bias, by participants": _by_participants(cells, "bias", lambda bias: span(bias, "+.3f")),
    }
    failures = [
        f"ICC({row.form}) covers {row.coverage:.1%} at {row.true_icc:g}, with {row.participants} "
        f"participants and {row.visits} visits."
        for row in complete[~complete["coverage"].between(*REQUIRED_COVERAGE)].itertuples()
    ]
    return Outcome(cells, tables, failures)


def _by_participants(
    cells: pd.DataFrame, column: str, summarise: Callable[[pd.Series], str]
) -> pd.DataFrame:
    table = cells.pivot_table(column, ["data", "form"], "participants", summarise, sort=False)
    return table.reset_index()
