"""How envelopes are smoothed before they are correlated."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numba import njit
from scipy import sparse

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray

# Samples are first summed in bins, this many to the smoothing's time scale, which makes the
# filter cheap enough to run once for each pair of nodes.
_BINS_PER_SCALE = 10
# The low-pass reaches this many periods of its cut-off to each side.
_LOWPASS_PERIODS = 3
_POINTS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Smoother:
    """A linear map from an envelope's samples to the points that are correlated.

    Attributes
    ----------
    bins : array, shape (n_bins, 2)
        Ranges of samples that are summed first.
    weights : sparse array, shape (n_points, n_bins), or None
        Each point's weights on those sums. None if the samples themselves are the points.
    times : array, shape (n_points,)
        Where each point lies, in samples.
    """

    bins: IntArray
    weights: sparse.csr_array | None
    times: FloatArray

    def apply(self, envelopes: FloatArray) -> FloatArray:
        """Smooth envelopes.

        Parameters
        ----------
        envelopes : array, shape (n_nodes, n_samples)

        Returns
        -------
        array, shape (n_points, n_nodes)
        """
        if self.weights is None:
            return np.ascontiguousarray(envelopes.T)
        sums = _sum_in_bins(np.ascontiguousarray(envelopes), self.bins)
        return np.ascontiguousarray(self.from_sums(sums).T)

    def of_moduli(self, analytic: ComplexArray) -> FloatArray:
        """`apply` to the envelopes of analytic signals, without holding them all.

        Parameters
        ----------
        analytic : complex array, shape (n_nodes, n_samples)

        Returns
        -------
        array, shape (n_points, n_nodes)
        """
        if self.weights is None:
            return self.apply(np.abs(analytic))
        sums = [_sum_in_bins(np.abs(row[np.newaxis]), self.bins) for row in analytic]
        return np.ascontiguousarray(self.from_sums(np.concatenate(sums)).T)

    def from_sums(self, sums: FloatArray) -> FloatArray:
        """Smooth envelopes that are already summed in the `bins`.

        Parameters
        ----------
        sums : array, shape (n_envelopes, n_bins)

        Returns
        -------
        array, shape (n_envelopes, n_points)
            In the precision of `sums`.
        """
        if self.weights is None:
            return sums
        points = np.empty((len(sums), len(self.times)), sums.dtype)
        for own, near, block in self._blocks:
            np.matmul(sums[:, near], block.astype(sums.dtype, copy=False), out=points[:, own])
        return points

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice, FloatArray]]:
        """The weights' band as dense blocks (bins, points), which multiply several times faster."""
        assert self.weights is not None
        starts, blocks = self.weights.indptr, []
        for first in range(0, len(self.times), _POINTS_AT_ONCE):
            stop = min(first + _POINTS_AT_ONCE, len(self.times))
            stored = slice(starts[first], starts[stop])
            bins = self.weights.indices[stored]
            points = np.repeat(np.arange(stop - first), np.diff(starts[first : stop + 1]))
            block = np.zeros((np.ptp(bins) + 1, stop - first))
            np.add.at(block, (bins - bins.min(), points), self.weights.data[stored])
            blocks.append((slice(first, stop), slice(bins.min(), bins.max() + 1), block))
        return blocks


@njit(cache=True)
def _sum_in_bins(envelopes: FloatArray, bins: IntArray) -> FloatArray:
    sums = np.empty((len(envelopes), len(bins)))
    for row in range(len(envelopes)):
        for index in range(len(bins)):
            total = 0.0
            for t in range(np.uint64(bins[index, 0]), np.uint64(bins[index, 1])):
                total += envelopes[row, t]
            sums[row, index] = total
    return sums


def unsmoothed(n_samples: int) -> Smoother:
    """Every sample is a point.

    Parameters
    ----------
    n_samples : int

    Returns
    -------
    Smoother
    """
    starts = np.arange(n_samples)
    return Smoother(np.column_stack([starts, starts + 1]), None, starts + 0.5)


def window_means(stretches: IntArray, window: float) -> Smoother:
    """Means over windows that are laid end to end in each stretch.

    Parameters
    ----------
    stretches : array, shape (n_stretches, 2)
        Unbroken ranges of samples. What is left after a stretch's last whole window is dropped.
    window : float
        In samples. Each edge is rounded by itself.

    Returns
    -------
    Smoother
        With a point for each window, so perhaps with none.
    """
    pieces = []
    for start, stop in stretches:
        # Decimation may have cost the stretch a fraction of a sample.
        count = int((stop - start + 1) / window)
        edges = np.unique(np.minimum(start + np.round(np.arange(count + 1) * window), stop))
        pieces.append(np.column_stack([edges[:-1], edges[1:]]).astype(np.int64))
    bins = np.concatenate(pieces)
    weights = sparse.diags_array(1 / (bins[:, 1] - bins[:, 0]), format="csr") if len(bins) else None
    return Smoother(bins, weights, bins.mean(axis=1))


