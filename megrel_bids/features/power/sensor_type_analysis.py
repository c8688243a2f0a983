"""The reliability of source power from the other type of sensor, beside that from the main one."""

from dataclasses import replace
from typing import get_args

import pandas as pd

from megrel_bids.reliability.maths.icc_columns import icc_columns
from megrel_bids.reliability.maths.rank_tests import spearman
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import Study
from megrel_bids.settings.measure_settings import SensorType


def run(study: Study) -> None:
    cohort, parts = study.cohort, []
    kinds = [kind for data in get_args(SensorType) for kind in cohort.kinds("power", data)]
    for stack in study.repeated(kinds):
        table = stack.keys.join(icc_columns(study.icc(stack), study.options.grades))
        description = f"The ICC of source power from the {stack.kind.data} sensors."
        sidecar = study.sidecar(description, [stack.kind])
        study.writer.table(study.icc_name(stack.kind), table, sidecar)
        if (main := replace(stack.kind, data="")) in cohort:
            parts.append(_compared(study, *cohort.matched([main, stack.kind])))
    description = "The regions' ICCs of source power from the main and the other type of sensor."
    study.write("sensortypes", parts, description)


def _compared(study: Study, main: Stack, other: Stack) -> pd.DataFrame:
    iccs = main.keys.assign(main=study.icc(main).icc, other=study.icc(other).icc)
    return pd.DataFrame(
        {
            "place": main.kind.where,
            "band": band,
            "measure": measure,
            "other_type": other.kind.data,
            "icc_main": rows["main"].mean(),
            "icc_other": rows["other"].mean(),
            "rho": spearman(rows["main"].to_numpy(), rows["other"].to_numpy())[0],
            "features": rows["other"].count(),
        }
        for (band, measure), rows in iccs.groupby(["band", "measure"], sort=False)
    )
