"""The analysis of variance behind each ICC, for many features and many weightings at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray

FORMS = ("1,1", "2,1", "3,1")

# Values are scaled to about 1, so a mean square below this is nothing but rounding.
ROUNDING = (8 * np.finfo(np.float64).eps) ** 2
_BLOCK_SIZE = 1 << 16

Totals = Callable[[FloatArray], FloatArray]
"""From (participants, ...) to (weightings, ...): the sums over participants."""


@dataclass(frozen=True)
class MeanSquares:
    """Arrays of shape (weightings, features). The squares are in units of `scale` squared.

    Attributes
    ----------
    rows, within, columns, error
        Shrout and Fleiss's BMS, WMS, JMS and EMS. In the one-way form `error` is `within`.
    n, k
        The participants, and their repeats (the effective number, if they differ).
    """

    form: str
    rows: FloatArray
    within: FloatArray
    columns: FloatArray
    error: FloatArray
    error_df: FloatArray
    n: FloatArray
    k: FloatArray
    mean: FloatArray
    scale: FloatArray

    def icc(self) -> FloatArray:
        """NaN where there is no variance to divide, or fewer than two participants."""
        with np.errstate(divide="ignore", invalid="ignore"):
            total = self.rows + (self.k - 1) * self.error
            if self.form == "2,1":
                total = total + self.k * (self.columns - self.error) / self.n
            return np.where((total > 0) & (self.n > 1), (self.rows - self.error) / total, np.nan)


def feature_blocks(values: FloatArray, weightings: int = 1) -> list[slice]:
    """Ranges of features small enough for the processor's cache.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
    weightings : int
        How many results each feature will have.

    Returns
    -------
    list of slice
        Along the last axis.
    """
    participants, repeats, features = values.shape
    step = max(64, _BLOCK_SIZE // max(participants * repeats, weightings, 1))
    return [slice(start, start + step) for start in range(0, max(features, 1), step)]


def in_pieces(statistic: Callable[..., FloatArray], *stacks: FloatArray) -> FloatArray:
    """A statistic of each feature, taken a block at a time, so that no whole stack is copied.

    Parameters
    ----------
    statistic : callable
        From a block of each stack to an array of shape (..., features).
    *stacks : array, shape (participants, repeats, features)

    Returns
    -------
    array, shape (..., features)
    """
    blocks = feature_blocks(stacks[0])
    return np.concatenate([statistic(*(s[..., block] for s in stacks)) for block in blocks], -1)


def usable_values(values: FloatArray, form: str) -> BoolArray:
    """Which values enter the ICC.

    The one-way form takes everyone with two values. The two-way forms need a full table: the
    repeats that at least half of the participants have, and the participants who have them all.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.
    form : {"1,1", "2,1", "3,1"}

    Returns
    -------
    bool array, shape (participants, repeats, features)
    """
    present = ~np.isnan(values)
    if values.shape[1] > 1 and present.all():
        return present
    if form != "1,1":
        wanted = 2 * present.sum(axis=0) >= present.any(axis=1).sum(axis=0)
        present = present & wanted & (present | ~wanted).all(axis=1, keepdims=True)
    return present & (present.sum(axis=1, keepdims=True, dtype=np.int32) > 1)


def mean_squares(values: FloatArray, form: str, weights: FloatArray) -> MeanSquares:
    """Split the variance of each feature (Shrout and Fleiss, 1979).

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.
    form : {"1,1", "2,1", "3,1"}
    weights : array, shape (weightings, participants)
        How often each participant counts: ones for the sample itself, or a bootstrap's draws.

    Returns
    -------
    MeanSquares
    """
    return _mean_squares(values, form, lambda parts: np.tensordot(weights, parts, axes=1))


def leave_one_out(values: FloatArray, form: str) -> MeanSquares:
    """The `mean_squares` of the whole sample, and without each participant in turn.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.
    form : {"1,1", "2,1", "3,1"}

    Returns
    -------
    MeanSquares
        Of shape (1 + participants, features), the whole sample first.
    """

    def totals(parts: FloatArray) -> FloatArray:
        sums = np.empty((len(parts) + 1, *parts.shape[1:]))
        sums[0] = parts.sum(axis=0)
        np.subtract(sums[0], parts, out=sums[1:])
        return sums

    return _mean_squares(values, form, totals)


def jackknife_error(without_each: FloatArray, counted: BoolArray) -> FloatArray:
    """The jackknife's standard error of a statistic θ: ``√((n − 1)/n · Σ(θᵢ − θ̄)²)``.

    Parameters
    ----------
    without_each : array, shape (units, ...)
        The statistic with each unit left out.
    counted : bool array, shape (units, ...)
        The units that enter the statistic. Further axes may have length 1.

    Returns
    -------
    array, shape (...)
    """
    n = counted.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        deviations = without_each - np.sum(without_each, axis=0, where=counted) / n
        return np.sqrt((n - 1) / n * np.sum(deviations**2, axis=0, where=counted))


@dataclass(frozen=True)
class Contributions:
    """What each participant adds to the sums behind the mean squares.

    Attributes
    ----------
    used, residuals : array, shape (participants, repeats, features)
        Which values enter, and their distances from the participant's mean.
    counts : array, shape (participants, features or 1)
        Of the values used. Features nearly always share them, which saves three of the sums.
    sums, between, within : array, shape (participants, features)
        The sum of the values, its square over the count, and the sum of the squared residuals.
    centre, scale : array, shape (features,)
        The values were divided by `scale`, and then had `centre` taken off.
    """

    used: BoolArray
    residuals: FloatArray
    counts: FloatArray
    sums: FloatArray
    between: FloatArray
    within: FloatArray
    centre: FloatArray
    scale: FloatArray

    @classmethod
    def of(cls, values: FloatArray, form: str) -> "Contributions":
        """Take them from the values.

        Parameters
        ----------
        values : array, shape (participants, repeats, features)
            NaN is missing.
        form : {"1,1", "2,1", "3,1"}

        Returns
        -------
        Contributions
        """
        data = np.array(values, dtype=np.float64, order="C")
        used = usable_values(data, form)
        unused = np.flatnonzero(~used)
        data.put(unused, 0.0)
        # A power of two scales exactly, and keeps the squares of 1e-200 from vanishing.
        scale = np.ldexp(1.0, np.frexp(np.abs(data).max(axis=(0, 1), initial=0.0))[1] - 1)
        data /= scale
        is_shared = not len(unused) or (used == used[..., :1]).all()
        counts = (used[..., :1] if is_shared else used).sum(axis=1, dtype=np.float64)
        centre = data.sum(axis=(0, 1)) / np.maximum(counts.sum(axis=0), 1)
        data -= centre
        data.put(unused, 0.0)
        sums = data.sum(axis=1)
        means = sums / np.maximum(counts, 1)
        data -= means[:, None]
        data.put(unused, 0.0)
        within = np.einsum("prf,prf->pf", data, data)
        return cls(used, data, counts, sums, sums * means, within, centre, scale)

    def sizes(self, totals: Totals) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The size of the table under each weighting.

        Parameters
        ----------
        totals : callable

        Returns
        -------
        n, n_values, k : array, shape (weightings, features or 1)
            The participants, their values, and the effective number of repeats.
        """
        n, n_values = totals(np.sign(self.counts)), totals(self.counts)
        with np.errstate(divide="ignore", invalid="ignore"):
            return n, n_values, (n_values - totals(self.counts**2) / n_values) / (n - 1)


