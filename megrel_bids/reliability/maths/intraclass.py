"""Intraclass correlations, with their intervals and tests."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import fdtrc, fdtri, stdtrit

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.errors import ArgumentError
from megrel_bids.reliability.maths.anova import (
    FORMS,
    MeanSquares,
    feature_blocks,
    jackknife_error,
    leave_one_out,
)

# An interval of log F this wide to a side holds every ICC.
_WHOLE_RANGE = 100.0


@dataclass(frozen=True)
class IccResult:
    """One value per feature in each attribute; NaN where the feature allows none.

    Attributes
    ----------
    icc, ci_low, ci_high
        The estimate and its interval. Negative values stand.
    f, p
        The F ratio, and its one-sided test of an ICC of zero.
    n, k
        The participants used, and their repeats (the effective number, if they differ).
    mean, sem
        The mean of the values used, and the standard error of measurement, in the values' units.
    robust_low, robust_high
        An interval for values that may not be Gaussian: the outer ends of the one from F and of
        one from a jackknife of log F over the participants.
    """

    icc: FloatArray
    ci_low: FloatArray
    ci_high: FloatArray
    f: FloatArray
    p: FloatArray
    n: IntArray
    k: FloatArray
    mean: FloatArray
    sem: FloatArray
    robust_low: FloatArray
    robust_high: FloatArray


def icc(values: ArrayLike, form: str = "1,1", confidence: float = 0.95) -> IccResult:
    """The intraclass correlation of each feature.

    The forms, their intervals and their F tests are those of Shrout and Fleiss (1979). ICC(1,1) is
    ``(MSR − MSW) / (MSR + (k − 1)·MSW)``, from the mean squares between and within participants. If
    the numbers of repeats ``kᵢ`` differ, ``k`` is ``(Σkᵢ − Σkᵢ²/Σkᵢ) / (n − 1)``.

    Parameters
    ----------
    values : array, shape (participants, repeats, *features)
        NaN is a missing value. Any scale will do.
    form : str
        Shrout and Fleiss's form. ``"1,1"`` uses every participant with two or more values.
        ``"2,1"`` and ``"3,1"`` use those who have all the repeats that at least half of the
        participants have.
    confidence : float
        The coverage of the interval.

    Returns
    -------
    IccResult
        Arrays of shape ``features``. A constant feature, or one with fewer than two usable
        participants, gets NaN.
    """
    if form not in FORMS:
        raise ArgumentError(f"form must be one of {', '.join(map(repr, FORMS))}, not {form!r}.")
    if not isinstance(confidence, float | np.floating) or not 0 < confidence < 1:
        raise ArgumentError(f"confidence must be a share such as 0.95, not {confidence!r}.")
    data = _checked(values)
    shape = data.shape[2:]
    data = data.reshape(*data.shape[:2], int(np.prod(shape)))
    squares, log_error = _squares_and_error(data, form)

    estimate, quantile = squares.icc(), (1 + float(confidence)) / 2
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = squares.rows / squares.error
        down, up = (_agreement_factors if form == "2,1" else _exact_factors)(squares, quantile)
        factor = _jackknife_factor(log_error, squares.n, quantile)
        factors = (1 / down, up, 1 / np.maximum(down, factor), np.maximum(up, factor))
        low, high, *robust = (_icc_with_scaled_rows(squares, each) for each in factors)
        p = fdtrc(squares.n - 1, squares.error_df, ratio)
        sem = np.sqrt(squares.error if form == "3,1" else squares.within) * squares.scale
    tests = np.where(np.isnan(estimate), np.nan, [low, high, ratio, p, *robust])
    sizes = (squares.n.astype(np.int64), squares.k, squares.mean, sem)
    parts: list[NDArray[Any]] = [estimate, *tests[:4], *sizes, *tests[4:]]
    return IccResult(*(part.reshape(shape)[()] for part in parts))


def _squares_and_error(data: FloatArray, form: str) -> tuple[MeanSquares, FloatArray]:
    """Each feature's mean squares, and the jackknife's standard error of its log F."""
    names = [field.name for field in fields(MeanSquares) if field.name != "form"]
    whole, errors = np.empty((len(names), data.shape[2])), np.empty(data.shape[2])
    for block in feature_blocks(data):
        squares = leave_one_out(data[..., block], form)
        whole[:, block] = [getattr(squares, name)[0] for name in names]
        # ICC(2,1) counts a shift between repeats as error, as ICC(1,1) does.
        noise = squares.error if form == "3,1" else squares.within
        with np.errstate(divide="ignore", invalid="ignore"):
            log_f = np.log(squares.rows[1:] / noise[1:])
        errors[block] = jackknife_error(log_f, squares.n[1:] < squares.n[0])
    return MeanSquares(form, *whole), errors


def _checked(values: ArrayLike) -> FloatArray:
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(np.ma.asarray(values) * 1.0, np.nan)
    try:
        data = np.asarray(values)
        if data.dtype.kind not in "biufO":
            raise TypeError(f"they are of type {data.dtype}")
        data = data.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"values must be real numbers in a regular array, with NaN for missing ones: {error}."
        ) from error
    if data.ndim < 2 or min(data.shape[:2]) < 2:
        raise ArgumentError(
            "values must have the shape (participants, repeats, *features), with at least two "
            f"participants and two repeats, not {data.shape}."
        )
    if np.isinf(data).any():
        raise ArgumentError("values hold an infinity. Use NaN for a missing value.")
    return data


def _exact_factors(squares: MeanSquares, quantile: float) -> tuple[FloatArray, FloatArray]:
    """By how much the participants' mean square may be too high, and too low."""
    # Quantiles of F are slow, and few features differ in their degrees of freedom.
    both = np.nan_to_num(squares.n - 1) + 1j * np.nan_to_num(squares.error_df)
    distinct, index = np.unique(both, return_inverse=True)
    of_rows, of_error = distinct.real, distinct.imag
    return fdtri(of_rows, of_error, quantile)[index], fdtri(of_error, of_rows, quantile)[index]


def _agreement_factors(squares: MeanSquares, quantile: float) -> tuple[FloatArray, FloatArray]:
    """The same for ICC(2,1), with Satterthwaite's degrees of freedom (Shrout and Fleiss)."""
    n, k, estimate = squares.n, squares.k, squares.icc()
    of_columns = k * estimate * squares.columns
    of_error = (n * (1 + (k - 1) * estimate) - k * estimate) * squares.error
    df = (k - 1) * (n - 1) * (of_columns + of_error) ** 2 / ((n - 1) * of_columns**2 + of_error**2)
    return fdtri(n - 1, df, quantile), fdtri(df, n - 1, quantile)


def _jackknife_factor(log_error: FloatArray, n: FloatArray, quantile: float) -> FloatArray:
    """The same from the jackknife. Where one participant holds all of a variance, it is endless."""
    distinct, index = np.unique(n, return_inverse=True)
    return np.exp(np.fmin(stdtrit(distinct - 1, quantile)[index] * log_error, _WHOLE_RANGE))


def _icc_with_scaled_rows(squares: MeanSquares, factor: FloatArray) -> FloatArray:
    n, k, rows = squares.n, squares.k, squares.rows * factor
    if squares.form != "2,1":
        return 1 - k / (rows / squares.error + k - 1)
    noise = k * squares.columns + (k * n - k - n) * squares.error
    bound = n * (rows - squares.error) / (noise + n * rows)
    # With no variance on one side, the degrees of freedom are 0/0 and do not matter.
    return np.where((squares.within == 0) | (squares.rows == 0), squares.icc(), bound)
