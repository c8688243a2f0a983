"""Kendall's W of whole maps, within and between participants."""

from collections import defaultdict

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.features.connectivity.maths.concordance import concordance
from megrel_bids.reliability.maths.icc_columns import bonferroni
from megrel_bids.reliability.study import Study


def run(study: Study) -> None:
    permutations, rows = study.options.permutations, defaultdict(list)
    for kind, maps in study.link_maps():
        found = concordance(maps, permutations, study.settings.random_seed)
        rows[kind.where].append(
            {
                "metric": kind.meas,
                "band": kind.desc,
                "w_within": found.within.mean(),
                "w_between": found.between.mean() if len(found.between) else np.nan,
                "p_ranksum": found.p_ranksum,
                "p_permutation": found.p_permutation,
                **_quartiles("within", found.within),
                **_quartiles("between", found.between),
                "links": maps.values.shape[1],
            }
        )
    for where, own in rows.items():
        table = pd.DataFrame(own)
        table.insert(5, "p_bonferroni", bonferroni(table["p_ranksum"]))
        study.write("kendall", [table], "Kendall's W within and between participants.", where)
    if not rows:
        study.leave_out("Kendall's W", "there are no connectivity matrices to compare")
        return
    study.notes.method(
        "The agreement of connectivity maps within and between participants was Kendall's W of "
        "each pair of maps [@legendre2005], compared by a rank-sum test with Bonferroni correction "
        f"and by {permutations} permutations of the participants within each repeat."
    )


def _quartiles(name: str, values: FloatArray) -> dict[str, float]:
    quartiles = np.percentile(values, [25, 50, 75]) if len(values) else np.full(3, np.nan)
    return dict(zip((f"{name}_q1", f"{name}_median", f"{name}_q3"), quartiles, strict=True))
