"""Correlations of amplitude envelopes, plain or corrected for leakage."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.features.connectivity.maths.smoothing import Smoother
from megrel_bids.signals.bands import leakage_slopes
from megrel_bids.signals.buffers import aligned_zeros

# A residual under this share of its signal is rounding error: the target is a copy of the seed.
_NOTHING_LEFT = 1e-6
# An envelope that varies by less than this share of its mean is constant.
_CONSTANT = 1e-6
_VALUES_AT_ONCE = 2**21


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
    """

    smoother: Smoother
    log_floor: float = 0.0
    epochs: IntArray | None = None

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
        points = self.transformed(self.smoother.apply(np.abs(analytic)))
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
    n_targets = len(targets)
    y_re, y_im = aligned_zeros((2, targets.shape[1], n_targets), np.float64)
    width = y_re.shape[1]
    y_re[:, :n_targets], y_im[:, :n_targets] = targets.real.T, targets.imag.T
    slopes = np.zeros((len(seeds), width))
    if not each_sample:
        slopes[:, :n_targets] = leakage_slopes(seeds, targets)
    bins, groups = recipe.smoother.bins, recipe.groups
    at_once = min(len(seeds), max(1, _VALUES_AT_ONCE // (len(bins) * width)))
    sums = aligned_zeros((at_once, len(bins), width), np.float64)
    result = np.empty((len(seeds), width))
    for first in range(0, len(seeds), at_once):
        block = slice(first, first + at_once)
        _sum_residuals(seeds[block], y_re, y_im, slopes[block], each_sample, bins, sums)
        for seed, points in enumerate(recipe.smoother.from_sums(sums[: len(seeds) - first]), first):
            copies = points.mean(axis=0) < _NOTHING_LEFT
            correlations = _correlate(seed_points[seed], recipe.transformed(points), groups)
            result[seed] = np.where(copies, 0.0, recipe.mean(correlations))
    return result[:, :n_targets]


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _sum_residuals(
    seeds: ComplexArray,
    y_re: FloatArray,
    y_im: FloatArray,
    slopes: FloatArray,
    each_sample: bool,
    bins: IntArray,
    sums: FloatArray,
) -> None:
    """Fill sums (seeds, bins, targets) with the residuals' envelopes; y is (samples, targets)."""
    n_targets = y_re.shape[1]
    for b in range(len(bins)):
        for i in range(len(seeds)):
            for j in range(n_targets):
                sums[i, b, j] = 0.0
            for t in range(bins[b, 0], bins[b, 1]):
                x_re, x_im = seeds[i, t].real, seeds[i, t].imag
                if each_sample:
                    modulus = np.sqrt(x_re * x_re + x_im * x_im)
                    scale = 1 / modulus if modulus > 0 else 0.0
                    cos, sin = x_re * scale, x_im * scale
                    for j in range(n_targets):
                        sums[i, b, j] += abs(y_im[t, j] * cos - y_re[t, j] * sin)
                else:
                    for j in range(n_targets):
                        re = y_re[t, j] - slopes[i, j] * x_re
                        im = y_im[t, j] - slopes[i, j] * x_im
                        sums[i, b, j] += np.sqrt(re * re + im * im)


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _correlate(seed: FloatArray, points: FloatArray, groups: IntArray) -> FloatArray:
    """Pearson's r (groups, targets) of a standardised seed with points (points, targets)."""
    n_targets = points.shape[1]
    result = np.empty((len(groups), n_targets))
    for g in range(len(groups)):
        start, stop = groups[g, 0], groups[g, 1]
        total, squares, products = np.zeros(n_targets), np.zeros(n_targets), np.zeros(n_targets)
        for t in range(start, stop):
            for j in range(n_targets):
                # Taken from the first point, the squares of a steady envelope do not cancel.
                value = points[t, j] - points[start, j]
                total[j] += value
                squares[j] += value * value
                products[j] += value * seed[t]
        for j in range(n_targets):
            spread = squares[j] - total[j] * total[j] / (stop - start)
            varies = spread > _CONSTANT * _CONSTANT * (stop - start)
            result[g, j] = products[j] / np.sqrt(spread) if varies else np.nan
    return result