def _mean_squares(values: FloatArray, form: str, totals: Totals) -> MeanSquares:
    own = Contributions.of(values, form)
    (n, n_values, k), centre, scale = own.sizes(totals), own.centre, own.scale
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = totals(own.sums) / n_values
        rows = _denoised((totals(own.between) - n_values * offset**2) / (n - 1))
        within = _denoised(totals(own.within) / (n_values - n))
        columns, error, error_df = within, within, n_values - n
        if form != "1,1":
            column_squares, error_squares = _split_within(own.residuals, own.used, totals, n)
            error_df = (n - 1) * (k - 1)
            columns = _denoised(column_squares / (k - 1))
            error = _denoised(error_squares / error_df)
    parts = (rows, within, columns, error, error_df, n, k, (centre + offset) * scale, scale)
    return MeanSquares(form, *np.broadcast_arrays(*parts))


def _split_within(
    residuals: FloatArray, used: BoolArray, totals: Totals, n: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The sums of squares of the repeats' effect, and of what it leaves."""
    effects = residuals.sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    errors = (residuals - effects) * used
    shifts = totals(errors) / n[:, None]
    column_squares = n * ((effects + shifts) ** 2).sum(axis=1)
    error_squares = totals(np.einsum("prf,prf->pf", errors, errors)) - n * (shifts**2).sum(axis=1)
    return column_squares, error_squares


def _denoised(squares: FloatArray) -> FloatArray:
    squares[squares < ROUNDING] = 0.0
    return squares
