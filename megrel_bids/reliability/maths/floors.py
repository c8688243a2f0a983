"""An ICC against its floor: the ICC that a measure gets when what it measures is absent."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.special import fdtrc, polygamma, stdtr

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.reliability.maths.anova import in_pieces
from megrel_bids.reliability.maths.icc_columns import fdr
from megrel_bids.reliability.maths.intraclass import IccResult

ABOVE, EXPLAINED = "above the floor", "explained by the floor"
UNDECIDED, NO_FLOOR, UNRELIABLE = "undecided", "no floor", "not reliable"
# A link is coupled, for the purpose of weighting its test, at this one-sided p, or at this many
# of the usual link's standard errors.
_COUPLED_P, _COUPLED_Z = 0.001, 10
# The floor explains a measure from the first share of its stable variance. A floor that is a
# part of the measure, as noise is of power, is faint under the second.
MOST, NEGLIGIBLE = 0.5, 0.25


def p_above_floor(real: IccResult, floor: IccResult, form: str) -> FloatArray:
    """The one-sided p of each feature's ICC being no higher than its floor.

    Under equal ICCs their two F ratios are equal multiples of F variables, so the multiple cancels
    from their quotient. The two are taken as independent, which errs on the safe side where the
    same heads drive both.

    Parameters
    ----------
    real, floor : IccResult
        Of the measure and of its floor, from the same participants and repeats.
    form : {"1,1", "2,1", "3,1"}
        The two-way forms share their F, so for both this compares consistency.

    Returns
    -------
    array, shape (features,)
        NaN where either ICC is.
    """
    n, error_df = real.n, _error_df(real, form)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A true floor is never negative, and one that is by chance must not lift its link.
        gap = np.log(real.f) - np.log(np.maximum(floor.f, 1))
    tested = ~np.isnan(real.icc + floor.icc)
    gap[tested & np.isnan(gap)] = 0.0
    p = np.full(gap.shape, np.nan)
    for rows_df, within_df in set(zip(n[tested] - 1, error_df[tested], strict=True)):
        same = tested & (n - 1 == rows_df) & (error_df == within_df)
        p[same] = np.exp(np.interp(gap[same], *_log_tail(int(rows_df), int(within_df))))
    return np.minimum(p, 1.0)


def p_beyond_faint_floor(
    result: IccResult, real: FloatArray, floor: FloatArray, form: str
) -> FloatArray:
    """The one-sided p of an ICC being no more than a faint floor could lend it.

    However reliable a floor is, it lends at most its share of the measure's variance. That share
    is known far better than the floor's ICC, so this test is the sharper one.

    Parameters
    ----------
    result : IccResult
        Of `real`.
    real, floor : array, shape (participants, repeats, features)
        In one unit. NaN is missing.
    form : {"1,1", "2,1", "3,1"}

    Returns
    -------
    array, shape (features,)
        NaN unless the floor has under `NEGLIGIBLE` of the measure's variance.
    """
    own, whole = (in_pieces(_variance, each) for each in (floor, real))
    share = own / np.where(whole > 0, whole, np.nan)
    share = np.where(share < NEGLIGIBLE, share, np.nan)
    n, k = result.n, result.k
    scaled = result.f * (1 - share) / (1 + (k - 1) * share)
    return np.asarray(fdtrc(n - 1, _error_df(result, form), scaled))


def _variance(values: FloatArray) -> FloatArray:
    n, _, squares = _moments(values.reshape(-1, values.shape[2]))
    return squares / np.where(n > 0, n, np.nan)


def _moments(values: FloatArray) -> FloatArray:
    """Along the first axis, passing over NaN: the count, the mean, and the squares about it."""
    n, mean = _count_and_mean(values)
    deviations = values - mean
    deviations[np.isnan(deviations)] = 0.0
    return np.array([n, mean, np.einsum("pf,pf->f", deviations, deviations)])


def _count_and_mean(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    absent = np.isnan(values)
    n = len(values) - absent.sum(axis=0, dtype=np.float64)
    with np.errstate(invalid="ignore"):
        return n, np.where(absent, 0.0, values).sum(axis=0) / n


def p_as_one_feature(icc: float, n: float, k: float) -> float:
    """The one-sided p of a mean ICC, were it the ICC of a single feature.

    Power rises and falls at all nodes together, so chance moves its mean ICC almost as far as one
    node's. The bootstrap of a small cohort underrates that.

    Parameters
    ----------
    icc : float
    n, k : float
        The numbers of participants and of repeats.

    Returns
    -------
    float
    """
    ratio = (1 + (k - 1) * icc) / (1 - icc) if icc < 1 else np.inf
    return float(fdtrc(n - 1, (n - 1) * (k - 1), max(ratio, 0.0)))


def _error_df(result: IccResult, form: str) -> FloatArray:
    return np.round((result.n if form == "1,1" else result.n - 1) * (result.k - 1))


@lru_cache(maxsize=256)
def _log_tail(rows_df: int, within_df: int) -> tuple[FloatArray, FloatArray]:
    """Gaps between the logarithms of two F variables, and the log chance of a larger one.

    A normal approximation is too thin in the far tail, where an FDR over many links decides.
    """
    spread = np.sqrt(polygamma(1, rows_df / 2) + polygamma(1, within_df / 2))
    grid, step = np.linspace(-25 * spread, 25 * spread, 2001, retstep=True)
    log_density = rows_df / 2 * grid - (rows_df + within_df) / 2 * np.logaddexp(
        0, grid + np.log(rows_df / within_df)
    )
    density = np.exp(log_density - log_density.max())
    mass = np.correlate(density, density, mode="full") / density.sum() ** 2
    tail = np.cumsum(mass[::-1])[::-1] - mass / 2
    gaps = (np.arange(len(mass)) - (len(grid) - 1)) * step
    return gaps, np.log(np.maximum(tail, np.finfo(np.float64).tiny))


def is_coupled(real: FloatArray, floor: FloatArray) -> BoolArray:
    """Whether each feature's mean over people is clearly above its floor's.

    Parameters
    ----------
    real, floor : array, shape (participants, repeats, features)
        In one unit. NaN is missing.

    Returns
    -------
    bool array, shape (features,)
    """
    n, excess, squares = in_pieces(_moments_of_excess, real, floor)
    spread = np.sqrt(squares / np.where(n > 1, n - 1, np.nan))
    # A link whose strength differs much between people has a low t for that very reason.
    usual = np.median(spread[n > 1]) if (n > 1).any() else np.nan
    t, z = (excess / np.where(each > 0, each, np.inf) * np.sqrt(n) for each in (spread, usual))
    return (n > 1) & ((stdtr(np.maximum(n - 1, 1), -t) < _COUPLED_P) | (z > _COUPLED_Z))


def _moments_of_excess(real: FloatArray, floor: FloatArray) -> FloatArray:
    return _moments(_count_and_mean((real - floor).swapaxes(0, 1))[1])


def weighted_fdr(p: FloatArray, favoured: BoolArray) -> FloatArray:
    """q values that spend half of the false discovery rate on the favoured tests.

    That holds the rate if the choice does not depend on the p (Genovese et al., 2006), as a mean
    does not depend on the variances about it.

    Parameters
    ----------
    p : array, shape (tests,)
        A NaN is no test.
    favoured : bool array, shape (tests,)
        With none, this is `fdr`.

    Returns
    -------
    array, shape (tests,)
        Never under `p`.
    """
    tested = ~np.isnan(p)
    favoured = favoured & tested
    if not favoured.any():
        return fdr(p)
    return np.maximum(fdr(np.minimum(2 * p / (1 + favoured * tested.sum() / favoured.sum()), 1)), p)


def stable_shares(
    real: FloatArray, floor: FloatArray, sets: IntArray
) -> tuple[FloatArray, FloatArray]:
    """How much of each set's stable variance goes with its floor, in two ways.

    Stable variance is the covariance over participants between repeats, summed over features.

    Parameters
    ----------
    real, floor : array, shape (participants, repeats, features)
        In one unit, and with the same missing values.
    sets : array, shape (features,)
        The set of each feature, counted from 0.

    Returns
    -------
    removed : array, shape (sets,)
        The share that is gone once the floor is subtracted: the leakage share.
    own : array, shape (sets,)
        The floor's own stable variance, over the measure's.
    """
    whole, left, own = (np.bincount(sets, each) for each in in_pieces(_covariances, real, floor))
    whole = np.where(whole > 0, whole, np.nan)
    return 1 - left / whole, own / whole


def _covariances(real: FloatArray, floor: FloatArray) -> FloatArray:
    return np.array([_covariance_of_repeats(each) for each in (real, real - floor, floor)])


def _covariance_of_repeats(values: FloatArray) -> FloatArray:
    """Pooled over all pairs of repeats; 0 for a feature that has none."""
    products, freedom = np.zeros((2, values.shape[2]))
    for pair in combinations(values.swapaxes(0, 1), 2):
        lacking = np.isnan(pair[0] + pair[1])
        n, two = len(values) - lacking.sum(axis=0), np.array(pair)
        np.copyto(two, 0.0, where=lacking)
        two -= two.sum(axis=1, keepdims=True) / np.maximum(n, 1)
        two[0][lacking] = 0.0
        products += np.einsum("pf,pf->f", *two)
        freedom += np.maximum(n - 1, 0)
    return products / np.maximum(freedom, 1)


@dataclass(frozen=True)
class Comparison:
    """A set's mean ICC beside its floor. What is not known is NaN.

    Attributes
    ----------
    least_icc, least_gain : float
        The lower ends of the intervals of the ICC, and of its paired `gain` over the floor.
    floor_may_be_chance : bool
        Whether chance alone may have raised the floor above zero.
    share : float
        Of the stable variance, what goes with the floor.
    floor_is_added : bool
        Whether the floor is a part of the measure, as the room's power is of the recording's.
    """

    icc: float
    least_icc: float = np.nan
    floor: float = np.nan
    floor_may_be_chance: bool = False
    gain: float = np.nan
    least_gain: float = np.nan
    share: float = np.nan
    floor_is_added: bool = False

    def verdict(self, fair: float, margin: float) -> str | None:
        """What the comparison shows, in plain words.

        Parameters
        ----------
        fair : float
            The least ICC that is reliable.
        margin : float
            The least gain in ICC that matters.

        Returns
        -------
        str or None
            `ABOVE`, `EXPLAINED`, `UNDECIDED`, `NO_FLOOR` or `UNRELIABLE`. None with no ICC.
        """
        level = max(self.floor, 0.0)
        if np.isnan(self.icc):
            return None
        if round(self.icc, 12) < fair:
            return UNRELIABLE
        if np.isnan(self.gain):
            return NO_FLOOR
        # As in Cohen's kappa, the gain counts as a share of what the floor leaves to be gained.
        if self.least_gain > 0 and self.gain >= max(margin, fair * (1 - level)):
            return ABOVE
        # An ICC ignores scale: a faint floor explains nothing, however reliable it is.
        if self.floor_is_added and self.share < NEGLIGIBLE and self.least_icc > 0:
            return ABOVE
        # A wide interval alone does not show that the floor explains anything.
        explains = level >= self.icc / 2 and not self.floor_may_be_chance
        return EXPLAINED if explains and not self.share < MOST else UNDECIDED
