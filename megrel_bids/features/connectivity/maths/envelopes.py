"""Correlations of amplitude envelopes, plain or corrected for leakage."""

from dataclasses import dataclass
from itertools import product
from math import isqrt

import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.features.connectivity.maths.residuals import by_bin, correlate, sum_residuals
from megrel_bids.features.connectivity.maths.smoothing import Smoother
from megrel_bids.signals.bands import leakage_slopes
from megrel_bids.signals.buffers import aligned_zeros

# A residual under this share of its signal is rounding error: the target is a copy of the seed.
_NOTHING_LEFT = 1e-6
# An envelope that varies by less than this share of its mean is constant.
_CONSTANT = 1e-6
# A residual with less than this share of its signal's power loses too many digits.
_LEAST_LEFT_FOR_SINGLE = 1e-4
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class EnvelopeRecipe:
    """The steps from an envelope to a correlation.

    Attributes
    ----------
    smoother : Smoother
    log_floor : float
        Above 0, the logarithm is taken, of no less than this share of the envelope's mean.
    epochs : array, shape (n_epochs, 2), or None
        Ranges of points. If given, the result is the mean of each one's absolute correlation.
    single : bool
        Whether the envelopes of ``y − βx`` may be taken in single precision, which is three times
        as fast and moves a correlation by under 1e-6. Near copies always get double precision.
    """

    smoother: Smoother
    log_floor: float = 0.0
    epochs: IntArray | None = None
    single: bool = False

    @property
    def plain(self) -> bool:
        """Whether the envelopes are correlated just as they are."""
        return self.smoother.weights is None and not self.log_floor and self.epochs is None

    @property
    def groups(self) -> IntArray:
        """The ranges of points (n, 2) that each give one correlation."""
        return np.array([[0, len(self.smoother.times)]]) if self.epochs is None else self.epochs

    def transformed(self, points: FloatArray) -> FloatArray:
        """Divide smoothed envelopes by their means, and take the logarithm if it is wanted.

        Parameters
        ----------
        points : array, shape (n_points, n_nodes)
            Overwritten.

        Returns
        -------
        array, shape (n_points, n_nodes)
            The same array.
        """
        mean = points.mean(axis=0)
        points *= np.divide(1, mean, out=mean, where=mean > 0)
        if self.log_floor:
            np.log(np.maximum(points, self.log_floor, out=points), out=points)
        return points

    def standardised(self, analytic: ComplexArray) -> FloatArray:
        """Envelopes whose products, summed over a group, are their correlations.

        Parameters
        ----------
        analytic : complex array, shape (n_nodes, n_samples)

        Returns
        -------
        array, shape (n_points, n_nodes)
            Smoothed and `transformed`, with zero mean and unit norm in each group; NaN where they
            are constant.
        """
        points = self.transformed(self.smoother.of_moduli(analytic))
        for start, stop in self.groups:
            group = points[start:stop]
            group -= group.mean(axis=0)
            norm = np.sqrt(np.einsum("ti,ti->i", group, group))
            group /= np.where(norm > _CONSTANT * np.sqrt(stop - start), norm, np.nan)
        return points

    def mean(self, correlations: FloatArray) -> FloatArray:
        """One correlation from those of the groups.

        Parameters
        ----------
        correlations : array, shape (n_groups, ...)

        Returns
        -------
        array, shape (...)
            With `epochs`, the mean absolute value, in which each epoch weighs by its points.
        """
        if self.epochs is None:
            return correlations[0]
        return np.average(np.abs(correlations), axis=0, weights=np.diff(self.epochs).ravel())


def envelope_correlation(
    seeds: ComplexArray, targets: ComplexArray, recipe: EnvelopeRecipe
) -> FloatArray:
    """Pearson's correlation of amplitude envelopes.

    Parameters
    ----------
    seeds, targets : complex array, shape (n_seeds or n_targets, n_samples)
        Analytic signals.
    recipe : EnvelopeRecipe

    Returns
    -------
    array, shape (n_seeds, n_targets)
        NaN for a constant envelope.
    """
    x = recipe.standardised(seeds)
    y = x if targets is seeds else recipe.standardised(targets)
    return recipe.mean(np.array([x[start:stop].T @ y[start:stop] for start, stop in recipe.groups]))


def leakage_corrected(
    seeds: ComplexArray, targets: ComplexArray, recipe: EnvelopeRecipe
) -> FloatArray:
    """The envelope correlation with each signal regressed out of the other (Brookes, 2012).

    Parameters
    ----------
    seeds, targets : complex array, shape (n_seeds or n_targets, n_samples)
    recipe : EnvelopeRecipe

    Returns
    -------
    array, shape (n_seeds, n_targets)
        The mean of both directions. If `targets` is `seeds`, one direction: the transpose holds
        the other.
    """
    forward = residual_correlation(seeds, targets, recipe, each_sample=False)
    if targets is seeds:
        return forward
    return (forward + residual_correlation(targets, seeds, recipe, each_sample=False).T) / 2


def residual_correlation(
    seeds: ComplexArray, targets: ComplexArray, recipe: EnvelopeRecipe, each_sample: bool
) -> FloatArray:
    """The correlation of a seed's envelope with that of what it leaves of a target.

    Parameters
    ----------
    seeds, targets : complex array, shape (n_seeds or n_targets, n_samples)
        Analytic signals ``x`` and ``y``. Each row is of a size near 1, or is zero.
    recipe : EnvelopeRecipe
    each_sample : bool
        Whether the part in phase with the seed is removed at each sample, which leaves
        ``|Im(y·x̄/|x|)|``, or else by one real coefficient, which leaves ``|y − βx|``.

    Returns
    -------
    array, shape (n_seeds, n_targets)
        0 for a target that is a copy of the seed.
    """
    seed_points = np.ascontiguousarray(recipe.standardised(seeds).T)
    bins, groups = recipe.smoother.bins, recipe.groups
    exact = np.zeros((len(seeds), len(targets))) if each_sample else leakage_slopes(seeds, targets)
    single = recipe.single and not each_sample and targets is seeds and _are_distinct(exact)
    slopes: FloatArray = exact.astype(np.float32 if single else np.float64)
    y = by_bin(targets, bins, slopes.dtype, phases_only=False)
    same = targets is seeds and not each_sample
    x = y if same else by_bin(seeds, bins, slopes.dtype, phases_only=each_sample)

    side = max(1, isqrt(_VALUES_AT_ONCE // len(bins)))
    room = aligned_zeros((min(side, len(x)) * min(side, len(y)), len(bins)), slopes.dtype.type)
    result = np.empty(slopes.shape)
    for i, j in product(range(0, len(x), side), range(0, len(y), side)):
        rows, columns = slice(i, i + side), slice(j, j + side)
        tile = np.ascontiguousarray(slopes[rows, columns])
        sum_residuals(x[rows], y[columns], tile, each_sample, room)
        points = recipe.smoother.from_sums(room[: tile.size])
        copies = points.sum(axis=1) < _NOTHING_LEFT * len(recipe.smoother.times)
        recipe.transformed(points[:, : len(recipe.smoother.times)].T)
        correlations = correlate(seed_points[rows], points, groups, _CONSTANT)
        result[rows, columns] = np.where(copies, 0.0, recipe.mean(correlations)).reshape(tile.shape)
    return result


def _are_distinct(slopes: FloatArray) -> bool:
    """The product of a pair's two slopes is the share of power that one explains in the other."""
    return bool(np.triu(slopes * slopes.T, 1).max() < 1 - _LEAST_LEFT_FOR_SINGLE)
