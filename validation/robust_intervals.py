"""How often the robust 95% interval covers the true ICC, beside the interval from F."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.intraclass import icc
from megrel_bids.reliability.variance import FORMS
from megrel_bids.settings.measures import STANDARD_BANDS
from validation import intervals
from validation.fidelity.cases import real_data
from validation.intervals import TRUE_ICCS, VISITS, Cohorts, Shape
from validation.outcome import Outcome, span

PARTICIPANTS = (10, 20, 50, 100)
REQUIRED_COVERAGE = (0.92, 0.98)
REAL_SPECTRA = "retest/wang2022_eeg_eyes_closed.npz"

_COHORTS, _QUICK_COHORTS = 10_000, 1000
_TAIL_DF = 5


def heavy_tailed(rng: np.random.Generator, shape: Shape, true: float) -> Cohorts:
    """The stable values and the noise both follow Student's t."""
    stable = rng.standard_t(_TAIL_DF, (shape[0], 1, shape[2]))
    values = np.sqrt(true) * stable + np.sqrt(1 - true) * rng.standard_t(_TAIL_DF, shape)
    return Cohorts(values, true, true)


DATA = {
    "Gaussian": intervals.gaussian,
    "Gaussian, missing visits": intervals.with_missing_visits,
    "Heavy-tailed": heavy_tailed,
    "Log-normal": intervals.log_normal,
}


def population_iccs(people: FloatArray) -> dict[str, FloatArray]:
    """By form, the ICC of endless draws from (people, visits, features)."""
    k = people.shape[1]
    total = people.var(axis=0).mean(axis=0)
    stable = (k * people.mean(axis=1).var(axis=0) - total) / (k - 1)
    shifts = people.mean(axis=0).var(axis=0, ddof=1)
    return {
        "1,1": (stable - shifts / k) / (total + shifts - shifts / k),
        "2,1": stable / (total + shifts),
        "3,1": stable / total,
    }


def _coverage(
    values: FloatArray, truths: dict[str, FloatArray | float], **design: object
) -> Iterator[dict[str, object]]:
    for form in FORMS:
        result, truth = icc(values, form), truths[form]
        exists = ~np.isnan(result.icc)
        yield design | {
            "form": form,
            "participants": len(values),
            "visits": values.shape[1],
            "true_icc": np.mean(truth),
            "robust": ((result.robust_low <= truth) & (truth <= result.robust_high))[exists].mean(),
            "from_f": ((result.ci_low <= truth) & (truth <= result.ci_high))[exists].mean(),
        }


def simulated(data: str, cohorts: int) -> Iterator[dict[str, object]]:
    rng = np.random.default_rng([1, list(DATA).index(data)])
    for participants, visits, true in product(PARTICIPANTS, VISITS, TRUE_ICCS):
        values = DATA[data](rng, (participants, visits, cohorts), true).values
        yield from _coverage(values, dict.fromkeys(FORMS, true), data=data)


def real(cohorts: int) -> Iterator[dict[str, object]]:
    """Each cohort is one electrode of people drawn with replacement. A cell is one band."""
    stored, rng = np.load(real_data() / REAL_SPECTRA), np.random.default_rng(2)
    density, frequencies = 10 ** (stored["decibels"].astype(float) / 10), stored["frequencies"]
    for band, (low, high) in STANDARD_BANDS.items():
        power = density[..., (low <= frequencies) & (frequencies < high)].mean(axis=-1)
        scales = {"Real power": power, "Real power, logarithm": np.log(power)}
        for (data, values), participants, visits in product(scales.items(), PARTICIPANTS, VISITS):
            people = values[:, :visits]
            who = rng.integers(len(people), size=(participants, cohorts))
            electrode = rng.integers(people.shape[2], size=cohorts)
            truths = {form: own[electrode] for form, own in population_iccs(people).items()}
            drawn = people[who, :, electrode].transpose(0, 2, 1)
            yield from _coverage(drawn, dict(truths), data=data, band=band)


def run(quick: bool) -> Outcome:
    cohorts = _QUICK_COHORTS if quick else _COHORTS
    rows, failures = [row for data in DATA for row in simulated(data, cohorts)], []
    if (real_data() / REAL_SPECTRA).is_file():
        rows += real(cohorts)
    else:
        failures.append(f"MEGREL_TEST_DATA must name the folder with {REAL_SPECTRA}.")
    cells = pd.DataFrame(rows)
    tables = {
        f"Coverage of {title} in {cohorts:,} cohorts a design, by participants": cells.pivot_table(
            column, "data", "participants", lambda own: span(100 * own, ".1f") + "%", sort=False
        ).reset_index()
        for column, title in (("robust", "the robust interval"), ("from_f", "F's interval"))
    }
    missed = cells[~cells["robust"].between(*REQUIRED_COVERAGE)]
    failures += [
        f"{data}: {len(own)} of {sum(cells['data'] == data)} designs cover "
        f"{span(100 * own['robust'], '.1f')}%."
        for data, own in missed.groupby("data", sort=False)
    ]
    return Outcome(cells, tables, failures)
