"""How much of each metric's reliability follows that of the beamformer weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit
from scipy.stats import rankdata

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.reliability.maths.anova import feature_blocks, jackknife_error, leave_one_out
from megrel_bids.reliability.maths.mixed import fit_random_intercept

_FEWEST_UNITS = 3


@dataclass(frozen=True)
class LinkIccs:
    """The ICCs of one metric's links.

    Attributes
    ----------
    icc, mean : array, shape (links,)
    without_each : array, shape (participants, links)
        The ICCs with one participant left out.
    contributes : array, shape (participants,)
        Who enters any of them.
    """

    icc: FloatArray
    mean: FloatArray
    without_each: FloatArray
    contributes: BoolArray

    @classmethod
    def of(cls, values: FloatArray, form: str) -> "LinkIccs":
        """Take the ICCs, with and without each participant.

        Parameters
        ----------
        values : array, shape (participants, repeats, links)
            NaN is missing.
        form : {"1,1", "2,1", "3,1"}

        Returns
        -------
        LinkIccs
        """
        iccs, means = np.empty((len(values) + 1, values.shape[2])), np.empty(values.shape[2])
        contributes = np.zeros(len(values), dtype=bool)
        for block in feature_blocks(values):
            squares = leave_one_out(values[..., block], form)
            iccs[:, block], means[block] = squares.icc(), squares.mean[0]
            contributes |= (squares.n[1:] < squares.n[0]).any(axis=1)
        return cls(iccs[0], means, iccs[1:], contributes)


def leakage_model(
    iccs: Mapping[str, FloatArray], weights_icc: FloatArray, confidence: float
) -> pd.DataFrame | None:
    """Fit ``icc = a[metric] + b[metric] * weights_icc + u[link] + noise`` in one band.

    This is the model of Garcés et al. (2016), by REML, with the link as the random effect.

    Parameters
    ----------
    iccs : mapping of metric to array, shape (links,)
    weights_icc : array, shape (links,)
        The ICC of the correlation of beamformer weights. NaN is missing, in both.
    confidence : float
        The coverage of the intervals.

    Returns
    -------
    DataFrame or None
        A row per metric, with Wald intervals and uncorrected two-sided p. None if the ICCs do
        not determine the model.
    """
    table = np.array(list(iccs.values()))
    metric, link = np.nonzero(~np.isnan(table + weights_icc))
    is_metric = metric[:, None] == np.arange(len(table))
    design = np.hstack([is_metric, is_metric * weights_icc[link, None]])
    fit = fit_random_intercept(table[metric, link], design, link)
    if fit is None:
        return None
    columns: dict[str, object] = {"metric": list(iccs)}
    z = ndtri((1 + confidence) / 2)
    halves = zip("ab", fit.coefficients.reshape(2, -1), fit.errors.reshape(2, -1), strict=True)
    for term, estimate, error in halves:
        columns[term] = estimate
        columns[f"{term}_se"] = error
        columns[f"{term}_low"] = estimate - z * error
        columns[f"{term}_high"] = estimate + z * error
        columns[f"{term}_p"] = 2 * ndtr(-np.abs(estimate / error))
    return pd.DataFrame(columns)


def robust_columns(
    model: pd.DataFrame,
    metrics: Sequence[LinkIccs],
    weights: LinkIccs,
    ends: IntArray,
    confidence: float,
) -> pd.DataFrame:
    """Tests and intervals of the model's terms that allow for links sharing people and regions.

    They use t, and the larger of two jackknife errors: without a participant, or without a region.

    Parameters
    ----------
    model : DataFrame
        From `leakage_model`, with a row for each of `metrics`.
    metrics : sequence of LinkIccs
    weights : LinkIccs
        Of the correlation of beamformer weights, on the same links.
    ends : array, shape (2, links)
        The two regions of each link, counted from 0.
    confidence : float
        The coverage of the intervals.

    Returns
    -------
    DataFrame
        For the rows of `model`: ``a_robust_p``, ``a_robust_low``, ``a_robust_high``, and the same
        of ``b``. p is two-sided and uncorrected. NaN with under three participants or regions.
    """
    errors, dfs = zip(*(_line_errors(own, weights, ends) for own in metrics), strict=True)
    df, columns = np.array(dfs), {}
    for term, error in zip("ab", np.transpose(errors), strict=True):
        estimate, half = model[term].to_numpy(), stdtrit(df, (1 + confidence) / 2) * error
        with np.errstate(divide="ignore", invalid="ignore"):
            columns[f"{term}_robust_p"] = 2 * stdtr(df, -np.abs(estimate / error))
        columns[f"{term}_robust_low"] = estimate - half
        columns[f"{term}_robust_high"] = estimate + half
    order = sorted(columns, key=lambda name: not name.endswith("_p"))
    return pd.DataFrame(columns, index=model.index)[order]


def _line_errors(own: LinkIccs, weights: LinkIccs, ends: IntArray) -> tuple[FloatArray, float]:
    """The larger jackknife error of a and of b, over participants or regions, and its df.

    Each replicate is a least-squares line. Where all metrics have the same links, that is the
    mixed model's fit, whatever its variances.
    """
    used = ~np.isnan(own.icc + weights.icc)
    people = np.flatnonzero(own.contributes | weights.contributes)
    regions, index = np.unique(ends[:, used].ravel(), return_inverse=True)
    without_person = [
        _products(weights.without_each[who, used], own.without_each[who, used]).sum(axis=1)
        for who in people
    ]
    products = _products(weights.icc[used], own.icc[used])
    without_region = [row.sum() - np.bincount(index, np.tile(row, 2)) for row in products]
    lines = _lines(np.transpose(without_person)), _lines(np.array(without_region))
    errors = [jackknife_error(each, np.ones((len(each), 1), dtype=bool)) for each in lines]
    units = min(own.contributes.sum(), weights.contributes.sum(), len(regions))
    return np.maximum(*errors), units - 1 if units >= _FEWEST_UNITS else np.nan


def _products(x: FloatArray, y: FloatArray) -> FloatArray:
    """The five terms whose sums fix a line. A link with no ICC adds nothing."""
    known = ~np.isnan(x + y)
    x, y = np.where(known, x, 0.0), np.where(known, y, 0.0)
    return np.array([known, x, y, x * x, x * y])


def _lines(sums: FloatArray) -> FloatArray:
    """From (5, lines) sums of `_products` to (lines, 2): intercept and slope."""
    n, x, y, xx, xy = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = np.where(n > 1.5, (n * xy - x * y) / (n * xx - x * x), np.nan)
        return np.column_stack([(y - slope * x) / n, slope])


def strength_correlations(
    iccs: FloatArray, strengths: FloatArray, weights_icc: FloatArray
) -> tuple[float, float]:
    """Spearman's rho of the links' ICC with their mean connectivity.

    Parameters
    ----------
    iccs, strengths, weights_icc : array, shape (links,)
        A metric's ICC, its mean, and the weights' ICC. A link with NaN in any is left out.

    Returns
    -------
    rho, partial : float
        Plain, and with `weights_icc` partialled out.
    """
    table = np.array([iccs, strengths, weights_icc])
    ranks = rankdata(table[:, ~np.isnan(table).any(axis=0)], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        r = np.corrcoef(ranks)
        partial = (r[0, 1] - r[0, 2] * r[1, 2]) / np.sqrt((1 - r[0, 2] ** 2) * (1 - r[1, 2] ** 2))
    return float(r[0, 1]), float(partial) if np.isfinite(partial) else np.nan


def highest(scores: FloatArray, share: float) -> IntArray:
    """The indices of the highest scores, best first.

    Parameters
    ----------
    scores : array, shape (n,)
    share : float
        Of the scores that are not NaN. The count is rounded half up, and is at least one.

    Returns
    -------
    1-D array
    """
    count = max(1, int(share * np.count_nonzero(~np.isnan(scores)) + 0.5))
    return np.argsort(-scores, kind="stable")[:count]
