"""Whether global graph measures rank the participants alike at the sensors and in the brain."""

import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import SENSORS
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.reliability.maths.icc_columns import fdr
from megrel_bids.reliability.maths.rank_tests import spearman
from megrel_bids.reliability.stacks import mean
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study
from megrel_bids.text.delimited import is_missing

Key = tuple[str, str, str]


def run(study: Study) -> None:
    places = {kind.where: _global_measures(study, kind) for kind in study.cohort.kinds("graph")}
    sensors = places.pop(SENSORS, {})
    rows = [
        (*key, *spearman(sensors[key], values), where)
        for where, measures in places.items()
        for key, values in measures.items()
        if key in sensors
    ]
    table = pd.DataFrame(rows, columns=["metric", "band", "measure", "rho", "p", "n", "place"])
    if not (table["n"] >= MIN_PARTICIPANTS).any():
        study.leave_out(
            "Sensor against source",
            f"under {MIN_PARTICIPANTS} participants have global graph measures in both spaces",
        )
        return
    table.insert(5, "q", fdr(table["p"]))
    study.write("sensorsource", [table], "Spearman's rho of sensor with source graph measures.")
    study.notes.method(
        "Global graph measures, averaged over repeats, were compared between sensor and source "
        "space by Spearman's correlation over participants, with the false discovery rate "
        "controlled [@benjamini1995]."
    )


def _global_measures(study: Study, kind: Kind) -> dict[Key, FloatArray]:
    """Each participant's mean of each unthresholded global measure."""
    stack = study.cohort.stack(kind)
    keys = stack.keys[stack.keys["threshold"] == "none"]
    # R writes NA for "no node". A node of that name has neighbours under the same measure.
    alone = ~keys.duplicated(["metric", "band", "measure"], keep=False)
    return {
        (row.metric, row.band, row.measure): mean(stack.values[..., row.Index], 1)
        for row in keys[alone].itertuples()
        if is_missing(row.node)
    }
