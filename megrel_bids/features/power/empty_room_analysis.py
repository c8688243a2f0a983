"""The ICC of the empty rooms' power, which has no participant in it and should be near 0."""

import pandas as pd

from megrel_bids.derivatives.names import HELMET, SENSORS
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.maths.icc_columns import fdr
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import Study

_KEYS = ["place", "band", "measure"]


def run(study: Study) -> None:
    kinds = study.cohort.kinds("power", "floor")
    stacks = study.repeated(kind for kind in kinds if kind.where in (SENSORS, HELMET))
    parts = [_summary(study, stack) for stack in stacks]
    if not parts:
        study.leave_out("The empty rooms' ICC", "there is no sensor power of empty rooms")
        return
    table, fair = pd.concat(parts), study.options.grades[0]
    if (reliable := (table["ci_low"] > 0) & (table["icc"] >= fair)).any():
        first = table[reliable].iloc[0]
        study.notes.warn(
            f"The empty rooms are reliable themselves ({first['measure']} in {first['band']}: ICC "
            f"{first['icc']:.2f}), so part of the participants' ICC may come from the room, the "
            "dates or the cleaning."
        )
    study.write("emptyrooms", parts, "The mean ICC of the empty rooms' power.")
    study.notes.method(
        "As a check, the ICC was also taken of the power of the empty rooms [@martinburo2016]."
    )


def _summary(study: Study, stack: Stack) -> pd.DataFrame:
    sets, result = FeatureSets.of(stack), study.icc(stack)
    low, high = study.interval(stack, sets, study.mean_icc(stack, sets))
    by_set = pd.DataFrame({"icc": result.icc, "n": result.n}).groupby(sets.index)
    return sets.keys[_KEYS].assign(
        icc=by_set["icc"].mean(),
        ci_low=low,
        ci_high=high,
        icc_max=by_set["icc"].max(),
        significant=sets.counts(1.0 * (fdr(result.p) < 1 - study.options.confidence)),
        features=by_set["icc"].count(),
        n=by_set["n"].max(),
    )
