"""The variation of power within participants, against its mean and against the number of epochs."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.features.registry import LOGARITHMS
from megrel_bids.reliability.feature_sets import FeatureSets
from megrel_bids.reliability.maths.icc_columns import fdr
from megrel_bids.reliability.maths.rank_tests import spearman
from megrel_bids.reliability.maths.variation import (
    bin_edges,
    conditional_histogram,
    within_variation,
)
from megrel_bids.reliability.stacks import Stack, mean
from megrel_bids.reliability.study import Study

_KEYS = ["place", "band", "measure"]
_HISTOGRAM_COLUMNS = {
    "x_low": "power_low",
    "x_high": "power_high",
    "y_low": "variation_low",
    "y_high": "variation_high",
    "y_mean": "variation_mean",
}


def run(study: Study) -> None:
    _against_power(study)
    _against_epochs(study)


def _against_power(study: Study) -> None:
    parts, bins = [], study.options.histogram_bins
    for (place, band), values in _source_power(study):
        power, variation = within_variation(values)
        power, variation = power[~np.isnan(power)], variation[~np.isnan(power)]
        if len(power):
            edges = bin_edges(power, bins, log=True), bin_edges(np.append(variation, 0), bins)
            cells = conditional_histogram(power, variation, *edges)
            columns = cells.rename(columns=_HISTOGRAM_COLUMNS).to_dict("list")
            parts.append(pd.DataFrame({"place": place, "band": band} | columns))
    if not parts:
        study.leave_out("Variation against power", "there is no absolute source power")
        return
    description = "All participants' sources, by mean power and by its SD over repeats / that mean."
    study.write("powervariation", parts, description)
    study.notes.method(
        "The coefficient of variation of source power over a participant's repeats was binned by "
        "its mean, over all participants and sources [@martinburo2016]."
    )


def _source_power(study: Study) -> Iterator[tuple[tuple[str, str], FloatArray]]:
    """By place and band, absolute power at every point of the maps; with no maps, in regions."""
    halves = defaultdict(list)
    for kind in study.cohort.kinds("map"):
        if kind.meas == "absolute" and not kind.seed:
            halves[kind.where, kind.desc].append(kind)
    for key, kinds in halves.items():
        if stacks := [stack.values for stack in study.repeated(kinds)]:
            yield key, np.concatenate(stacks, axis=2)
    tables = [kind for kind in study.cohort.kinds("power") if kind.where.startswith("atlas-")]
    for stack in study.repeated([] if halves else tables):
        for band, rows in stack.keys[stack.keys["measure"] == "absolute"].groupby("band"):
            yield (stack.kind.where, str(band)), stack.values[..., rows.index]


def _against_epochs(study: Study) -> None:
    cohort = study.cohort
    epochs = cohort.by_repeat(np.array([each.figure("Epochs") for each in cohort.recordings]))
    parts = [_by_participant(study, s, epochs) for s in study.repeated(cohort.kinds("power"))]
    if not parts:
        study.leave_out("Variation against epochs", "there are no tables of power")
        return
    study.write("variation", parts, "Each participant's epochs, and the variation of their power.")
    table = pd.DataFrame(
        [
            (*keys, *spearman(rows["epochs"].to_numpy(), rows["variation"].to_numpy()))
            for keys, rows in pd.concat(parts).groupby(_KEYS, sort=False)
        ],
        columns=[*_KEYS, "rho", "p", "n"],
    )
    if table["rho"].isna().all():
        why = "the numbers of epochs are unknown, all the same, or of too few participants"
        study.leave_out("Variation against epochs", why)
        return
    table.insert(table.columns.get_loc("n"), "q", fdr(table["p"]))
    study.write("epochs", [table], "Spearman's rho of the number of epochs with that variation.")
    study.notes.method(
        "Over participants, the mean number of epochs was rank-correlated with the coefficient of "
        "variation of power over repeats."
    )


def _by_participant(study: Study, stack: Stack, epochs: FloatArray) -> pd.DataFrame:
    sets = FeatureSets.of(stack)
    variation = sets.means(within_variation(stack.values)[1])
    measured = ~np.isnan(sets.means(stack.values))
    counts = mean(np.where(measured, epochs[..., np.newaxis], np.nan), 1)
    # A logarithm has no natural zero, so its variation has no coefficient.
    variation[:, sets.keys["measure"].isin(LOGARITHMS.values())] = np.nan
    row, participant = np.nonzero(~np.isnan(variation.T))
    return sets.keys.iloc[row][_KEYS].assign(
        participant=np.array(study.cohort.participants)[participant],
        epochs=counts[participant, row],
        variation=variation[participant, row],
    )
