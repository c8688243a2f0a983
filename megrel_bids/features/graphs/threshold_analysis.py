"""How the reliability of global graph measures depends on the threshold and the density."""

from itertools import combinations

import numpy as np
import pandas as pd

from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.derivatives.tsv import MISSING
from megrel_bids.features.graphs.maths.contrasts import bootstrap_interval, compare_iccs
from megrel_bids.reliability.maths.icc_columns import GRADES, fdr, grade
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import Study
from megrel_bids.text.delimited import read_table, to_numbers

_MEASURE = ["metric", "band", "measure"]
_SWEPT = ("proportional", "omst")
_UNSWEPT = ("none", "proportional-gce", "omst-gce")


def run(study: Study) -> None:
    for stack in study.repeated(study.cohort.kinds("graph")):
        keys, where = _global_features(stack), stack.kind.where
        if (keys["threshold"] == "none").all():
            continue
        iccs = _intervals(study, stack, keys)
        for suffix, table, description in (
            ("thresholds", iccs, "The ICC of each global graph measure, with bootstrap limits."),
            ("thresholdtests", _tests(study, stack, keys), "Tests between two thresholds' ICCs."),
            ("bestdensity", _best(iccs), "The ICC of the full graph, and of the best density."),
            ("graphmeans", _means(iccs), "The mean ICC of the full graph's global measures."),
            ("optima", _optima(study, where), "The densities of highest cost efficiency."),
        ):
            study.write(suffix, [table] if len(table) else [], description, where)


def _global_features(stack: Stack) -> pd.DataFrame:
    """Their keys, indexed by their places in the stack."""
    keys = stack.keys.loc[stack.keys["node"] == MISSING, [*_MEASURE, "threshold", "density"]]
    return keys.assign(density=pd.to_numeric(keys["density"], errors="coerce"))


def _intervals(study: Study, stack: Stack, keys: pd.DataFrame) -> pd.DataFrame:
    options, result = study.options, study.icc(stack)
    limits = bootstrap_interval(
        stack.values[..., keys.index],
        options.icc_form,
        options.graph_bootstraps,
        options.confidence,
        study.settings.random_seed,
    )
    study.notes.method(
        f"The ICCs of global graph measures got {100 * options.confidence:g}% percentile intervals "
        f"from {options.graph_bootstraps} resamplings of the participants [@pourmotabbed2022]."
    )
    iccs = result.icc[keys.index]
    low, high = np.where(np.isnan(iccs), np.nan, limits)
    grades = grade(iccs, options.grades)
    last = {name: getattr(result, name)[keys.index] for name in ("n", "robust_low", "robust_high")}
    return keys.assign(icc=iccs, ci_low=low, ci_high=high, grade=grades, **last)


def _pairs(keys: pd.DataFrame) -> pd.DataFrame:
    """What is compared, with each side's place in the stack. A family shares one correction."""

    def pair(family: str, first: str, second: str) -> pd.DataFrame:
        on = [*_MEASURE, "density"] if family == "densities" else _MEASURE
        left, right = (
            keys.loc[keys["threshold"] == name, on].reset_index(names="feature")
            for name in (first, second)
        )
        return left.merge(right, on=on).assign(family=family, first=first, second=second)

    parts = [pair("densities", *_SWEPT)]
    parts += [pair("optima", *names) for names in combinations(_UNSWEPT, 2)]
    return pd.concat(parts, ignore_index=True)


def _tests(study: Study, stack: Stack, keys: pd.DataFrame) -> pd.DataFrame:
    pairs, options = _pairs(keys), study.options
    if pairs.empty:
        return pairs
    first, second = (stack.values[..., pairs[side]] for side in ("feature_x", "feature_y"))
    seed = study.settings.random_seed
    result = compare_iccs(first, second, options.icc_form, options.permutations, seed)
    table = pairs[[*_MEASURE, "family", "density", "first", "second"]].assign(
        icc_first=result.first,
        icc_second=result.second,
        difference=result.first - result.second,
        p=result.p,
    )
    study.notes.method(
        f"Thresholds were compared by swapping their standardised measures within participants, in "
        f"{options.permutations} ways or in all if those were fewer. The false discovery rate was "
        "controlled over a measure's densities, and over its comparisons of the full and the "
        "cost-efficient graphs [@benjamini1995]."
    )
    return table.assign(q=table.groupby([*_MEASURE, "family"])["p"].transform(fdr), n=result.n)


def _best(iccs: pd.DataFrame) -> pd.DataFrame:
    known = iccs.dropna(subset="icc")
    full = known.loc[known["threshold"] == "none", [*_MEASURE, "icc", "grade"]]
    swept = known[known["threshold"].isin(_SWEPT)].sort_values(["icc", "density"], kind="stable")
    best = swept.drop_duplicates(_MEASURE, keep="last")
    columns = [*_MEASURE, "threshold", "density", "icc", "grade"]
    table = full.merge(best[columns], on=_MEASURE, suffixes=("_full", ""))
    ranks = {name: rank for rank, name in enumerate(GRADES)}
    return table.assign(full_is_as_good=table["grade_full"].map(ranks) >= table["grade"].map(ranks))


def _means(iccs: pd.DataFrame) -> pd.DataFrame:
    groups = iccs[iccs["threshold"] == "none"].groupby(["metric", "band"], sort=False)["icc"]
    return groups.agg(icc_mean="mean", icc_sd="std", measures="count").reset_index()


def _optima(study: Study, where: str) -> pd.DataFrame:
    kind, keys, tables = Kind("", "optimum", where), ["metric", "band", "threshold"], []
    for recording in study.cohort.recordings:
        if path := recording.attachments.get(kind):
            table = read_table(path, study.notes, required=[*keys, "density"])
            tables.append(table.assign(density=to_numbers(table["density"], str(path))))
    if not tables:
        return pd.DataFrame()
    groups = pd.concat(tables).groupby(keys, sort=False)["density"]
    columns = {"q1": groups.quantile(0.25), "median": groups.median(), "q3": groups.quantile(0.75)}
    table = pd.DataFrame(columns).add_prefix("density_")
    return table.assign(recordings=groups.count()).reset_index()
