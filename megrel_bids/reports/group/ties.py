"""The measures that cannot be told from the one that came first."""

import numpy as np
import pandas as pd

from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.reliability.headline_analysis import power_may_be_chance
from megrel_bids.reliability.maths.contrast import Jackknifed, told_apart
from megrel_bids.reliability.maths.floors import UNRELIABLE
from megrel_bids.reports.group import findings
from megrel_bids.reports.group.condition import Condition


def tied_with_best(condition: Condition, rows: pd.DataFrame) -> pd.DataFrame | None:
    """Of one place's rows of the headline table. None for results from before this test."""
    result = condition.one("leaveoneout")
    if result is None:
        return None
    own = result.table[result.table["place"] == rows["place"].iloc[0]]
    wide = own.pivot(index=SET_KEYS, columns="participant", values="icc")
    without = wide.reindex(pd.MultiIndex.from_frame(rows[SET_KEYS])).to_numpy().T
    estimate, counted = rows["icc"].to_numpy(), ~np.isnan(without)
    sets = Jackknifed(estimate, np.where(counted, without, estimate), counted)
    top = findings.best(rows)
    best = rows.index.get_loc(top.Index)
    is_tied = ~told_apart(sets, best, 1 - condition.level)
    # No true ICC is under 0, so one that cannot be told from 0 is not known to beat any.
    if power_may_be_chance(top, condition.level / len(rows)):
        is_tied |= estimate < top.icc
    is_tied[best] = False
    return rows[is_tied]


def finding(rows: pd.DataFrame, tied: pd.DataFrame | None) -> list[findings.Finding]:
    top = findings.best(rows)
    if tied is None or len(rows) < 2 or top.verdict == UNRELIABLE:
        return []
    name = findings.called(top)
    if tied.empty:
        return [("No tie:", f"every other measure here differs from {name}.")]
    if len(tied) == len(rows) - 1:
        return [("No winner:", f"no other measure here can be told from {name}.")]
    return [(f"Cannot be told from {name}:", f"{findings.by_bands(tied, rows)}.")]
