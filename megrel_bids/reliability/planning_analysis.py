"""The repeats and participants that a new study needs, at the measured reliability.

A planned recording is as long as this cohort's. With fewer runs in a visit than the cohort has,
the ICC is measured on that many; with more, it is extrapolated.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import hmean

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.maths.sample_sizes import (
    participants_for_effect,
    participants_for_width,
    repeats_for_icc,
    with_more_runs,
    with_range,
)
from megrel_bids.reliability.stacks import Stack, mean
from megrel_bids.reliability.study import Study

_PLANNED = ["planned_icc", "planned_icc_low", "planned_icc_high"]
_NEEDED = ["needed", "needed_low", "needed_high"]
_DESCRIPTION = (
    "The repeats and participants that each goal needs: `repeats` and `participants` with this "
    "cohort's runs in a repeat, `needed` and its range with `planned_runs`."
)


def run(study: Study) -> None:
    measured = [_measured(study, stack) for stack in study.repeated(study.cohort.kinds())]
    if not measured:
        return
    table, parts = pd.concat(measured, ignore_index=True), []
    design = table[["pilot_runs", "planned_runs", *_PLANNED]]
    for goal, target, repeats, answer in _goals(study):
        plain: dict[str, float | FloatArray] = {"repeats": repeats, "participants": np.nan}
        plain["repeats" if goal == "icc" else "participants"] = answer(table["icc"].to_numpy())
        needed = with_range(answer, table[_PLANNED].to_numpy().T)
        part = table.drop(columns=design.columns).assign(goal=goal, target=target, **plain)
        parts.append(part.join(design).assign(**dict(zip(_NEEDED, needed, strict=True))))
    if parts:
        study.write("planning", [pd.concat(parts).sort_index(kind="stable")], _DESCRIPTION)
        options = study.options
        study.notes.method(
            f"From each mean ICC, taken for visits of {options.planned_runs} "
            f"run{'s' * (options.planned_runs > 1)}, followed the repeats to average for a target "
            "ICC (Spearman–Brown), the participants for an interval of a given width "
            "[@bonett2002], and those for a two-sample t test with "
            f"{100 * options.statistical_power:g}% power, each with its range over the ICC's "
            "interval."
        )


def _goals(study: Study) -> Iterator[tuple[str, float, float, Callable[[FloatArray], FloatArray]]]:
    """Each goal with its target, the repeats that it assumes, and its answer for given ICCs."""
    options, counts = study.options, study.repeats_used()
    usual = int(np.median(counts[counts > 1]))
    for target in options.target_iccs:
        yield "icc", target, np.nan, partial(repeats_for_icc, target=target)
    for_width = partial(participants_for_width, repeats=usual, confidence=options.confidence)
    for width in options.interval_widths:
        yield "width", width, usual, partial(for_width, width=width)
    power, alpha = options.statistical_power, 1 - options.confidence
    for_effect = partial(participants_for_effect, power=power, alpha=alpha)
    for effect in options.effect_sizes:
        yield "effect", effect, 1, partial(for_effect, effect=effect)


def _measured(study: Study, stack: Stack) -> pd.DataFrame:
    """A row per set: its ICC in this cohort, and with the planned number of runs in a repeat."""
    sets, planned = FeatureSets.of(stack), study.options.planned_runs
    runs = study.cohort.runs(stack.kind)

    def with_interval(own: Stack) -> FloatArray:
        resampled = study.mean_icc(own, sets)
        return np.array([resampled.estimate, *study.interval(own, sets, resampled)])

    def with_fewer(count: int) -> FloatArray:
        stacks = study.cohort.with_runs(stack.kind, count)
        return mean(np.array([with_interval(own) for own in stacks]), 0)

    iccs = as_measured = with_interval(stack)
    if planned < runs.max():
        iccs = with_fewer(planned)
    if planned > runs.min() and np.median(runs) >= 2:
        # Means of unequal numbers of runs are as noisy as those of the numbers' harmonic mean.
        had = float(hmean(np.minimum(runs, planned)))
        iccs = with_more_runs(iccs, with_fewer(1)[0], had, planned)
    elif planned > runs.min():
        study.notes.warn(
            f"Planning could not allow for {planned} runs in a visit: too few repeats here have "
            "several to show what a further run gains. Its numbers err on the large side."
        )
    return sets.keys.assign(
        icc=as_measured[0],
        pilot_runs=runs.mean(),
        planned_runs=planned,
        **dict(zip(_PLANNED, iccs, strict=True)),
    )
