"""The ICC of every feature, and its summaries by set and by node."""

from collections import defaultdict

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import SCRAMBLED
from megrel_bids.errors import MegrelError
from megrel_bids.features.registry import NEEDS
from megrel_bids.reliability.feature_sets import GEOMETRIC, FeatureSets
from megrel_bids.reliability.maths.anova import usable_values
from megrel_bids.reliability.maths.icc_columns import GRADES, icc_columns
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import Study, floor_of


def run(study: Study) -> None:
    summaries, means, nodes = [], [], defaultdict(list)
    for stack in study.repeated(study.cohort.kinds()):
        stats, sets = _write_iccs(study, stack), FeatureSets.of(stack)
        floor = _write_floor(study, stack)
        summary = _summary(stats, sets).assign(floor_mean=sets.means(floor))
        summaries.append(summary.assign(missing_share=sets.missing_shares(stack)))
        means.append(_means(study, stack, sets))
        if stack.kind.suffix == "relmat":
            nodes[stack.kind.where].append(_by_node(stack, stats["icc"].to_numpy(), floor))
    if not summaries:
        study.notes.warn("No table of features is there for enough participants' repeats.")
        return
    study.write("summary", summaries, "The ICCs of each set of features, and their grades.")
    study.write("means", means, f"Each set's mean in each repeat of each participant. {GEOMETRIC}")
    for where, parts in nodes.items():
        study.write("nodes", parts, "The mean ICC of each node's links.", where)
    options = study.options
    study.notes.method(
        f"The reliability of each feature was its ICC({options.icc_form}) [@shrout1979], with a "
        f"{100 * options.confidence:g}% interval from the F distribution, widened to hold that "
        "from a jackknife of log F over the participants, and the false discovery "
        "rate controlled within each table [@benjamini1995]; it was graded fair from {:g}, good "
        "from {:g} and excellent from {:g} [@cicchetti1994].".format(*options.grades)
    )


def _write_iccs(study: Study, stack: Stack) -> pd.DataFrame:
    stats = icc_columns(study.icc(stack), study.options.grades)
    if clash := set(stack.keys) & set(stats):
        raise MegrelError(
            f"The tables sub-*_{stack.kind} have a key column {min(clash)!r}, which is also the "
            "name of a statistic. Rename it, or remove it if it is no key."
        )
    what = "noise through the recordings' filters" if stack.kind.data else "the recordings"
    if study.cohort.noise_references.get(stack.kind) == SCRAMBLED:
        what = "the scrambled recordings"
    sidecar = study.sidecar(f"The ICC of each feature of {what}.", [stack.kind])
    study.writer.table(study.icc_name(stack.kind), stack.keys.join(stats), sidecar)
    return stats


def _write_floor(study: Study, stack: Stack) -> FloatArray:
    """Write the floor's table, if there is one, and return its ICC for each feature of `stack`."""
    kind = floor_of(stack.kind)
    for floor in study.repeated([kind] if kind in study.cohort else []):
        iccs = _write_iccs(study, floor)["icc"].set_axis(floor.ids)
        # A room has a peak only here and there, by chance, so the ICC of those is no floor.
        by_chance = stack.keys.reindex(columns=["measure"])["measure"].isin(NEEDS)
        return np.where(by_chance, np.nan, iccs.reindex(stack.ids))
    return np.full(len(stack.ids), np.nan)


def _summary(stats: pd.DataFrame, sets: FeatureSets) -> pd.DataFrame:
    groups = stats.groupby(sets.index)
    iccs = groups["icc"]
    features = iccs.count()
    return sets.keys.assign(
        features=features,
        n=groups["n"].max(),
        icc_mean=iccs.mean(),
        icc_q1=iccs.quantile(0.25),
        icc_median=iccs.median(),
        icc_q3=iccs.quantile(0.75),
        **{name: sets.counts((stats["grade"] == name).to_numpy()) / features for name in GRADES},
    )


def _means(study: Study, stack: Stack, sets: FeatureSets) -> pd.DataFrame:
    levels = sets.levels(stack.values)
    used = usable_values(levels, study.options.icc_form).transpose(2, 0, 1)
    row, participant, repeat = np.nonzero(used)
    return sets.keys.iloc[row].assign(
        participant=np.array(study.cohort.participants)[participant],
        repeat=np.array(study.cohort.repeats)[repeat],
        value=levels[participant, repeat, row],
    )


def _by_node(stack: Stack, iccs: FloatArray, floor: FloatArray) -> pd.DataFrame:
    ends = pd.concat([stack.keys["node1"], stack.keys["node2"]], ignore_index=True)
    links = pd.DataFrame({"node": ends, "icc": np.tile(iccs, 2), "floor_icc": np.tile(floor, 2)})
    groups = links.groupby("node", observed=True)
    table = groups.mean().assign(links=groups["icc"].count()).reset_index()
    table.insert(0, "metric", stack.kind.meas)
    table.insert(1, "band", stack.kind.desc)
    return table.astype({"node": object})
