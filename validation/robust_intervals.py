"""How often the robust 95% interval covers the true ICC, beside the interval from F.

Every design must cover in 92–98%. The designs cross the three forms, two and three visits, and four
true ICCs or five bands. Heavy-tailed data follow t with 5 degrees of freedom. Real power is from
the eyes-closed EEG of Wang et al. (2022), 60 people × 3 sessions: a cohort is one electrode of
people drawn with replacement, and the truth is the ICC of all 60.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.maths.anova import FORMS
from megrel_bids.reliability.maths.intraclass import icc
from megrel_bids.settings.measure_settings import STANDARD_BANDS
from validation import intervals
from validation.fidelity.cases import real_data
from validation.intervals import TRUE_ICCS, VISITS, Cohorts, Shape
from validation.outcome import Outcome, span

PARTICIPANTS = (10, 20, 50, 100)
REQUIRED_COVERAGE = (0.92, 0.98)
REAL_SPECTRA = "retest/wang2022_eeg_eyes_closed.npz"

_COHORTS, _QUICK_COHORTS = 10_000, 1000
_TAIL_DF = 5
_EXPLAINED_PARTICIPANTS = 50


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


def _real_power() -> Iterator[tuple[str, FloatArray]]:
    """Each band's power, of shape (people, visits, electrodes)."""
    stored = np.load(real_data() / REAL_SPECTRA)
    density, frequencies = 10 ** (stored["decibels"].astype(float) / 10), stored["frequencies"]
    for band, (low, high) in STANDARD_BANDS.items():
        yield band, density[..., (low <= frequencies) & (frequencies < high)].mean(axis=-1)


def real(cohorts: int) -> Iterator[dict[str, object]]:
    """Each cohort is one electrode of people drawn with replacement. A cell is one band."""
    rng = np.random.default_rng(2)
    for band, power in _real_power():
        scales = {"Real power": power, "Real power, logarithm": np.log(power)}
        for (data, values), participants, visits in product(scales.items(), PARTICIPANTS, VISITS):
            people = values[:, :visits]
            who = rng.integers(len(people), size=(participants, cohorts))
            electrode = rng.integers(people.shape[2], size=cohorts)
            truths = {form: own[electrode] for form, own in population_iccs(people).items()}
            drawn = people[who, :, electrode].transpose(0, 2, 1)
            yield from _coverage(drawn, dict(truths), data=data, band=band)


def by_extreme_person(cohorts: int) -> pd.DataFrame:
    """Coverage of real power's ICC, by whether a cohort has the person who moves it most."""
    rng, rows = np.random.default_rng(3), []
    for band, people in _real_power():
        truth = population_iccs(people)["1,1"]
        others = [np.delete(people, who, axis=0) for who in range(len(people))]
        moves = np.abs([population_iccs(own)["1,1"] - truth for own in others])
        who = rng.integers(len(people), size=(_EXPLAINED_PARTICIPANTS, cohorts))
        electrode = rng.integers(people.shape[2], size=cohorts)
        result, truth = icc(people[who, :, electrode].transpose(0, 2, 1)), truth[electrode]
        covers = (result.robust_low <= truth) & (truth <= result.robust_high)
        drawn = (who == moves.argmax(axis=0)[electrode]).any(axis=0)
        shares = (f"{covers[own].mean():.1%}" for own in (drawn, ~drawn))
        rows.append((band, f"{np.median(moves.max(axis=0)):.2f}", *shares))
    return pd.DataFrame(rows, columns=["band", "moves the ICC by", "with", "without"])


def run(quick: bool) -> Outcome:
    cohorts = _QUICK_COHORTS if quick else _COHORTS
    rows, failures = [row for data in DATA for row in simulated(data, cohorts)], []
    if has_spectra := (real_data() / REAL_SPECTRA).is_file():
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
    if has_spectra:
        title = f"Real power of {_EXPLAINED_PARTICIPANTS} × 3, with and without one extreme person"
        tables[title] = by_extreme_person(cohorts)
    missed = cells[~cells["robust"].between(*REQUIRED_COVERAGE)]
    failures += [
        f"{data}: {len(own)} of {sum(cells['data'] == data)} designs cover "
        f"{span(100 * own['robust'], '.1f')}%."
        for data, own in missed.groupby("data", sort=False)
    ]
    return Outcome(cells, tables, failures)