def moving_average(stretches: IntArray, window: float) -> Smoother:
    """A centred mean, whose window shrinks at the ends of each stretch.

    Parameters
    ----------
    stretches : array, shape (n_stretches, 2)
        Unbroken ranges of samples.
    window : float
        In samples.

    Returns
    -------
    Smoother
        With about ten points to a window, and at most one to a sample.
    """
    pieces = []
    for start, stop in stretches:
        bins = _bins(start, stop, window)
        times = bins.mean(axis=1)
        near, real = _neighbours(bins, times, window / 2)
        ends = np.minimum(bins[near, 1], times[:, np.newaxis] + window / 2)
        overlap = ends - np.maximum(bins[near, 0], times[:, np.newaxis] - window / 2)
        share = np.maximum(overlap, 0) / (bins[near, 1] - bins[near, 0])
        pieces.append(_piece(bins, times, near, share * real))
    return _joined(pieces)


def lowpass(stretches: IntArray, period: float, points_per_period: float) -> Smoother:
    """A Hamming-windowed sinc filter, and resampling.

    At the ends of a stretch the filter is cut off and scaled back to unit gain.

    Parameters
    ----------
    stretches : array, shape (n_stretches, 2)
        Unbroken ranges of samples.
    period : float
        That of the frequency of half amplitude, in samples.
    points_per_period : float
        The new rate, in multiples of that frequency.

    Returns
    -------
    Smoother
    """
    return _lowpass(tuple(map(tuple, stretches)), period, points_per_period)


# Each envelope metric, at each place, asks for the same one in turn.
@lru_cache(maxsize=1)
def _lowpass(
    stretches: tuple[tuple[int, ...], ...], period: float, points_per_period: float
) -> Smoother:
    spacing = period / points_per_period
    reach = _LOWPASS_PERIODS * period
    pieces = []
    for start, stop in stretches:
        bins = _bins(start, stop, period / 2)
        count = max(1, round((stop - start) / spacing))
        times = (start + stop) / 2 + spacing * (np.arange(count) - (count - 1) / 2)
        near, real = _neighbours(bins, times, reach)
        delay = bins.mean(axis=1)[near] - times[:, np.newaxis]
        taper = (0.54 + 0.46 * np.cos(np.pi * delay / reach)) * (np.abs(delay) < reach)
        pieces.append(_piece(bins, times, near, np.sinc(2 * delay / period) * taper * real))
    return _joined(pieces)


def _bins(start: int, stop: int, scale: float) -> IntArray:
    width = max(1, int(scale / _BINS_PER_SCALE))
    starts = np.arange(start, stop, width)
    return np.column_stack([starts, np.minimum(starts + width, stop)])


def _neighbours(bins: IntArray, times: FloatArray, reach: float) -> tuple[IntArray, IntArray]:
    """The bins within reach of each time (n_points, n_near), and 1 where they are no filler."""
    first = np.searchsorted(bins[:, 1], times - reach, side="right")
    stop = np.searchsorted(bins[:, 0], times + reach)
    near = first[:, np.newaxis] + np.arange(np.max(stop - first))
    return np.minimum(near, len(bins) - 1), (near < stop[:, np.newaxis]).astype(np.int64)


def _piece(bins: IntArray, times: FloatArray, near: IntArray, taps: FloatArray) -> Smoother:
    """The smoother of one stretch, from the weight on each sample of the bins near each point."""
    taps = taps / np.sum(taps * (bins[near, 1] - bins[near, 0]), axis=1, keepdims=True)
    points, columns = np.nonzero(taps)
    weights = sparse.csr_array(
        (taps[points, columns], (points, near[points, columns])), shape=(len(times), len(bins))
    )
    return Smoother(bins, weights, times)


def _joined(pieces: list[Smoother]) -> Smoother:
    return Smoother(
        np.concatenate([piece.bins for piece in pieces]),
        sparse.block_diag([piece.weights for piece in pieces], format="csr"),
        np.concatenate([piece.times for piece in pieces]),
    )
