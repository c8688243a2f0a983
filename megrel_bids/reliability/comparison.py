"""Two analyses of the same people, set by set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from megrel_bids.arrays import BoolArray
from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.derivatives.spellings import folded
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.derivatives.tsv import MISSING
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.headline_analysis import judged
from megrel_bids.reliability.maths.anova import usable_values
from megrel_bids.reliability.maths.contrast import contrast, jackknife_mean_icc
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study

COLUMNS = [
    *SET_KEYS,
    *("a", "b", "icc_a", "icc_b", "difference", "low", "high", "p", "q", "n"),
    *("leakage_share_a", "leakage_share_b", "verdict_a", "verdict_b", "place_b", "condition"),
]


def compare_studies(a: Study, b: Study) -> tuple[pd.DataFrame, list[int]]:
    """A row for each set that both have, and how many sets each has that the other lacks.

    The two must have the same participants in the same order.
    """
    places, parts = _matched_places(a, b), []
    theirs = {_likeness(kind): kind for kind in b.cohort.kinds()}
    for kind in a.cohort.kinds():
        for place in places[kind.where]:
            if other := theirs.get(_likeness(replace(kind, where=place))):
                parts.append(_compare((a, b), (a.cohort.stack(kind), b.cohort.stack(other))))
    parts = [part for part in parts if len(part)]
    if not parts:
        return pd.DataFrame(), []
    table = pd.concat(parts, ignore_index=True)
    matched = (table[SET_KEYS], table[SET_KEYS].assign(place=table["place_b"]))
    return table, [
        _count_sets(study) - len(own.drop_duplicates())
        for study, own in zip((a, b), matched, strict=True)
    ]


def _likeness(kind: Kind) -> str:
    return folded(str(kind))


def _matched_places(a: Study, b: Study) -> dict[str, list[str]]:
    """A place goes with its namesake; an atlas that has none, with those that have none either."""
    own, other = ({folded(k.where): k.where for k in each.cohort.kinds()} for each in (a, b))
    spare = [place for key, place in other.items() if key not in own and key.startswith("atlas")]
    return {
        place: [other[key]] if key in other else spare * key.startswith("atlas")
        for key, place in own.items()
    }


def _count_sets(study: Study) -> int:
    return sum(len(FeatureSets.of(study.cohort.stack(kind)).keys) for kind in study.cohort.kinds())


def _shared_features(studies: tuple[Study, Study], stacks: tuple[Stack, Stack]) -> list[BoolArray]:
    """Within one place, a mean over other nodes would be a mean of something else."""
    ends = [
        stack.keys.filter(regex="^node[12]?$").astype(object).replace(MISSING, None)
        for stack in stacks
    ]
    names = [
        {name: folded(name) for name in pd.unique(own.to_numpy().ravel()) if pd.notna(name)}
        for own in ends
    ]
    first, second = (set(own.values()) for own in names)
    place, common = stacks[0].kind.where, first & second
    if first == second or folded(place) != folded(stacks[1].kind.where):
        return [np.ones(len(own), bool) for own in ends]
    if len(common) < 2:
        studies[0].notes.warn(
            f"The other folder names the nodes of {place} differently, so each mean is over a "
            "folder's own."
        )
        return [np.ones(len(own), bool) for own in ends]
    studies[0].notes.warn(
        f"Only the {len(common)} of {len(first | second)} nodes of {place} that both folders "
        "have were compared. Graph measures and verdicts still rest on each folder's own."
    )
    return [
        (own.isna() | own.isin([name for name, key in known.items() if key in common]))
        .all(axis=1)
        .to_numpy()
        for own, known in zip(ends, names, strict=True)
    ]


def _compare(studies: tuple[Study, Study], stacks: tuple[Stack, Stack]) -> pd.DataFrame:
    options = studies[0].options
    # Someone whose source space failed in one folder must not count in the other.
    usable = [usable_values(stack.values, options.icc_form).any(axis=(1, 2)) for stack in stacks]
    both = np.all(usable, axis=0)
    if both.sum() < MIN_PARTICIPANTS:
        return pd.DataFrame()
    means, rows = [], []
    for study, stack, shared in zip(
        studies, stacks, _shared_features(studies, stacks), strict=True
    ):
        values = np.where(both[:, None, None] & shared, stack.values, np.nan)
        means.append(jackknife_mean_icc(values, FeatureSets.of(stack).index, options.icc_form))
        rows.append(judged(study, stack)[0])
    keys = [pd.MultiIndex.from_frame(own[SET_KEYS[2:]].map(folded)) for own in rows]
    matches = keys[1].get_indexer_for(keys[0]) if keys[1].is_unique else np.full(len(keys[0]), -1)
    chosen = np.flatnonzero(matches >= 0), matches[matches >= 0]
    first, second = (
        own.iloc[index].reset_index(drop=True) for own, index in zip(rows, chosen, strict=True)
    )
    of_a, of_b = (own.take(index) for own, index in zip(means, chosen, strict=True))
    table = first[SET_KEYS].assign(
        icc_a=of_a.estimate,
        icc_b=of_b.estimate,
        **vars(contrast(of_a, of_b, options.confidence)),
        leakage_share_a=first["leakage_share"],
        leakage_share_b=second["leakage_share"],
        verdict_a=first["verdict"],
        verdict_b=second["verdict"],
        place_b=second["place"],
    )
    return table.dropna(subset="difference")
