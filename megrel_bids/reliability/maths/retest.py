"""Pearson's r between repeats, and the choice of the setting that makes it highest."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import stdtr

from megrel_bids.arrays import FloatArray, IntArray

_FEWEST_PAIRS = 3
# A feature that varies by less than this share of its size is constant.
_CONSTANT = 1e-12


def pearson(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """Pearson's correlation of each feature between two repeats.

    Parameters
    ----------
    first, second : array, shape (participants, features)
        NaN is missing.

    Returns
    -------
    r, p : array, shape (features,)
        p is two-sided. Both are NaN with under three participants, or if a repeat is constant.
    n : array, shape (features,)
        The participants who have both values.
    """
    both = ~np.isnan(first + second)
    n = both.sum(axis=0)
    r = np.clip(np.sum(_standardised(first, both) * _standardised(second, both), axis=0), -1, 1)
    r[n < _FEWEST_PAIRS] = np.nan
    return r, correlation_p(r, n), n


def correlation_p(rho: FloatArray, n: FloatArray | IntArray, controlled: int = 0) -> FloatArray:
    """The two-sided p of correlations, from ``t = rho·√(df / (1 − rho²))``.

    Parameters
    ----------
    rho : array
    n : array
        The pairs behind each correlation.
    controlled : int
        How many variables were partialled out: ``df = n − 2 − controlled``.

    Returns
    -------
    array
        Of the shape of `rho`.
    """
    df = n - 2 - controlled
    with np.errstate(invalid="ignore", divide="ignore"):
        return 2 * stdtr(df, -np.abs(rho) * np.sqrt(df / (1 - rho**2).clip(0)))


def _standardised(values: FloatArray, used: FloatArray) -> FloatArray:
    values = np.where(used, values, 0.0)
    centred = (values - values.sum(axis=0) / np.maximum(used.sum(axis=0), 1)) * used
    norm = np.linalg.norm(centred, axis=0)
    return centred / np.where(norm > _CONSTANT * np.linalg.norm(values, axis=0), norm, np.nan)


def mean_pearson(values: FloatArray) -> FloatArray:
    """Pearson's r of each feature, averaged over pairs of repeats.

    Each pair weighs by its participants, so that a repeat which few have counts for little.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.

    Returns
    -------
    array, shape (features,)
        NaN if no pair has an r.
    """
    total, weight = np.zeros((2, values.shape[2]))
    for first, second in combinations(range(values.shape[1]), 2):
        r, _, n = pearson(values[:, first], values[:, second])
        total += np.nan_to_num(r) * n
        weight += np.isfinite(r) * n
    return total / np.where(weight > 0, weight, np.nan)


@dataclass(frozen=True, eq=False)
class Search:
    """The outcome of choosing among candidates by their reliability.

    Attributes
    ----------
    r : array, shape (n_candidates,)
    best : int or None
        None if no candidate has an r.
    cross_validated : float
        The mean r, in one half of the participants, of the candidate that the other half chose.
        NaN with under six participants.
    """

    r: FloatArray
    best: int | None
    cross_validated: float


def search_most_reliable(values: FloatArray, splits: int, seed: int) -> Search:
    """Choose the candidate with the highest `mean_pearson`, and cross-validate that choice.

    Parameters
    ----------
    values : array, shape (participants, repeats, candidates)
        NaN is missing.
    splits : int
        How often the participants are halved at random. Each half chooses once and scores once.
    seed : int

    Returns
    -------
    Search
    """
    values = values[np.isfinite(values).any(axis=2).sum(axis=1) > 1]
    random, scores = np.random.default_rng(seed), []
    for _ in range(splits if len(values) >= 2 * _FEWEST_PAIRS else 0):
        halves = [mean_pearson(half) for half in np.array_split(random.permutation(values), 2)]
        for choosing, scoring in (halves, halves[::-1]):
            if (chosen := _best(choosing)) is not None and np.isfinite(scoring[chosen]):
                scores.append(scoring[chosen])
    r = mean_pearson(values)
    return Search(r, _best(r), float(np.mean(scores)) if scores else np.nan)


def _best(r: FloatArray) -> int | None:
    return int(np.nanargmax(r)) if np.isfinite(r).any() else None
