"""How much of each measure's variance is the person, the visit, the run and noise."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.stats import hmean

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.derivatives.half_archive import HALVES
from megrel_bids.derivatives.half_recordings import HOW_TO_GET_HALVES
from megrel_bids.reliability.design_tables import write_designs
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.maths.nested import Shares, variance_shares
from megrel_bids.reliability.maths.prediction import unevenness
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study

_DESCRIPTION = (
    "The shares of the variance of one recording of `seconds`. A share that the design cannot show "
    "is n/a: the visit's is then in the person's, and the run's in the visit's, or with no halves "
    "in the noise."
)


@dataclass(frozen=True)
class _Levels:
    """Each recording's person and visit, and which levels enough people have several of."""

    person: IntArray
    visit: IntArray
    has_visits: bool
    has_runs: bool

    @classmethod
    def of(cls, study: Study) -> "_Levels":
        person = np.array([who for who, _ in study.cohort.cells])
        keys = list(zip(person, (r.entities.session for r in study.cohort.recordings), strict=True))
        runs = Counter(keys)
        has_visits = (
            sum(n > 1 for n in Counter(who for who, _ in runs).values()) >= MIN_PARTICIPANTS
        )
        has_runs = len({who for (who, _), n in runs.items() if n > 1}) >= MIN_PARTICIPANTS
        # With one level only, each recording stands for itself.
        visit = (
            pd.factorize(pd.Series(keys))[0] if has_visits and has_runs else np.arange(len(keys))
        )
        return cls(person, visit, has_visits, has_runs or not has_visits)


def run(study: Study) -> None:
    levels, parts = _Levels.of(study), []
    for stack in study.repeated(study.cohort.kinds()):
        values, gaps = _recordings(study, stack)
        has_halves = study.is_split or not np.isnan(gaps).all()
        if has_halves or (levels.has_visits and levels.has_runs):
            sets = FeatureSets.of(stack)
            shares = variance_shares(values, gaps, levels.person, levels.visit, sets.index)
            if study.is_split:
                shares = replace(shares, noise=np.ones_like(shares.noise))
            spread = unevenness(stack.values, sets.index, study.settings.random_seed)
            parts.append(_table(study, sets, shares, levels).assign(unevenness=spread))
    if not parts or all(part["noise_low"].isna().all() for part in parts):
        study.leave_out(
            "What a longer recording would gain",
            f"the recordings' halves were not measured. {HOW_TO_GET_HALVES.rstrip('.')}",
        )
    if not parts:
        return
    table = pd.concat(parts, ignore_index=True)
    table["no_prediction"] = write_designs(study, table)
    study.write("variance", [table.drop(columns=table.filter(like="noise_").columns)], _DESCRIPTION)
    study.notes.method(
        "Each feature's variance was split into person, visit, run and noise by a nested analysis "
        "of variance [@henderson1953], the noise being that between a recording's halves."
    )


def _recordings(study: Study, stack: Stack) -> tuple[FloatArray, FloatArray]:
    """Each recording's values, and half of the difference between its halves."""
    values = study.cohort.features(stack.kind).values
    kinds, halves = [replace(stack.kind, data=half) for half in HALVES], []
    for kind in filter(study.cohort.__contains__, kinds):
        half = study.cohort.features(kind)
        places = pd.Index(half.ids).get_indexer(stack.ids)
        halves.append(np.where(places >= 0, half.values[:, places], np.nan))
    if len(halves) < 2:
        return values, np.full(values.shape, np.nan)
    return values, np.where(np.isnan(values), np.nan, (halves[0] - halves[1]) / 2)


def _table(study: Study, sets: FeatureSets, shares: Shares, levels: _Levels) -> pd.DataFrame:
    person, of_noise = (
        shares.interval(each, study.options.confidence) for each in (shares.person, shares.noise)
    )
    has_halves = ~np.isnan(shares.noise[0])
    visit, both = shares.visit[0], levels.has_visits and levels.has_runs
    noise = np.where(has_halves, shares.noise[0], 1 - visit if both else 1.0)
    if both:
        within = np.array([visit, 1 - visit - noise, noise])
    else:
        within = np.array([(1 - noise) * levels.has_visits, (1 - noise) * levels.has_runs, noise])
    within = within.clip(0)
    with np.errstate(invalid="ignore"):
        within *= (1 - person[0]) / within.sum(axis=0)
    # Identical repeats leave nothing to share out.
    within[:, person[0] == 1] = 0
    seconds = [each.seconds for each in study.cohort.recordings if each.seconds > 0]
    return sets.keys.assign(
        person=person[0],
        visit=within[0] if levels.has_visits else np.nan,
        run=np.where(has_halves & levels.has_runs & (not study.is_split), within[1], np.nan),
        noise=within[2],
        person_low=person[1],
        person_high=person[2],
        # Noise falls with one over the length.
        seconds=hmean(seconds) if seconds else np.nan,
        n=shares.counted.sum(axis=0),
        halves=has_halves,
        noise_part=of_noise[0],
        noise_low=of_noise[1],
        noise_high=of_noise[2],
    )
