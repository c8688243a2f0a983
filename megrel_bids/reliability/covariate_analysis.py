"""What head movement, data length, time and the user's covariates do to each set's mean."""

import numpy as np
import pandas as pd

from megrel_bids.features.registry import TABLES
from megrel_bids.reliability.covariate_terms import covariate_terms
from megrel_bids.reliability.feature_sets import GEOMETRIC, FeatureSets
from megrel_bids.reliability.maths.covariate_model import covariate_model, independent_columns
from megrel_bids.reliability.maths.icc_columns import fdr
from megrel_bids.reliability.study import Study

_TESTED_APART = [name for name, table in TABLES.items() if table.is_tested_apart]


def run(study: Study) -> None:
    terms = _usable(study, covariate_terms(study))
    if terms.empty:
        study.leave_out("The covariate model", "no covariate is known and varies")
        return
    cohort, parts, names, n_sets = study.cohort, [], [], 0
    owners = np.repeat(np.arange(len(cohort.participants)), len(cohort.repeats))
    for stack in study.repeated(cohort.kinds()):
        sets = FeatureSets.of(stack)
        levels = sets.levels(stack.values).reshape(len(owners), -1)
        n_sets += len(sets.keys)
        for keys, values in zip(sets.keys.to_dict("records"), levels.T, strict=True):
            model = covariate_model(values, terms, owners, study.options.confidence)
            if model is not None:
                parts.append(model)
                names += [keys] * len(model)
    if len(parts) < n_sets:
        study.leave_out(
            f"The covariate model of {n_sets - len(parts)} of {n_sets} sets of features",
            "they are constant, or have too few recordings for so many terms",
        )
    if not parts:
        return
    table = pd.DataFrame(names).join(pd.concat(parts, ignore_index=True))
    family = table["feature"].where(table["feature"].isin(_TESTED_APART), "")
    table.insert(table.columns.get_loc("p") + 1, "q", table["p"].groupby(family).transform(fdr))
    study.write("covariates", [table], f"Each set's mean against the covariates. {GEOMETRIC}")
    study.notes.method(
        "The mean of each set of features (geometric for absolute and dipole power) was "
        f"modelled on {', '.join(terms.columns)}, with a random intercept for each participant, "
        "by REML."
    )


def _usable(study: Study, terms: pd.DataFrame) -> pd.DataFrame:
    """The terms that are known in at least half of the repeats, and say something new."""
    recorded = ~np.isnan(study.cohort.having()).ravel()
    known = terms[recorded].notna().mean()
    for name in known.index[known < 0.5]:
        study.leave_out(f"The covariate {name}", "it is unknown for most recordings")
    terms = terms.loc[:, known >= 0.5]
    complete = terms[recorded].dropna()
    if complete.empty:
        return complete
    kept = terms.columns[independent_columns(complete.to_numpy())]
    for name in terms.columns.difference(kept):
        study.leave_out(f"The covariate {name}", "it is constant, or follows from the others")
    if lost := recorded.sum() - len(terms.loc[recorded, kept].dropna()):
        study.notes.warn(f"The covariate model leaves out {lost} repeats that lack a covariate.")
    return terms[kept]
