"""How much a positive quantity varies within participants, and what that depends on."""

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray


def within_variation(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each participant's mean over repeats, and coefficient of variation.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.

    Returns
    -------
    means, variation : array, shape (participants, features)
        The second is the sample standard deviation over the mean. Both are NaN with fewer than two
        values, or a mean that is not positive.
    """
    present = ~np.isnan(values)
    counts = present.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.sum(values, axis=1, where=present) / counts
        means[(counts < 2) | ~(means > 0)] = np.nan
        squares = np.sum((values / means[:, np.newaxis] - 1) ** 2, axis=1, where=present)
        return means, np.where(np.isnan(means), np.nan, np.sqrt(squares / (counts - 1)))


def conditional_histogram(
    x: FloatArray, y: FloatArray, x_edges: FloatArray, y_edges: FloatArray
) -> pd.DataFrame:
    """The distribution of y in each bin of x.

    Parameters
    ----------
    x, y : array, shape (n,)
        With no NaN.
    x_edges, y_edges : 1-D array
        Ascending. They must span the values.

    Returns
    -------
    DataFrame
        A row for each cell that is not empty: ``x_low x_high y_low y_high count probability
        y_mean``. The last two are the cell's share of its bin of x, and the mean of y in that bin.
    """
    counts = np.histogram2d(x, y, (x_edges, y_edges))[0].astype(np.int64)
    totals, sums = counts.sum(axis=1), np.histogram(x, x_edges, weights=y)[0]
    across, up = np.nonzero(counts)
    return pd.DataFrame(
        {
            "x_low": x_edges[across],
            "x_high": x_edges[across + 1],
            "y_low": y_edges[up],
            "y_high": y_edges[up + 1],
            "count": counts[across, up],
            "probability": counts[across, up] / totals[across],
            "y_mean": sums[across] / totals[across],
        }
    )


def bin_edges(values: FloatArray, bins: int, log: bool = False) -> FloatArray:
    """Even steps from the least value to the greatest.

    Parameters
    ----------
    values : array
        With no NaN.
    bins : int
    log : bool
        Whether the steps are even in the logarithm. The values must then be positive.

    Returns
    -------
    array, shape (bins + 1,)
        Or the two edges of one bin, if all values are the same.
    """
    low, high = values.min(), values.max()
    if np.isclose(low, high, rtol=1e-6, atol=0):
        return np.array([low, high + 1e-6 * (abs(high) or 1)])
    return (np.geomspace if log else np.linspace)(low, high, bins + 1)
