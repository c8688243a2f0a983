"""The columns of an ICC table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.maths.intraclass import IccResult

GRADES = ("poor", "fair", "good", "excellent")

# The 95% limit of a difference between two measurements, whatever the intervals' coverage.
_SEMS_PER_DETECTABLE_CHANGE = 1.96 * np.sqrt(2)


def fdr(p: ArrayLike) -> FloatArray:
    """Control the false discovery rate (Benjamini and Hochberg, 1995).

    Parameters
    ----------
    p : array-like, shape (tests,)
        One family of tests. A NaN is no test.

    Returns
    -------
    array, shape (tests,)
        The q values. NaN stays NaN.
    """
    return _corrected(p, "fdr_bh")


def bonferroni(p: ArrayLike) -> FloatArray:
    """Bonferroni's correction: each p times the number of tests, at most 1.

    Parameters
    ----------
    p : array-like, shape (tests,)
        One family of tests. A NaN is no test.

    Returns
    -------
    array, shape (tests,)
        NaN stays NaN.
    """
    return _corrected(p, "bonferroni")


def _corrected(p: ArrayLike, method: str) -> FloatArray:
    # Imported here, so that only the group level loads statsmodels.
    from statsmodels.stats.multitest import multipletests

    corrected = np.array(p, dtype=np.float64)
    tested = ~np.isnan(corrected)
    if tested.any():
        corrected[tested] = multipletests(corrected[tested], method=method)[1]
    return corrected


def grade(iccs: FloatArray, limits: Sequence[float]) -> NDArray[np.object_]:
    """The grade of each ICC.

    Parameters
    ----------
    iccs : array
    limits : sequence of float
        The least fair, good and excellent ICC, such as Cicchetti's (1994) 0.4, 0.6 and 0.75.

    Returns
    -------
    array of object
        One of `GRADES` for each ICC, and None for NaN.
    """
    # Rounded, so that a value printed as 0.75 has the grade of 0.75.
    level = np.searchsorted(limits, np.round(iccs, 12), side="right")
    return np.array([*GRADES, None], dtype=object)[np.where(np.isnan(iccs), len(GRADES), level)]


def icc_columns(result: IccResult, limits: Sequence[float]) -> pd.DataFrame:
    """The statistics of an ICC table.

    Parameters
    ----------
    result : IccResult
        Of shape (features,). These features are the family of tests behind ``q``.
    limits : sequence of float
        As for `grade`.

    Returns
    -------
    DataFrame
        A row per feature. ``mdc``, the minimal detectable change, is ``1.96·√2·sem``.
    """
    return pd.DataFrame(
        {
            "icc": result.icc,
            "ci_low": result.ci_low,
            "ci_high": result.ci_high,
            "p": result.p,
            "q": fdr(result.p),
            "grade": grade(result.icc, limits),
            "n": result.n,
            "k": result.k,
            "mean": result.mean,
            "sem": result.sem,
            "mdc": _SEMS_PER_DETECTABLE_CHANGE * result.sem,
            "robust_low": result.robust_low,
            "robust_high": result.robust_high,
        }
    )
