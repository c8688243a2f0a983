"""The reliability of connectivity against that of the beamformer weights."""

from collections import defaultdict

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.features.connectivity.maths.leakage_model import (
    LinkIccs,
    highest,
    leakage_model,
    robust_columns,
    strength_correlations,
)
from megrel_bids.features.connectivity.metrics import BWC
from megrel_bids.reliability.maths.icc_columns import bonferroni
from megrel_bids.reliability.maths.retest import correlation_p
from megrel_bids.reliability.stacks import Stack
from megrel_bids.reliability.study import MIN_LINKS, Study, link_columns


def run(study: Study) -> None:
    weights = [kind for kind in study.cohort.kinds("relmat") if kind.meas == BWC.name]
    if not weights:
        study.leave_out("The leakage model", f"there are no matrices of {BWC.name}")
    models = defaultdict(list)
    links: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for stack in study.repeated(weights):
        if found := _one_band(study, stack):
            models[stack.kind.where].append(found[0])
            links[stack.kind.where] += found[1]
        else:
            study.leave_out(
                f"The leakage model of {stack.kind.desc} in {stack.kind.where}",
                "it needs another metric, and ICCs that vary over links",
            )
    for where, parts in models.items():
        table = pd.concat(parts, ignore_index=True)
        for name in ("a_p", "b_p", "a_robust_p", "b_robust_p"):
            table[name] = bonferroni(table[name])
        for controlled, name in enumerate(("rho", "rho_partial")):
            p = correlation_p(table[name].to_numpy(), table["links"].to_numpy(), controlled)
            table[f"{name}_p"] = bonferroni(p)
        table = table[sorted(table.columns, key=lambda name: "_robust_" in name)]
        study.write("leakage", [table], "ICC = a + b × the ICC of the weights' correlation.", where)
        study.write("beyondleakage", links[where], "The links highest in ICC − b × ICC_bwc.", where)
        study.notes.method(
            "In each band, the links' ICCs were regressed on the ICC of the correlation of their "
            "beamformer weights [@garces2016], with an intercept and a slope for each metric and a "
            "random intercept for each link, by REML. Tests and "
            f"{100 * study.options.leakage_confidence:g}% intervals used the larger of two "
            "jackknife errors, leaving out one participant or one region."
        )


def _one_band(study: Study, weights: Stack) -> tuple[pd.DataFrame, list[pd.DataFrame]] | None:
    """The model's rows, and each metric's links that lie highest above its line."""
    options = study.options
    of_weights = LinkIccs.of(weights.values, options.icc_form)
    weights_icc = of_weights.icc
    others = [
        kind
        for kind in study.cohort.kinds("relmat")
        if (kind.where, kind.desc) == (weights.kind.where, weights.kind.desc)
        and kind.meas != BWC.name
    ]
    metrics, correlations = {}, []
    for stack in study.repeated(others):
        own = LinkIccs.of(_on_links(stack, weights.ids), options.icc_form)
        if np.count_nonzero(~np.isnan(own.icc + weights_icc)) >= MIN_LINKS:
            metrics[stack.kind.meas] = own
            correlations.append(strength_correlations(own.icc, own.mean, weights_icc))
    iccs = {metric: own.icc for metric, own in metrics.items()}
    model = leakage_model(iccs, weights_icc, options.leakage_confidence) if iccs else None
    if model is None:
        return None
    ends = np.array([weights.keys[name].cat.codes for name in ("node1", "node2")])
    robust = robust_columns(
        model, [*metrics.values()], of_weights, ends, options.leakage_confidence
    )
    if robust.isna().any(axis=None):
        study.leave_out(
            f"A robust test of the leakage model of {weights.kind.desc} in {weights.kind.where}",
            "no line is left without one of the regions or participants",
        )
    model = model.join(robust)
    model.insert(1, "band", weights.kind.desc)
    model[["rho", "rho_partial"]] = correlations
    model["links"] = [np.count_nonzero(~np.isnan(each + weights_icc)) for each in iccs.values()]
    links = []
    for metric, slope in zip(model["metric"], model["b"], strict=True):
        beyond = iccs[metric] - slope * weights_icc
        table = link_columns(weights, icc=iccs[metric], icc_bwc=weights_icc, icc_beyond=beyond)
        best = highest(beyond, options.beyond_leakage_share)
        links.append(table.iloc[best].assign(metric=metric))
    return model, links


def _on_links(stack: Stack, ids: IntArray) -> FloatArray:
    """The values of these links, NaN for those that `stack` lacks."""
    if np.array_equal(stack.ids, ids):
        return stack.values
    values = np.full((*stack.values.shape[:2], len(ids)), np.nan)
    values[..., np.isin(ids, stack.ids)] = stack.values[..., np.isin(stack.ids, ids)]
    return values
