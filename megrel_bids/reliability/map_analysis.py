"""The ICC at every point of the dense maps."""

from functools import partial

import numpy as np
import pandas as pd

from megrel_bids.derivatives.dense import save_map
from megrel_bids.reliability.stacks import mean
from megrel_bids.reliability.study import Study


def run(study: Study) -> None:
    cohort, rows = study.cohort, []
    for stack in study.repeated(cohort.kinds("map", data=None)):
        kind, result = stack.kind, study.icc(stack)
        name = study.icc_name(kind)
        save = partial(save_map, cohort.reader.grids[kind], stack.ids, result.icc, kind.hemi)
        study.writer.file(name, save, study.sidecar("The ICC at each point of the map.", [kind]))
        rows.append(
            {
                "file": str(name),
                "place": kind.where,
                "hemi": kind.hemi,
                "seed": kind.seed,
                "measure": kind.meas,
                "band": kind.desc,
                "data": kind.data,
                "points": np.count_nonzero(~np.isnan(result.icc)),
                "icc_mean": float(mean(result.icc, 0)),
                "n": result.n.max(),
            }
        )
    if rows:
        study.write("maps", [pd.DataFrame(rows)], "The ICC maps, and the mean of each.")
        study.notes.method(
            f"The ICC({study.options.icc_form}) was also taken at each point of the dense maps."
        )
