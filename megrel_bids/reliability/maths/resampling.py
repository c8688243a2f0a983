"""The mean ICC of a set of features, with an interval from resampling the participants."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.reliability.maths.anova import feature_blocks, mean_squares, usable_values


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
        draws = np.random.default_rng(seed).multinomial(n, np.full(n, 1 / n), size=bootstraps)
        weights[1:, drawn_from] = draws

    n_sets = int(sets.max()) + 1
    sums, counts = np.zeros((2, bootstraps + 1, n_sets))
    members = np.zeros((len(values), n_sets))
    for block in feature_blocks(values, len(weights)):
        iccs = mean_squares(values[..., block], form, weights).icc()
        defined = ~np.isnan(iccs) & ~np.isnan(iccs[0])
        membership = (sets[block, None] == np.arange(n_sets)).astype(np.float64)
        sums += np.where(defined, iccs, 0.0) @ membership
        counts += defined @ membership
        members += (contributes[:, block] & defined[0]) @ membership
    means = sums / np.where(counts > 0, counts, np.nan)
    return Resampled(means[0], means[1:], np.count_nonzero(members, axis=0))
