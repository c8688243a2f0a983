"""The eigenvalues of windows of many lengths at closely spaced starts, as a search needs them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.features.dynamics.maths import window_sweep_kernels as kernels
from megrel_bids.features.dynamics.maths.surrogates import (
    SurrogateTest,
    carriers,
    live_pairs,
    normalised,
)
from megrel_bids.features.dynamics.maths.window_trees import tree_eigenvalues
from megrel_bids.signals.bands import leakage_slopes

# A piece holds this many links of all its windows, at five bytes each.
_CELLS = 24_000_000
# Running sums in single precision lose digits as they grow.
_MOST_SAMPLES = 1000


@dataclass(frozen=True, eq=False)
class Spectra:
    """The Laplacian eigenvalues of windows, less the zeros, which are most of them.

    Attributes
    ----------
    counts : array, shape (n_windows,)
    values : array
        Window after window, ascending in each.
    """

    counts: IntArray
    values: FloatArray

    @classmethod
    def joined(cls, parts: Sequence["Spectra"]) -> "Spectra":
        """The windows of all parts, one part after another.

        Parameters
        ----------
        parts : sequence of Spectra
            It may be empty.

        Returns
        -------
        Spectra
        """
        return cls(
            np.concatenate([np.zeros(0, np.int32), *(part.counts for part in parts)]),
            np.concatenate([np.zeros(0, np.float32), *(part.values for part in parts)]),
        )


def sweep_windows(
    analytic: ComplexArray,
    metric: str,
    lengths: Sequence[int],
    starts: Sequence[IntArray],
    test: SurrogateTest | None,
) -> list[Spectra]:
    """The eigenvalues that `window_graphs` finds, for many lengths at once.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    metric : {"iplv", "lcaec"}
    lengths : sequence of int
        In samples.
    starts : sequence of 1-D arrays
        For each length, the first samples of its windows, ascending.
    test : SurrogateTest or None
        With None, every link passes.

    Returns
    -------
    list of Spectra
        One for each length.
    """
    sweep, every = _Sweep(analytic, metric, test, max(lengths)), np.sort(np.concatenate(starts))
    parts: list[list[Spectra]] = [[] for _ in lengths]
    most, done = max(1, _CELLS // max(1, len(sweep.links))), 0
    while done < len(every):
        first = every[done]
        last = min(every[min(done + most, len(every)) - 1], first + _MOST_SAMPLES)
        chosen = [own[slice(*np.searchsorted(own, [first, last + 1]))] for own in starts]
        sizes = list(map(len, chosen))
        begins = np.concatenate(chosen) - first
        bounds = np.column_stack([begins, begins + np.repeat(lengths, sizes)])
        counts, values = sweep.piece(first, bounds)
        edges = np.r_[0, np.cumsum(sizes)]
        cuts = np.r_[0, np.cumsum(counts)][edges]
        for i, part in enumerate(parts):
            part.append(Spectra(counts[edges[i] : edges[i + 1]], values[cuts[i] : cuts[i + 1]]))
        done += len(begins)
    return list(map(Spectra.joined, parts))


class _Sweep:
    def __init__(
        self, analytic: ComplexArray, metric: str, test: SurrogateTest | None, longest: int
    ) -> None:
        self._signals, self._test = normalised(analytic), test
        self._slopes = leakage_slopes(self._signals, self._signals) if metric == "lcaec" else None
        beyond = ((0, 0), (0, 0), (0, _MOST_SAMPLES + longest))
        self._carried = np.pad(carriers(self._signals, metric), beyond, mode="wrap")
        self.links = np.argwhere(live_pairs(analytic).T)[:, ::-1].copy()

    def piece(self, first: int, bounds: IntArray) -> tuple[IntArray, FloatArray]:
        """As `tree_eigenvalues`, of the windows (n, 2) that are counted from sample `first`."""
        samples, links = slice(first, first + bounds.max()), self.links
        piece = self._carried[:, :, samples].copy()
        observed = np.empty((len(links), len(bounds)), np.float32)
        # Unsigned indices spare the compiled loops a test for negative ones.
        order = np.argsort(bounds[:, 0], kind="stable")
        bounds = bounds[order].astype(np.uint32)
        if self._slopes is None:
            moments = np.zeros((len(piece), 0, 2))
            kernels.observe_iplv(piece, links, bounds, observed)
        else:
            # An envelope hardly varies within a cycle, so its sums need double precision.
            piece, signals = piece.astype(np.float64), self._signals[:, samples].copy()
            moments = kernels.window_moments(piece[:, 0], bounds)
            kernels.observe_lcaec(signals, piece, self._slopes, moments, links, bounds, observed)
        if self._test:
            counts, limits = self._count(self._test, first, piece, bounds, moments, observed)
            kept = np.flatnonzero(counts < (limits + 1).astype(counts.dtype))
        else:
            kept = np.arange(observed.size)
        kept = kept[observed.ravel()[kept] > 0]
        link, window = np.divmod(kept, len(bounds))
        by_window = np.argsort(order[window], kind="stable")
        return tree_eigenvalues(
            len(piece),
            np.bincount(order[window], minlength=len(bounds)),
            links[link[by_window]],
            observed.ravel()[kept[by_window]],
        )

    def _count(
        self,
        test: SurrogateTest,
        first: int,
        piece: FloatArray,
        bounds: IntArray,
        moments: FloatArray,
        observed: FloatArray,
    ) -> tuple[IntArray, IntArray]:
        """The surrogates that reach each link, and the most that pass in each window.

        A count can only grow, and the limit only fall. So after the first block, a link is tried
        only until it exceeds the limit that this block gave.
        """
        needed = test.links_needed(len(self.links))
        counts = np.zeros(observed.shape, np.min_scalar_type(len(needed) + kernels.BLOCK))
        limits = np.zeros(len(bounds), np.int32)
        starts = (first + test.cuts) % self._signals.shape[1]
        for own in np.split(starts, [kernels.BLOCK]):
            kernels.count_surrogates(
                piece, self._carried, own, self.links, bounds, moments, observed, limits, counts
            )
            limits = kernels.count_limits(counts, needed)
        return counts, limits
