"""Testing links against surrogates in which one signal of the pair is cut and its halves swapped.

Swapping the halves at sample ``c`` turns ``y(t)`` into ``y((t + c) mod n)``. Both metrics are sums
of products of one signal with the other, so all the surrogates of a link lie on one
cross-correlation.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import fft

from megrel_bids.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from megrel_bids.signals.argument_checks import check_choice

SURROGATE_METRICS = ("iplv", "lcaec")
# Cuts stay within this share of the data from the middle, so that no shift comes near zero.
LARGEST_REACH = 1 / 8

# In uncoupled data, the pairs that lie this share of the data apart are tested. Neither they nor
# their surrogates then come near their true alignment.
_APART = (0.1, 0.3)
_ROWS_AT_ONCE = 10


@dataclass(frozen=True, eq=False)
class SurrogateTest:
    """A one-sided test of each link, with the false discovery rate controlled in each graph.

    Attributes
    ----------
    cuts : array, shape (n_surrogates,)
        The samples at which the later node of each pair is cut, in random order.
    fdr : float
    plus_one : bool
        Whether p is ``(b + 1) / (n + 1)``, or else ``b / n``, when ``b`` of ``n`` surrogates reach
        the observed value.
    """

    cuts: IntArray
    fdr: float = 0.01
    plus_one: bool = False

    def passed(self, counts: IntArray) -> BoolArray:
        """Which of one graph's links pass the rule of Benjamini and Hochberg (1995).

        Parameters
        ----------
        counts : array, shape (n_links,)
            Each link's ``b``: how many surrogates reach its observed value.

        Returns
        -------
        bool array, shape (n_links,)
        """
        needed = self.links_needed(len(counts))
        so_far = np.cumsum(np.bincount(counts, minlength=len(needed)))[: len(needed)]
        return counts <= np.flatnonzero(so_far >= needed).max(initial=-1)

    def links_needed(self, n_links: int) -> IntArray:
        """The same rule in whole numbers, which compiled loops can apply to every window.

        Parameters
        ----------
        n_links : int
            The number of tests.

        Returns
        -------
        1-D array
            For each ``b`` from 0 that can pass at all: how many links must have that ``b`` or a
            lower.
        """
        n = len(self.cuts)
        p = (np.arange(n + 1) + self.plus_one) / (n + self.plus_one)
        needed = np.ceil(p * n_links / (self.fdr * (1 + 1e-12))).astype(np.int64)
        return needed[needed <= n_links]


def draw_cuts(n_samples: int, reach: float, count: int, seed: int) -> IntArray:
    """Different cuts near the middle of the data.

    Parameters
    ----------
    n_samples : int
    reach : float
        The greatest distance from the middle, in samples. `LARGEST_REACH` limits it.
    count, seed : int

    Returns
    -------
    1-D array
        `count` samples in random order, or all that are within reach.
    """
    half = int(min(reach, LARGEST_REACH * n_samples))
    offsets = np.random.default_rng(seed).permutation(2 * half + 1)[:count]
    return n_samples // 2 - half + offsets


def live_pairs(analytic: ComplexArray) -> BoolArray:
    """The pairs of nodes of which neither is all zero or holds a NaN.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)

    Returns
    -------
    bool array, shape (n_nodes, n_nodes)
        False on the diagonal and below it.
    """
    live = np.abs(analytic).sum(axis=1) > 0
    return np.triu(np.outer(live, live), 1)


def uncoupled(analytic: ComplexArray, seed: int) -> tuple[ComplexArray, BoolArray]:
    """The signals, each turned in time by an offset of its own.

    Each signal keeps its spectrum and the slow course of its envelope, which decide how many of
    the surrogates are independent, and so how many links pass by chance.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    seed : int

    Returns
    -------
    turned : complex array, shape (n_nodes, n_samples)
    pairs : bool array, shape (n_nodes, n_nodes)
        The `live_pairs` that may be tested, since no surrogate brings them back into line.
    """
    n_nodes, n_samples = analytic.shape
    turns = np.random.default_rng(seed).permutation(n_nodes) / n_nodes
    turned = [np.roll(row, int(n_samples * at)) for row, at in zip(analytic, turns, strict=True)]
    apart = np.abs(np.subtract.outer(turns, turns))
    apart = np.minimum(apart, 1 - apart)
    return np.array(turned), live_pairs(analytic) & (apart >= _APART[0]) & (apart <= _APART[1])


def normalised(analytic: ComplexArray) -> ComplexArray:
    """Each node over its mean envelope.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)

    Returns
    -------
    complex array, shape (n_nodes, n_samples)
        Zeros for a node that is all zero or holds a NaN.
    """
    size = np.abs(analytic).mean(axis=1, keepdims=True)
    return np.divide(analytic, size, out=np.zeros(analytic.shape, complex), where=size > 0)


def carriers(analytic: ComplexArray, metric: str) -> FloatArray:
    """What a surrogate shifts.

    A shifted signal shares no leakage with its partner, so its envelope needs no correction.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
        From `normalised`.
    metric : {"iplv", "lcaec"}

    Returns
    -------
    array, shape (n_nodes, n_parts, n_samples)
        In single precision. For ``iplv`` the two parts of the unit phasors, real and imaginary. For
        ``lcaec`` one part, the centred envelope.
    """
    check_choice("metric with surrogates", metric, SURROGATE_METRICS)
    modulus = np.abs(analytic)
    if metric == "lcaec":
        return (modulus - modulus.mean(axis=1, keepdims=True))[:, np.newaxis].astype(np.float32)
    modulus[modulus == 0] = np.inf
    return np.stack([analytic.real / modulus, analytic.imag / modulus], axis=1, dtype=np.float32)


@njit(cache=True)
def probes(carried: FloatArray) -> FloatArray:
    """What multiplies the other node's `carriers`.

    For ``iplv`` the sum of the products is the metric but for its sign. For ``lcaec`` it has yet
    to be divided by the norm of the other's centred envelope.

    Parameters
    ----------
    carried : array, shape (n_nodes, n_parts, n_samples)
        The `carriers` in a window.

    Returns
    -------
    array, shape (n_nodes, n_parts, n_samples)
    """
    n_nodes, n_parts, n_samples = carried.shape
    result = np.zeros((n_nodes, n_parts, n_samples), np.float32)
    for node in range(n_nodes):
        if n_parts == 2:
            for t in range(n_samples):
                result[node, 0, t] = carried[node, 1, t] / n_samples
                result[node, 1, t] = -carried[node, 0, t] / n_samples
        else:
            centred = carried[node, 0].astype(np.float64)
            centred -= centred.mean()
            norm = np.sqrt(np.sum(centred * centred))
            if norm > 0:
                result[node, 0] = centred / norm
    return result


def surrogate_counts(
    analytic: ComplexArray, metric: str, observed: FloatArray, cuts: IntArray
) -> IntArray:
    """How many surrogates of the whole signals reach each link's observed value.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
    metric : {"iplv", "lcaec"}
    observed : array, shape (n_nodes, n_nodes)
    cuts : array, shape (n_surrogates,)
        From `draw_cuts`.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        0 on the diagonal and below it.
    """
    carried = carriers(normalised(analytic), metric)
    fixed = probes(carried)
    if metric == "lcaec":
        carried = fixed
    own, other, length = _block_spectra(fixed, carried, cuts)
    counts = np.zeros(observed.shape, np.int64)
    for first in range(0, len(carried), _ROWS_AT_ONCE):
        block = np.s_[first : first + _ROWS_AT_ONCE, first:]
        cross = own[:, block[0]] @ other[:, :, first:]
        values = fft.irfft(cross, length, axis=0)[cuts - cuts.min()]
        counts[block] = np.sum(
            (np.abs(values) if metric == "iplv" else values) >= observed[block], 0
        )
    return np.triu(counts, 1)


def _block_spectra(
    fixed: FloatArray, shifted: FloatArray, cuts: IntArray
) -> tuple[ComplexArray, ComplexArray, int]:
    """Spectra (bins, nodes, blocks) and (bins, blocks, nodes), and the length of the transform.

    The lags span a small part of the data. So time is cut into blocks, whose cross-spectra a
    matrix product sums, and each link needs only one short inverse transform.
    """
    n_nodes, _, n_samples = fixed.shape
    span = int(np.ptp(cuts))
    length = fft.next_fast_len(2 * span + 2, real=True)
    starts = np.arange(0, n_samples, length - span)
    padded = np.pad(fixed, ((0, 0), (0, 0), (0, -n_samples % (length - span))))
    own = fft.rfft(padded.reshape(n_nodes, -1, length - span), length)
    columns = (starts[:, np.newaxis] + cuts.min() + np.arange(length)) % n_samples
    other = fft.rfft(shifted[:, :, columns].reshape(n_nodes, -1, length))
    return own.conj().transpose(2, 0, 1).copy(), other.transpose(2, 1, 0).copy(), length
