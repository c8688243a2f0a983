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
    """Benjamini and Hochberg's q values. A NaN is no test, and stays NaN."""
    return _corrected(p, "fdr_bh")


def bonferroni(p: ArrayLike) -> FloatArray:
    """Each p times the number of tests, at most 1. A NaN is no test."""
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
    """The grade of each ICC, given the least fair, good and excellent one; None for NaN."""
    # Rounded, so that a value printed as 0.75 has the grade of 0.75.
    level = np.searchsorted(limits, np.round(iccs, 12), side="right")
    return np.array([*GRADES, None], dtype=object)[np.where(np.isnan(iccs), len(GRADES), level)]


def icc_columns(result: IccResult, limits: Sequence[float]) -> pd.DataFrame:
    """A row per feature."""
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
