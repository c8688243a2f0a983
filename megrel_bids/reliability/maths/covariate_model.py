"""What covariates do to a feature, and the ICC that remains."""

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.reliability.maths.mixed import fit_random_intercept


def covariate_model(
    values: FloatArray, terms: pd.DataFrame, participants: IntArray, confidence: float
) -> pd.DataFrame | None:
    """Fit ``value ~ terms + (1 | participant)`` by REML, on the complete observations.

    Parameters
    ----------
    values : array, shape (observations,)
        NaN is missing.
    terms : DataFrame, shape (observations, terms)
        Numbers, with NaN for missing ones.
    participants : array, shape (observations,)
        Whose each observation is.
    confidence : float
        The coverage of the intervals, which come from t with nlme's degrees of freedom.

    Returns
    -------
    DataFrame or None
        A row per term that could be estimated, with the ICC of the same observations without and
        with the terms. None if there is no such term.
    """
    table = terms.to_numpy(dtype=np.float64)
    complete = ~np.isnan(values) & ~np.isnan(table).any(axis=1)
    _, first, owner = np.unique(participants[complete], return_index=True, return_inverse=True)
    y, table = values[complete], table[complete]
    if len(first) < 3 or len(y) <= len(first):
        return None
    kept = independent_columns(table)
    table, intercept = table[:, kept], np.ones((len(y), 1))
    plain = fit_random_intercept(y, intercept, owner)
    fit = fit_random_intercept(y, np.hstack([intercept, table - table.mean(axis=0)]), owner)

    # A term that is constant within participants, such as sex, has only them to go on.
    varies = (table != table[first][owner]).any(axis=0)
    df = np.where(varies, len(y) - len(first) - varies.sum(), len(first) - 1 - (~varies).sum())
    if not kept or plain is None or fit is None or df.min() < 1:
        return None
    estimate, error = fit.coefficients[1:], fit.errors[1:]
    half = stdtrit(df, (1 + confidence) / 2) * error
    return pd.DataFrame(
        {
            "term": terms.columns[kept],
            "estimate": estimate,
            "se": error,
            "ci_low": estimate - half,
            "ci_high": estimate + half,
            "p": 2 * stdtr(df, -np.abs(estimate / error)),
            "icc_unadjusted": plain.icc,
            "icc_adjusted": fit.icc,
            "n": len(first),
            "observations": len(y),
        }
    )


def independent_columns(table: FloatArray) -> list[int]:
    """The columns that are neither constant nor a combination of earlier ones.

    Parameters
    ----------
    table : array, shape (observations, terms)
        With no NaN.

    Returns
    -------
    list of int
    """
    basis = np.full((len(table), 1), len(table) ** -0.5)
    kept = []
    for index, column in enumerate(table.T):
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(index)
    return kept
