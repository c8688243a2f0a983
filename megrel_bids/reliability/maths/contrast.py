"""Whether one mean ICC is higher than another, by leaving out each participant in turn."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.reliability.maths.anova import feature_blocks, jackknife_error, leave_one_out

# Tables have eight digits, so two copies of one result can differ by this much.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Jackknifed:
    """The mean ICC of each set of features.

    Attributes
    ----------
    estimate : array, shape (sets,)
    without_each : array, shape (participants, sets)
    counted : bool array, shape (participants, sets)
        Who enters the mean.
    """

    estimate: FloatArray
    without_each: FloatArray
    counted: BoolArray

    def take(self, sets: IntArray) -> "Jackknifed":
        """Some of the sets.

        Parameters
        ----------
        sets : array of int

        Returns
        -------
        Jackknifed
        """
        return Jackknifed(self.estimate[sets], self.without_each[:, sets], self.counted[:, sets])


@dataclass(frozen=True)
class Contrast:
    """Arrays of shape (sets,): a difference, its interval, its two-sided p, and its people."""

    difference: FloatArray
    low: FloatArray
    high: FloatArray
    p: FloatArray
    n: IntArray


def jackknife_mean_icc(values: FloatArray, sets: IntArray, form: str) -> Jackknifed:
    """The mean ICC of each set, with all participants and without each.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.
    sets : array, shape (features,)
        The set of each feature, counted from 0.
    form : {"1,1", "2,1", "3,1"}

    Returns
    -------
    Jackknifed
    """
    n_sets = int(sets.max()) + 1
    sums, counts, members = np.zeros((3, len(values) + 1, n_sets))
    for block in feature_blocks(values):
        squares = leave_one_out(values[..., block], form)
        iccs = squares.icc()
        defined = ~np.isnan(iccs) & ~np.isnan(iccs[0])
        membership = (sets[block, None] == np.arange(n_sets)).astype(np.float64)
        sums += np.where(defined, iccs, 0.0) @ membership
        counts += defined @ membership
        members += ((squares.n < squares.n[0]) & defined[0]) @ membership
    means = sums / np.where(counts > 0, counts, np.nan)
    return Jackknifed(means[0], means[1:], members[1:] > 0)


def contrast(a: Jackknifed, b: Jackknifed, confidence: float) -> Contrast:
    """A paired jackknife of ``a − b`` (Miller, 1974), with Student's t on n − 1 degrees of freedom.

    Parameters
    ----------
    a, b : Jackknifed
        Of the same participants, in the same order. One of them may have a single set.
    confidence : float
        The coverage of the interval.

    Returns
    -------
    Contrast
        NaN with under three participants.
    """
    difference, counted = a.estimate - b.estimate, a.counted | b.counted
    error, n = jackknife_error(a.without_each - b.without_each, counted), counted.sum(axis=0)
    freedom = np.where(n > 2, n - 1, np.nan)
    half = stdtrit(freedom, (1 + confidence) / 2) * error
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.where(np.abs(difference) < _ROUNDING, 0.0, np.abs(difference) / error)
    low, high = np.clip([difference - half, difference + half], -2, 2)
    return Contrast(difference, low, high, 2 * stdtr(freedom, -t), n)


def told_apart(sets: Jackknifed, best: int, confidence: float) -> BoolArray:
    """Which sets differ from the one that came first.

    It came first among many, so the one-sided level is shared among its rivals (Hsu, 1984).

    Parameters
    ----------
    sets : Jackknifed
    best : int
    confidence : float

    Returns
    -------
    bool array, shape (sets,)
        False where no test can be made.
    """
    p = contrast(sets, sets.take(np.array([best])), confidence).p
    return p / 2 < (1 - confidence) / max(len(p) - 1, 2)
