"""Several metrics from a few seeds to thousands of targets.

What is averaged over epochs is taken one epoch and one block of targets at a time, in single
precision, so that it stays in the processor's cache. `seed_coupling` takes the rest, and
is the plain twin of this.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.features.connectivity.maths.coupling_options import (
    CouplingOptions,
    envelope_recipe,
)
from megrel_bids.features.connectivity.maths.envelopes import EnvelopeRecipe
from megrel_bids.features.seeds.maths import seed_kernels
from megrel_bids.features.seeds.maths.seed_blocks import seed_coupling
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import BandSignals

# What the kernels give, in their order.
_PHASES, _ENVELOPES = ("plv", "iplv", "pli"), ("aec", "lcaec")
_TARGETS_AT_ONCE = 256
# A target that shares all but this much of its variance with a seed is a copy of it.
_NOTHING_LEFT = 1e-10


def seed_couplings(
    signals: BandSignals,
    weights: tuple[FloatArray, FloatArray],
    metrics: Sequence[str],
    options: CouplingOptions,
    notes: Notes,
) -> dict[str, FloatArray]:
    """Several metrics at once, as `seed_coupling` defines them.

    Parameters
    ----------
    signals : BandSignals
    weights : tuple of two arrays, each of shape (n_filters, n_nodes)
        The seeds' and the targets' spatial filters.
    metrics : sequence of str
    options, notes
        As in `coupling`.

    Returns
    -------
    dict
        By metric, an array (n_seeds, n_targets).
    """
    pairs = _Pairs(signals, *weights)
    values: dict[str, FloatArray] = {}
    if set(metrics) & set(_PHASES):
        values |= _phases(pairs)
    if set(metrics) & set(_ENVELOPES):
        recipe = envelope_recipe(signals, options, notes)
        if recipe.epochs is not None and len(recipe.epochs):
            values |= _envelopes(pairs, recipe, corrected="lcaec" in metrics)
    return {
        metric: pairs.finished(values[metric], as_copy=float(metric in ("plv", "aec")))
        if metric in values
        else seed_coupling(signals, *weights, metric, options, notes)
        for metric in metrics
    }


class _Pairs:
    """Seeds and targets scaled to a variance of 1, so that `slopes` are their correlations."""

    def __init__(self, signals: BandSignals, seeds: FloatArray, targets: FloatArray) -> None:
        self.signals = signals
        covariance = signals.covariance()
        # Teslas and beamformer weights would leave the range of single precision.
        self._size = np.sqrt(np.trace(covariance)) or 1.0
        seeds, targets = _unit(seeds, covariance), _unit(targets, covariance)
        self.slopes = seeds @ covariance @ targets.T
        self._seeds, self._targets = (
            np.nan_to_num(each.T * self._size).astype(np.float32) for each in (seeds, targets)
        )

    def between(self, start: int, stop: int) -> tuple[FloatArray, Callable[[slice], FloatArray]]:
        """The seeds' signals in a range of samples, and a way to get those of some targets."""
        piece = self.signals.analytic[:, start:stop].T / self._size
        parts = np.array([piece.real, piece.imag], dtype=np.float32)
        return parts @ self._seeds, lambda block: parts @ self._targets[:, block]

    def blocks(self) -> Iterator[slice]:
        for first in range(0, self.slopes.shape[1], _TARGETS_AT_ONCE):
            yield slice(first, first + _TARGETS_AT_ONCE)

    def finished(self, values: FloatArray, as_copy: float) -> FloatArray:
        values = np.where(1 - self.slopes**2 < _NOTHING_LEFT, as_copy, values.clip(0, 1))
        return np.where(np.isnan(self.slopes), np.nan, values)


def _unit(weights: FloatArray, covariance: FloatArray) -> FloatArray:
    variances = np.einsum("ij,ij->i", weights @ covariance, weights)
    return weights / np.sqrt(np.where(variances > 0, variances, np.nan))[:, np.newaxis]


def _phases(pairs: _Pairs) -> dict[str, FloatArray]:
    totals = np.zeros((len(_PHASES), *pairs.slopes.shape))
    for start, stop in pairs.signals.epochs:
        seeds, targets = pairs.between(start, stop)
        for block in pairs.blocks():
            cosine, sine, sign = seed_kernels.phase_sums(seeds, targets(block))
            totals[:, :, block] += np.sqrt(cosine**2 + sine**2), np.abs(sine), np.abs(sign)
    return dict(zip(_PHASES, totals / pairs.signals.n_samples, strict=True))


def _envelopes(pairs: _Pairs, recipe: EnvelopeRecipe, corrected: bool) -> dict[str, FloatArray]:
    totals = np.zeros((len(_ENVELOPES), *pairs.slopes.shape))
    slopes = np.nan_to_num(pairs.slopes).astype(np.float32)
    lengths = np.diff(recipe.groups).ravel()
    for (first, last), share in zip(recipe.groups, lengths / lengths.sum(), strict=True):
        samples, smoothing = _smoothing(recipe, first, last)
        seeds, targets_of = pairs.between(*samples)
        of_seeds = seed_kernels.standard_envelopes(seeds, smoothing)
        for block in pairs.blocks():
            targets = targets_of(block)
            of_targets = seed_kernels.standard_envelopes(targets, smoothing)
            totals[0, :, block] += share * np.abs(of_seeds.T @ of_targets)
            if corrected:
                both = seed_kernels.residual_correlations(
                    seeds, targets, slopes[:, block].copy(), smoothing, (of_seeds, of_targets)
                )
                totals[1, :, block] += share * np.abs(both).mean(axis=0)
    return dict(zip(_ENVELOPES, totals, strict=True))


def _smoothing(
    recipe: EnvelopeRecipe, first: int, last: int
) -> tuple[tuple[int, int], seed_kernels.Smoothing]:
    """The range of samples that some points draw on, and their smoothing within it."""
    assert recipe.smoother.weights is not None
    rows = recipe.smoother.weights[first:last]
    lowest = rows.indices.min()
    bins = recipe.smoother.bins[lowest : rows.indices.max() + 1]
    starts, columns = rows.indptr.astype(np.int64), (rows.indices - lowest).astype(np.int64)
    smoothing = bins - bins[0, 0], starts, columns, rows.data.astype(np.float32)
    return (bins[0, 0], bins[-1, 1]), smoothing
