"""Pearson's r between repeats of graph measures and states, and metric against metric."""

from dataclasses import replace
from itertools import combinations

import pandas as pd
from scipy.stats import mannwhitneyu

from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.features.registry import TABLES
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.maths.icc_columns import bonferroni, fdr
from megrel_bids.reliability.maths.retest import pearson
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study

_RANKSUM_COLUMNS = "band measure threshold metric1 metric2 r1 r2 nodes1 nodes2 p".split()  # noqa: SIM905


def run(study: Study) -> None:
    summaries = []
    # The graphs first.
    suffixes = sorted((s for s, t in TABLES.items() if t.is_correlated), key="graph".__ne__)
    for stack in study.repeated(kind for each in suffixes for kind in study.cohort.kinds(each)):
        table = _correlations(study, stack)
        if table is None:
            study.leave_out(f"Pearson's r of {stack.kind}", "too few share a pair of repeats")
            continue
        sidecar = study.sidecar("Pearson's r of each feature between two repeats.", [stack.kind])
        name = replace(study.icc_name(stack.kind), suffix="pearson")
        study.writer.table(name, table, sidecar | {"Method": "Pearson's r over participants"})
        # The table's index is the feature, whichever the pair of repeats.
        weights = table["n"].where(table["r"].notna()).groupby(level=0).sum()
        r = (table["r"] * table["n"]).groupby(level=0).sum() / weights.where(weights > 0)
        sets = FeatureSets.of(stack)
        summaries.append(_summary(sets, r))
        if stack.kind.suffix == "graph":
            _compare_metrics(study, stack.kind.where, stack.keys.assign(r=r))
    study.write("pearson", summaries, "Pearson's r between repeats, over each set of features.")
    if summaries:
        study.notes.method("Features were also correlated between repeats by Pearson's r.")


def _correlations(study: Study, stack: Stack) -> pd.DataFrame | None:
    parts = []
    for (a, first), (b, second) in combinations(enumerate(study.cohort.repeats), 2):
        r, p, n = pearson(stack.values[:, a], stack.values[:, b])
        if n.max() >= MIN_PARTICIPANTS:
            parts.append(stack.keys.assign(repeat1=first, repeat2=second, r=r, p=p, q=0.0, n=n))
    return pd.concat(parts).assign(q=lambda table: fdr(table["p"])) if parts else None


def _summary(sets: FeatureSets, r: pd.Series) -> pd.DataFrame:
    groups = r.groupby(sets.index)
    return sets.keys[SET_KEYS].assign(
        features=groups.count(), r_mean=groups.mean(), r_min=groups.min(), r_max=groups.max()
    )


def _compare_metrics(study: Study, where: str, features: pd.DataFrame) -> None:
    """The rank-sum test between two metrics' nodal correlations, in each band and measure."""
    nodal = features[features["node"] != "n/a"].dropna(subset="r")
    rows = [
        (*key, a, b, x.mean(), y.mean(), len(x), len(y), mannwhitneyu(x, y).pvalue)
        for key, part in nodal.groupby(["band", "measure", "threshold"], sort=False)
        for (a, x), (b, y) in combinations(part.groupby("metric")["r"], 2)
    ]
    if rows:
        table = pd.DataFrame(rows, columns=_RANKSUM_COLUMNS)
        description = "Two metrics' mean nodal r between repeats, and their rank-sum test."
        study.write(
            "ranksum", [table.assign(p_bonferroni=bonferroni(table["p"]))], description, where
        )
        study.notes.method(
            "The nodes' correlations were compared between metrics by Wilcoxon's rank-sum test, "
            "with Bonferroni's correction."
        )
