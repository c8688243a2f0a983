"""The ICC against the length of clean data."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from megrel_bids.derivatives.half_archive import HALVES
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study

_FIRST = re.compile(r"first([0-9]+)s")


def run(study: Study) -> None:
    parts = [part for kind in study.cohort.kinds() for part in _curve(study, kind)]
    if not parts:
        why = "too few recordings have halves, or tables of their first seconds"
        study.leave_out(
            "The ICC against length", "halves are the repeats" if study.is_split else why
        )
        return
    study.write("length", parts, "The mean ICC from the first seconds of clean data.")
    study.notes.method(
        "The mean ICC was also taken from only the first seconds of each recording's clean data, "
        "on the same recordings at every length."
    )


def _curve(study: Study, whole: Kind) -> list[pd.DataFrame]:
    seconds = _lengths(study, whole)
    if not seconds:
        return []
    stacks = study.cohort.matched([*seconds, whole])
    if study.n_repeated(stacks[0].values) < MIN_PARTICIPANTS:
        return []
    used = [each for each in study.cohort.recordings if seconds.keys() <= each.files.keys()]
    clean = pd.Series([each.seconds for each in used]).dropna()
    seconds[whole] = clean.median() if len(clean) else np.nan
    sets, parts = FeatureSets.of(stacks[0]), []
    for stack in stacks:
        resampled = study.mean_icc(stack, sets)
        low, high = study.interval(stack, sets, resampled)
        parts.append(
            sets.keys.assign(
                data=stack.kind.data or "all",
                seconds=seconds[stack.kind],
                icc=resampled.estimate,
                ci_low=low,
                ci_high=high,
                n=resampled.n,
            )
        )
    return [pd.concat(parts).sort_index(kind="stable")]


def _lengths(study: Study, whole: Kind) -> dict[Kind, float]:
    """The variants by their seconds, less those that would cost over half of the participants."""
    offered = {
        kind: float(match[1])
        for kind in study.cohort.kinds(whole.suffix, data=None)
        if replace(kind, data="") == whole and (match := _FIRST.fullmatch(kind.data))
    }
    if (half := replace(whole, data=HALVES[0])) in study.cohort:
        having = [each.seconds_of_half for each in study.cohort.recordings if half in each.files]
        offered[half] = pd.Series(having).median()
    needed = max(MIN_PARTICIPANTS, study.n_repeated(study.cohort.having([whole])) / 2)
    kept: dict[Kind, float] = {}
    for kind in sorted(offered, key=offered.__getitem__):
        if study.n_repeated(study.cohort.having([whole, *kept, kind])) >= needed:
            kept[kind] = offered[kind]
        else:
            study.leave_out(
                f"The ICC of the first {offered[kind]:g} s in {kind.where}",
                "too few participants have repeats of that length",
            )
    return kept
