"""Resampling single ICCs: their bootstrap intervals, and tests between two ways to measure.

Both resample whole participants, so each resampling is only a weight for each of them, and all
resamplings of all features are a few matrix products.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.reliability.maths.anova import mean_squares, usable_values
from megrel_bids.reliability.maths.swaps import swap_p, swaps

# A block of so many features and weightings stays in the processor's cache.
_FEATURES_AT_ONCE = 32
_WEIGHTINGS_AT_ONCE = 1024


@dataclass(frozen=True)
class IccContrast:
    """Each attribute has a value for each feature.

    Attributes
    ----------
    first, second
        The two ICCs, over the recordings that have both values.
    p
        Two-sided, of equal ICCs. NaN if either is undefined.
    n
        The participants used.
    """

    first: FloatArray
    second: FloatArray
    p: FloatArray
    n: IntArray


def bootstrap_interval(
    values: FloatArray, form: str, bootstraps: int, confidence: float, seed: int
) -> tuple[FloatArray, FloatArray]:
    """The percentile interval of each feature's ICC, from resamplings of the participants.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.
    form : {"1,1", "2,1", "3,1"}
    bootstraps : int
    confidence : float
        The coverage, such as 0.95.
    seed : int

    Returns
    -------
    low, high : array, shape (features,)
        Resamplings with no ICC are left out. NaN with under two participants.
    """
    limits = np.full((2, values.shape[2]), np.nan)
    shares = np.array([[1 - confidence], [1 + confidence]]) / 2
    for features, (part,) in _same_participants(form, values):
        n = len(part)
        draws = np.random.default_rng(seed).multinomial(n, np.full(n, 1 / n), size=bootstraps)
        for block, iccs in _weighted_iccs(part, form, draws.astype(np.float64)):
            limits[:, features[block]] = _quantiles(iccs, shares)
    return limits[0], limits[1]


def compare_iccs(
    first: FloatArray, second: FloatArray, form: str, permutations: int, seed: int
) -> IccContrast:
    """Test whether two measures of the same recordings are equally reliable.

    Each is brought to one mean and variance, which leaves its ICC as it is. Then the two trade
    places in random participants, with all of their repeats.

    Parameters
    ----------
    first, second : array, shape (participants, repeats, features)
        In any units. A value that is NaN in one is left out of both.
    form : {"1,1", "2,1", "3,1"}
    permutations, seed : int
        As for `swaps`.

    Returns
    -------
    IccContrast
    """
    missing = np.isnan(first) | np.isnan(second)
    pair = [np.where(missing, np.nan, values) for values in (first, second)]
    iccs, p = np.full((2, first.shape[2]), np.nan), np.full(first.shape[2], np.nan)
    n = np.zeros(len(p), dtype=np.int64)
    for features, parts in _same_participants(form, *pair):
        n[features] = count = len(parts[0])
        for row, part in zip(iccs, parts, strict=True):
            row[features] = mean_squares(part, form, np.ones((1, count))).icc()[0]
        both = np.concatenate([_standardised(part) for part in parts])
        swapped = swaps(count, permutations, seed)
        weights = np.block([[1 - swapped, swapped], [swapped, 1 - swapped]])
        for block, arms in _weighted_iccs(both, form, weights):
            p[features[block]] = swap_p(np.abs(np.subtract(*np.split(arms, 2))))
    return IccContrast(iccs[0], iccs[1], np.where(np.isnan(iccs).any(axis=0), np.nan, p), n)


def _same_participants(
    form: str, *stacks: FloatArray
) -> Iterator[tuple[IntArray, list[FloatArray]]]:
    """Features that rest on the same two or more participants, and only their usable values."""
    used = usable_values(stacks[0], form)
    patterns, index = np.unique(used.any(axis=1), axis=1, return_inverse=True)
    kept = [np.where(used, values, np.nan) for values in stacks]
    for number, people in enumerate(patterns.T):
        if people.sum() > 1:
            features = np.flatnonzero(index.ravel() == number)
            yield features, [values[people][..., features] for values in kept]


def _standardised(values: FloatArray) -> FloatArray:
    centred = values - np.nanmean(values, axis=(0, 1))
    largest = np.nanmax(np.abs(centred), axis=(0, 1))
    centred /= np.where(largest > 0, largest, 1.0)
    spread = np.sqrt(np.nanmean(centred**2, axis=(0, 1)))
    return centred / np.where(spread > 0, spread, 1.0)


def _weighted_iccs(
    values: FloatArray, form: str, weights: FloatArray
) -> Iterator[tuple[slice, FloatArray]]:
    """Blocks of features, with their ICCs (weightings, features)."""
    pieces = np.array_split(weights, -(-len(weights) // _WEIGHTINGS_AT_ONCE))
    for start in range(0, values.shape[2], _FEATURES_AT_ONCE):
        block = slice(start, start + _FEATURES_AT_ONCE)
        part = np.ascontiguousarray(values[..., block])
        yield block, np.concatenate([mean_squares(part, form, piece).icc() for piece in pieces])


def _quantiles(values: FloatArray, shares: FloatArray) -> FloatArray:
    """What `nanquantile` gives along the first axis, in one sort; `shares` is a column."""
    ordered = np.sort(np.ascontiguousarray(values.T)).T
    places = shares * np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0)
    below, above = (
        np.take_along_axis(ordered, rounded.astype(np.int64), axis=0)
        for rounded in (np.floor(places), np.ceil(places))
    )
    return below + (above - below) * (places % 1)
