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
    n_repeated: int

    @classmethod
    def of(cls, people: list[int], sessions: list[str]) -> "_Levels":
        keys = list(zip(people, sessions, strict=True))
        runs, person = Counter(keys), pd.factorize(np.array(people))[0]
        visits = Counter(who for who, _ in runs)
        with_visits = sum(n > 1 for n in visits.values())
        with_runs = len({who for (who, _), n in runs.items() if n > 1})
        if with_visits < MIN_PARTICIPANTS:
            return cls(person, np.arange(len(keys)), False, True, _with_two(person))
        if with_runs < MIN_PARTICIPANTS:
            # With one level only, each recording stands for itself.
            return cls(person, np.arange(len(keys)), True, False, with_visits)
        return cls(person, pd.factorize(pd.Series(keys))[0], True, True, with_visits)


def _with_two(person: IntArray) -> int:
    return int(np.sum(np.bincount(person) > 1))


def run(study: Study) -> None:
    parts = [
        part
        for stack in study.repeated(study.cohort.kinds())
        if (part := _split(study, stack)) is not None
    ]
    if not parts or all(part["noise_low"].isna().all() for part in parts):
        study.leave_out(
            "What a longer recording would gain",
            f"too few recordings have halves. {HOW_TO_GET_HALVES.rstrip('.')}",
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


def _split(study: Study, stack: Stack) -> pd.DataFrame | None:
    """The levels are those of the recordings that have this kind: some may lack source space."""
    cohort, (values, gaps) = study.cohort, _recordings(study, stack)
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    recordings = [cohort.recordings[row] for row in rows]
    levels = _Levels.of(
        [cohort.cells[row][0] for row in rows], [r.entities.session for r in recordings]
    )
    if len(rows) < len(values):
        values, gaps = values[rows], gaps[rows]
    halved = ~np.isnan(gaps).all(axis=1)
    n_halved = levels.n_repeated if study.is_split else len(set(levels.person[halved]))
    if n_halved < MIN_PARTICIPANTS:
        if not (levels.has_visits and levels.has_runs):
            return None
        gaps = np.full_like(gaps, np.nan)
    elif not halved.all() and not study.is_split:
        study.notes.warn(
            f"Some recordings in {stack.kind.where} have no halves, so the share of noise rests on "
            "the others."
        )
    sets, confidence = FeatureSets.of(stack), study.options.confidence
    shares = variance_shares(values, gaps, levels.person, levels.visit, sets.index)
    if study.is_split:
        shares = replace(shares, noise=np.ones_like(shares.noise))
    person = shares.interval(shares.person, confidence, levels.n_repeated)
    noise = shares.interval(shares.noise, confidence, min(levels.n_repeated, max(n_halved, 2)))
    seconds = [each.seconds for each in recordings if each.seconds > 0]
    return sets.keys.assign(
        **_four_shares(person[0], shares, levels, study.is_split),
        person_low=person[1],
        person_high=person[2],
        # Noise falls with one over the length.
        seconds=hmean(seconds) if seconds else np.nan,
        n=np.minimum(shares.counted.sum(axis=0), levels.n_repeated),
        halves=~np.isnan(shares.noise[0]),
        unevenness=unevenness(stack.values, sets.index, study.settings.random_seed),
        noise_part=noise[0],
        noise_low=noise[1],
        noise_high=noise[2],
    )


def _recordings(study: Study, stack: Stack) -> tuple[FloatArray, FloatArray]:
    """Each recording's values, and half of the difference between its halves."""
    values = study.cohort.features(stack.kind).values
    kinds, halves = [replace(stack.kind, data=half) for half in HALVES], []
    for kind in filter(study.cohort.__contains__, kinds):
        half = study.cohort.features(kind)
        places = pd.Index(half.ids).get_indexer(stack.ids)
        is_alike = np.array_equal(half.ids, stack.ids)
        own = half.values
        halves.append(own if is_alike else np.where(places >= 0, own[:, places], np.nan))
    if len(halves) < 2:
        return values, np.full(values.shape, np.nan)
    gaps = halves[0] - halves[1]
    gaps /= 2
    gaps[np.isnan(values)] = np.nan
    return values, gaps


def _four_shares(
    person: FloatArray, shares: Shares, levels: _Levels, is_split: bool
) -> dict[str, FloatArray | float]:
    has_halves, visit = ~np.isnan(shares.noise[0]), shares.visit[0]
    noise = np.where(has_halves, shares.noise[0], 1.0)
    if levels.has_visits and levels.has_runs:
        noise = np.where(has_halves, noise, 1 - visit)
        within = np.array([visit, 1 - visit - noise, noise])
    else:
        within = np.array([(1 - noise) * levels.has_visits, (1 - noise) * levels.has_runs, noise])
    within = within.clip(0)
    with np.errstate(invalid="ignore"):
        within *= (1 - person) / within.sum(axis=0)
    # Identical repeats leave nothing to share out.
    within[:, person == 1] = 0
    return {
        "person": person,
        "visit": within[0] if levels.has_visits else np.nan,
        "run": np.where(has_halves & levels.has_runs & (not is_split), within[1], np.nan),
        "noise": within[2],
    }
