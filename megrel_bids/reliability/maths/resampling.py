"""The mean ICC of a set of features, with an interval from resampling the participants."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numba import njit
from scipy.special import stdtrit

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.reliability.maths.anova import (
    ROUNDING,
    Contributions,
    feature_blocks,
    mean_squares,
    usable_values,
)


@dataclass(frozen=True)
class Resampled:
    """A statistic of each set of features.

    Attributes
    ----------
    estimate : array, shape (sets,)
    replicates : array, shape (bootstraps, sets)
    n : array, shape (sets,)
        The participants who contribute.
    """

    estimate: FloatArray
    replicates: FloatArray
    n: IntArray

    def __sub__(self, other: "Resampled") -> "Resampled":
        """The paired difference. Both must come from the same participants and seed."""
        return Resampled(self.estimate - other.estimate, self.replicates - other.replicates, self.n)

    def at_least(self, bound: float) -> "Resampled":
        """The same statistic, with the estimate and each replicate raised to a bound.

        Parameters
        ----------
        bound : float

        Returns
        -------
        Resampled
        """
        estimate, replicates = np.maximum(self.estimate, bound), np.maximum(self.replicates, bound)
        return Resampled(estimate, replicates, self.n)

    def interval(self, confidence: float, limit: float = 1.0) -> tuple[FloatArray, FloatArray]:
        """Student's interval from the bootstrap's standard error.

        A small sample's ICC is a little too low, and in a mean over thousands of features that
        bias is as large as the spread. So the interval reaches around both the estimate and its
        bias-corrected value. Percentiles would carry the bias twice, and miss both.

        Parameters
        ----------
        confidence : float
            The coverage, such as 0.95.
        limit : float
            The ends are kept within ±`limit`, unless the estimate itself lies below.

        Returns
        -------
        low, high : array, shape (sets,)
            NaN with under two participants.
        """
        replicates = np.ma.masked_invalid(self.replicates)
        spread = np.ma.filled(replicates.std(axis=0, ddof=1), np.nan)
        corrected = 2 * self.estimate - np.ma.filled(replicates.mean(axis=0), np.nan)
        df = np.where(self.n > 1, self.n - 1, np.nan)
        half = stdtrit(df, (1 + confidence) / 2) * spread * np.sqrt(self.n / df)
        low = np.minimum(self.estimate, corrected) - half
        high = np.maximum(self.estimate, corrected) + half
        return np.maximum(low, np.minimum(-limit, self.estimate)), np.minimum(high, limit)


def bootstrap_mean_icc(
    values: FloatArray, sets: IntArray, form: str, bootstraps: int, seed: int
) -> Resampled:
    """The mean ICC of each set of features, in the sample and in resamplings of it.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.
    sets : array, shape (features,)
        The set of each feature, counted from 0.
    form : {"1,1", "2,1", "3,1"}
    bootstraps : int
        How often the participants are drawn, with replacement.
    seed : int
        The same seed and participants give the same draws.

    Returns
    -------
    Resampled
        Features with no ICC are left out of the means.
    """
    contributes = np.asarray(usable_values(values, form).any(axis=1))
    drawn_from = contributes.any(axis=1)
    weights = np.zeros((bootstraps + 1, len(values)))
    weights[0] = 1
    if n := int(drawn_from.sum()):
        weights[1:, drawn_from] = _draws(n, bootstraps, seed)

    n_sets = int(sets.max()) + 1
    sums, counts = np.zeros((2, n_sets, bootstraps + 1))
    has_icc = np.zeros(len(sets), dtype=bool)
    add = _add_one_way if form == "1,1" else partial(_add_any_form, form)
    for block in feature_blocks(values, len(weights)):
        has_icc[block] = add(values[..., block], weights, sets[block], sums, counts)
    n_members = [contributes[:, has_icc & (sets == s)].any(axis=1).sum() for s in range(n_sets)]
    means = (sums / np.where(counts > 0, counts, np.nan)).T
    return Resampled(means[0], means[1:], np.array(n_members))


@lru_cache(maxsize=2)
def _draws(n: int, bootstraps: int, seed: int) -> IntArray:
    return np.random.default_rng(seed).multinomial(n, np.full(n, 1 / n), size=bootstraps)


def _add_any_form(
    form: str,
    values: FloatArray,
    weights: FloatArray,
    sets: IntArray,
    sums: FloatArray,
    counts: FloatArray,
) -> BoolArray:
    """Add the ICCs to `sums` and `counts` (sets, weightings). Returns which features have one."""
    iccs = mean_squares(values, form, weights).icc()
    defined = ~np.isnan(iccs) & ~np.isnan(iccs[0])
    membership = (np.arange(len(sums))[:, None] == sets).astype(np.float64)
    sums += membership @ np.where(defined, iccs, 0.0).T
    counts += membership @ defined.T
    return defined[0]


def _add_one_way(
    values: FloatArray, weights: FloatArray, sets: IntArray, sums: FloatArray, counts: FloatArray
) -> BoolArray:
    """The same for the usual form, without an array for each step of the formula."""
    own = Contributions.of(values, "1,1")
    totals = np.hstack([own.sums, own.between, own.within]).T @ weights.T
    sizes = np.array(own.sizes(partial(np.matmul, weights))).transpose(2, 0, 1).copy()
    return _add_iccs(totals.reshape(3, len(sets), -1), sizes, sets.astype(np.int64), sums, counts)


@njit(cache=True, error_model="numpy")
def _add_iccs(
    totals: FloatArray, sizes: FloatArray, sets: IntArray, sums: FloatArray, counts: FloatArray
) -> BoolArray:
    """`totals` is (3, features, weightings), and `sizes` (features or 1, 3, weightings)."""
    has_icc, iccs = np.empty(len(sets), np.bool_), np.empty(totals.shape[2])
    for feature in range(len(sets)):
        plain, between, squares = totals[0, feature], totals[1, feature], totals[2, feature]
        size = sizes[feature % len(sizes)]
        n, n_values, k = size[0], size[1], size[2]
        for w in range(len(iccs)):
            offset = plain[w] / n_values[w]
            rows = (between[w] - n_values[w] * (offset * offset)) / (n[w] - 1)
            within = squares[w] / (n_values[w] - n[w])
            rows, within = 0.0 if rows < ROUNDING else rows, 0.0 if within < ROUNDING else within
            total = rows + (k[w] - 1) * within
            iccs[w] = (rows - within) / total if (total > 0) & (n[w] > 1) else np.nan
        has_icc[feature] = not np.isnan(iccs[0])
        if has_icc[feature]:
            own_sums, own_counts = sums[sets[feature]], counts[sets[feature]]
            for w in range(len(iccs)):
                own_sums[w] += 0.0 if np.isnan(iccs[w]) else iccs[w]
                own_counts[w] += 0.0 if np.isnan(iccs[w]) else 1.0
    return has_icc
