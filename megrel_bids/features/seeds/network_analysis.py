"""The reliability of the connectivity within each network."""

import pandas as pd

from megrel_bids.reliability.maths.icc_columns import icc_columns
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import Study, floor_of

_KEYS = ["network", "metric", "band"]
_ROBUST = ["robust_low", "robust_high"]


def run(study: Study) -> None:
    parts = []
    for stack in study.repeated(study.cohort.kinds("network")):
        if not {*_KEYS, "measure"} <= set(stack.keys):
            study.leave_out(str(stack.kind), "it lacks the key columns of a table of networks")
            continue
        table, floor = _by_network(study, stack), floor_of(stack.kind)
        table["floor_icc"] = float("nan")
        for noise in study.repeated([floor] if floor in study.cohort else []):
            table["floor_icc"] = _by_network(study, noise)["icc"]
        last = {name: table.pop(name) for name in _ROBUST}
        table = table.assign(**last).reset_index()
        table.insert(0, "place", stack.kind.where)
        parts.append(table)
    description = "The ICC of each network's mean connectivity, and the mean ICC of its links."
    study.write("networks", parts, description)


def _by_network(study: Study, stack: Stack) -> pd.DataFrame:
    rows = stack.keys.join(icc_columns(study.icc(stack), study.options.grades))
    links = rows[rows["measure"] == "network_link"].groupby(_KEYS)["icc"]
    whole = rows[rows["measure"] == "network_mean"].set_index(_KEYS)
    table = whole[["icc", "ci_low", "ci_high", "p", "grade", "n", "mean", *_ROBUST]]
    return table.assign(links=links.count(), icc_links=links.mean())
