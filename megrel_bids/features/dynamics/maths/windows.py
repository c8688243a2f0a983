"""Graphs in sliding windows: coupling, the surrogate test, spanning trees and eigenvalues."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from megrel_bids.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from megrel_bids.features.dynamics.maths import window_kernels as kernels
from megrel_bids.features.dynamics.maths.surrogates import (
    SurrogateTest,
    carriers,
    live_pairs,
    normalised,
    probes,
    surrogate_counts,
)
from megrel_bids.features.graphs.maths.global_measures import laplacian
from megrel_bids.features.graphs.maths.thresholds import cost_efficient_trees
from megrel_bids.signals.bands import leakage_slopes

# After this many surrogates, all but a few links in a hundred have already failed.
_FIRST_SURROGATES = 40


@dataclass(frozen=True, eq=False)
class WindowGraphs:
    """The sparse graph of each window.

    Attributes
    ----------
    eigenvalues : array, shape (n_windows, n_nodes)
        Of the Laplacian, ascending. A missing node counts as one with no link.
    link_counts : array, shape (n_windows,)
    links, weights : arrays, shapes (n_links, 2) and (n_links,)
        The two nodes and the weight of each link, window after window.
    kept : float
        The mean share of the links that passed the test, before the trees were taken.
    """

    eigenvalues: FloatArray
    link_counts: IntArray
    links: IntArray
    weights: FloatArray
    kept: float


def lay_windows(stretches: IntArray, length: int, step: float) -> tuple[IntArray, IntArray]:
    """Sliding windows, of which none leaves its stretch.

    Parameters
    ----------
    stretches : array, shape (n_stretches, 2)
        Unbroken ranges of samples.
    length : int
        In samples.
    step : float
        In samples; under 1 counts as 1. Each start is rounded by itself.

    Returns
    -------
    starts, stretch : array, shape (n_windows,)
        The first sample of each window, and its row of `stretches`.
    """
    step = max(step, 1.0)
    starts = [
        start + np.round(np.arange(0, stop - start - length + 0.5, step)).astype(np.int64)
        for start, stop in stretches
    ]
    return np.concatenate(starts), np.repeat(np.arange(len(starts)), list(map(len, starts)))


class WindowCoupling:
    """``iplv`` or ``lcaec`` in windows of `length` samples.

    Envelopes are not smoothed, and no logarithm is taken: a window of a few cycles would not
    hold one period of a smoothed envelope. Leakage does not change from window to window, so one
    regression coefficient serves each pair throughout.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    metric : {"iplv", "lcaec"}
    length : int
        Of a window, in samples.
    """

    def __init__(self, analytic: ComplexArray, metric: str, length: int) -> None:
        self.length = length
        signals = normalised(analytic)
        self.carried = carriers(signals, metric)
        self._slopes = None
        if metric == "lcaec":
            self._slopes = leakage_slopes(signals, signals)
            self._parts = np.stack([signals.real.T, signals.imag.T], axis=1).copy()

    def at(self, start: int) -> tuple[FloatArray, FloatArray]:
        """The coupling in one window.

        Parameters
        ----------
        start : int
            Its first sample.

        Returns
        -------
        observed : array, shape (n_nodes, n_nodes)
        fixed : array, shape (n_nodes, n_parts, length)
            The window's `probes`.
        """
        window = slice(start, start + self.length)
        piece = self.carried[:, :, window].copy()
        fixed = probes(piece)
        if self._slopes is None:
            return np.abs(fixed.reshape(len(piece), -1) @ piece.reshape(len(piece), -1).T), fixed
        directed = kernels.corrected_correlations(self._parts[window], self._slopes, fixed[:, 0])
        return ((directed + directed.T) / 2).astype(np.float32), fixed


class WindowTest:
    """The surrogate test of some pairs in any window.

    A count after the first surrogates can only grow. So a link that fails on that count fails
    for good, and only the others get the rest: the result is that of running them all.

    Parameters
    ----------
    coupling : WindowCoupling
    test : SurrogateTest
    pairs : bool array, shape (n_nodes, n_nodes)
        The family of tests, in the upper triangle.
    """

    def __init__(self, coupling: WindowCoupling, test: SurrogateTest, pairs: BoolArray) -> None:
        self._test, self._links, self._pairs = test, np.argwhere(pairs), np.flatnonzero(pairs)
        self._lowest, self._n_samples = int(test.cuts.min()), coupling.carried.shape[2]
        self._drawn = np.bincount(test.cuts - self._lowest).astype(np.int32)
        beyond = len(self._drawn) + coupling.length
        self._by_node = np.pad(coupling.carried, ((0, 0), (0, 0), (0, beyond)), mode="wrap")
        self._by_time = self._by_node.transpose(2, 1, 0).copy()
        self._scales = _inverse_norms(self._by_node[:, 0], coupling.length)
        self._scales_by_time = self._scales.T.copy()

    def passed(self, start: int, observed: FloatArray, fixed: FloatArray) -> IntArray:
        """The links that pass in one window.

        Parameters
        ----------
        start : int
            Its first sample.
        observed, fixed : array
            What `WindowCoupling.at` returns for `start`.

        Returns
        -------
        array, shape (n_passed, 2)
            The two nodes of each link.
        """
        test = self._test
        starts = (start + test.cuts[:_FIRST_SURROGATES]) % self._n_samples
        counts = kernels.count_for_all(
            fixed, self._by_time, self._scales_by_time, starts, observed
        ).ravel()[self._pairs]
        hopeful = test.passed(counts)
        first = (start + self._lowest) % self._n_samples
        counts[hopeful] = kernels.count_for_links(
            fixed, self._by_node, self._scales, self._drawn, self._links[hopeful], observed, first
        )
        return self._links[test.passed(counts)]


def _inverse_norms(values: FloatArray, length: int) -> FloatArray:
    """One over the norm, after centring, of the window that starts at each sample; 0 if flat."""
    result = np.zeros(values.shape, np.float32)
    for row, out in zip(values.astype(np.float64), result, strict=True):
        mean, square = uniform_filter1d([row, row * row], length, origin=-(length // 2))
        variance = square - mean * mean
        varies = variance > kernels.FLAT**2
        out[varies] = 1 / np.sqrt(length * variance[varies])
    return result


def significant_links(
    analytic: ComplexArray, metric: str, test: SurrogateTest, pairs: BoolArray
) -> BoolArray:
    """Which pairs pass the test when all samples are one window.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    metric : {"iplv", "lcaec"}
    test : SurrogateTest
    pairs : bool array, shape (n_nodes, n_nodes)
        The family of tests, in the upper triangle.

    Returns
    -------
    bool array, shape (n_nodes, n_nodes)
        Symmetric.
    """
    observed, _ = WindowCoupling(analytic, metric, analytic.shape[1]).at(0)
    passed = np.zeros_like(pairs)
    passed[pairs] = test.passed(surrogate_counts(analytic, metric, observed, test.cuts)[pairs])
    return passed | passed.T


def share_kept(
    coupling: WindowCoupling, starts: IntArray, test: SurrogateTest, pairs: BoolArray
) -> float:
    """The mean share of the pairs that pass the test in some windows.

    Parameters
    ----------
    coupling : WindowCoupling
    starts : array, shape (n_windows,)
        The first sample of each window.
    test : SurrogateTest
    pairs : bool array, shape (n_nodes, n_nodes)
        The family of tests, in the upper triangle.

    Returns
    -------
    float
        NaN with no pair.
    """
    tester = WindowTest(coupling, test, pairs)
    counts = [len(tester.passed(start, *coupling.at(start))) for start in starts]
    return float(np.mean(counts) / pairs.sum()) if pairs.any() else np.nan


def window_graphs(
    analytic: ComplexArray, metric: str, length: int, starts: IntArray, test: SurrogateTest | None
) -> WindowGraphs:
    """In each window, the best trees of the links that pass (Dimitriadis et al., 2018).

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    metric : {"iplv", "lcaec"}
    length : int
        Of a window, in samples.
    starts : array, shape (n_windows,)
        The first sample of each window; at least one.
    test : SurrogateTest or None
        With None, every link passes.

    Returns
    -------
    WindowGraphs
    """
    coupling, pairs = WindowCoupling(analytic, metric, length), live_pairs(analytic)
    tester = WindowTest(coupling, test, pairs) if test else None
    eigenvalues = np.zeros((len(starts), len(analytic)), np.float32)
    links, weights, n_passed, every_link = [], [], 0, np.argwhere(pairs)
    for window, start in enumerate(starts):
        observed, fixed = coupling.at(start)
        passed = tester.passed(start, observed, fixed) if tester else every_link
        n_passed += len(passed)
        nodes, graph = _best_trees(passed, observed[passed[:, 0], passed[:, 1]])
        if len(nodes):
            eigenvalues[window, -len(nodes) :] = _laplacian_eigenvalues(graph)
        ends = np.nonzero(np.triu(graph))
        links.append(nodes[np.column_stack(ends)].astype(np.uint16))
        weights.append(graph[ends].astype(np.float32))
    kept = n_passed / len(starts) / len(every_link) if len(every_link) else np.nan
    counts = np.array(list(map(len, links)), np.int32)
    return WindowGraphs(eigenvalues, counts, np.concatenate(links), np.concatenate(weights), kept)


def _best_trees(links: IntArray, weights: FloatArray) -> tuple[IntArray, FloatArray]:
    """The nodes that have a link, and `cost_efficient_trees` among them.

    The others change neither the ratio of two efficiencies nor any eigenvalue but the zeros.
    """
    nodes, ends = np.unique(links, return_inverse=True)
    graph = np.zeros((len(nodes), len(nodes)))
    if not len(nodes):
        return nodes, graph
    graph[tuple(ends.reshape(-1, 2).T)] = weights
    return nodes, cost_efficient_trees(graph + graph.T)


def _laplacian_eigenvalues(graph: FloatArray) -> FloatArray:
    values = np.linalg.eigvalsh(laplacian(graph))
    return np.where(values > len(graph) * np.finfo(float).eps * values[-1], values, 0.0)
