"""The spatial correlation of maps, and of averages of maps, with a mean map.

Every such correlation follows from the inner products of the single maps, so no average is formed.
"""

from dataclasses import dataclass
from itertools import combinations
from math import atanh, comb

import numpy as np
from scipy.optimize import least_squares

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.reliability.maths.rank_tests import paired_permutation

_SATURATED = 0.99


@dataclass(frozen=True)
class MapProducts:
    """Inner products of centred maps, among and between those to be judged and their references.

    Attributes
    ----------
    own : array, shape (n_maps, n_maps)
    cross : array, shape (n_maps, n_references)
    references : array, shape (n_references, n_references)
    """

    own: FloatArray
    cross: FloatArray
    references: FloatArray

    @classmethod
    def of(cls, maps: FloatArray, references: FloatArray) -> "MapProducts":
        """Centre the maps, and take their products.

        Parameters
        ----------
        maps, references : array, shape (n_maps or n_references, n_points)
            Over the same points, with no NaN.

        Returns
        -------
        MapProducts
        """
        maps, references = _centred(maps), _centred(references)
        return cls(maps @ maps.T, maps @ references.T, references @ references.T)

    def correlation(self, maps: FloatArray, references: FloatArray) -> FloatArray:
        """Pearson's r of weighted sums of the maps with weighted sums of the references.

        Parameters
        ----------
        maps, references : array, shape (n_sums, n_maps or n_references)
            The weights. Each row of one goes with the same row of the other.

        Returns
        -------
        array, shape (n_sums,)
            NaN where a sum is flat.
        """
        products = np.sum(maps @ self.cross * references, axis=1)
        own = np.sum(maps @ self.own * maps, axis=1)
        other = np.sum(references @ self.references * references, axis=1)
        norms = np.sqrt(np.maximum(own * other, 0))
        return np.clip(products / np.where(norms > 0, norms, np.nan), -1, 1)


def _centred(maps: FloatArray) -> FloatArray:
    return maps - maps.mean(axis=1, keepdims=True) if maps.shape[1] else maps


def subsets(n: int, size: int, draws: int, seed: int) -> FloatArray:
    """Distinct sets of `size` among `n` things.

    Parameters
    ----------
    n, size : int
    draws : int
        How many sets to draw. If there are no more, or `size` is 1, all are taken.
    seed : int

    Returns
    -------
    array, shape (n_sets, n)
        1 for a set's members, and 0 for the rest.
    """
    if size == 1 or comb(n, size) <= draws:
        chosen = np.array(list(combinations(range(n), size)))
    else:
        random, found = np.random.default_rng([seed, n, size]), dict[bytes, IntArray]()
        while len(found) < draws:
            rows = np.sort(random.random((draws, n)).argsort(axis=1)[:, :size])
            found |= {row.tobytes(): row for row in rows}
        chosen = np.array(list(found.values())[:draws])
    weights = np.zeros((len(chosen), n))
    np.put_along_axis(weights, chosen, 1.0, axis=1)
    return weights


def agreement_beyond_chance(
    maps: FloatArray, twins: FloatArray, permutations: int, seed: int
) -> tuple[float, float, float]:
    """Test whether people's maps agree more than their uncoupled twins do.

    With no coupling, a map and its twin could change places. That only turns the sign of one
    person's term in the difference of the two means, so the test of signs is exact, though the
    pairs are not independent.

    Parameters
    ----------
    maps, twins : array, shape (n_people, n_points)
        With no NaN.
    permutations, seed : int
        As for `swaps`.

    Returns
    -------
    real, null : float
        The mean r between two people's maps, and between their twins.
    p : float
        One-sided. NaN with under three people.
    """
    real, null = (_centred(each) for each in (maps, twins))
    for each in (real, null):
        each /= np.maximum(np.linalg.norm(each, axis=1, keepdims=True), np.finfo(float).tiny)
    both, pairs = real + null, np.triu_indices(len(real), 1)
    terms = np.sum((real - null) * (both.sum(axis=0) - both), axis=1)
    p = paired_permutation(terms, permutations, seed).p
    return float((real @ real.T)[pairs].mean()), float((null @ null.T)[pairs].mean()), p


def agreement_in_all(
    maps: FloatArray, twins: FloatArray, scopes: list[BoolArray], permutations: int, seed: int
) -> tuple[FloatArray, FloatArray, float]:
    """`agreement_beyond_chance` in several parts of the maps.

    Parameters
    ----------
    maps, twins : array, shape (n_people, n_points)
    scopes : list of bool arrays, each of shape (n_points,)
    permutations, seed : int

    Returns
    -------
    real, null : array, shape (n_scopes,)
    p : float
        Of a lead in all of the scopes: the largest of their p.
    """
    found = [agreement_beyond_chance(maps[:, s], twins[:, s], permutations, seed) for s in scopes]
    real, null, p = np.array(found).T
    return real, null, float(p.max())


def fit_sigmoid(x: FloatArray, y: FloatArray) -> dict[str, float]:
    """The least-squares ``y = a·tanh(b·x + c)`` (Wens et al., 2014).

    Parameters
    ----------
    x : array, shape (n,)
        Not constant.
    y : array, shape (n,)
        Correlations, so ``a`` is kept from 0 to 1.

    Returns
    -------
    dict
        ``a``, ``b``, ``c``, ``residual_sd``, and ``saturation``: the x from which the curve is
        within 1% of ``a``, or NaN if it does not rise.
    """
    centre, spread = x.mean(), x.std()
    z = (x - centre) / spread
    fits = [
        least_squares(
            lambda p: p[0] * np.tanh(p[1] * z + p[2]) - y,
            (0.8, slope, offset),
            bounds=([0, -np.inf, -np.inf], [1, np.inf, np.inf]),
        )
        for slope, offset in ((0.3, 0.5), (1.0, 2.0), (-0.3, 0.5))
    ]
    best = min(fits, key=lambda fit: fit.cost)
    b = best.x[1] / spread
    c = best.x[2] - b * centre
    saturation = (atanh(_SATURATED) - c) / b if b > 0 else np.nan
    residual_sd = best.fun.std(ddof=1)
    return {"a": best.x[0], "b": b, "c": c, "residual_sd": residual_sd, "saturation": saturation}


def spread_slope(means: FloatArray, sds: FloatArray) -> float:
    """The least-squares a of ``sd = a·(1 − mean)``.

    Parameters
    ----------
    means, sds : array, shape (n,)
        The means and standard deviations of some sets of correlations.

    Returns
    -------
    float
        NaN with under two sets, or if all means are 1.
    """
    gaps = 1 - means
    return float(sds @ gaps / (gaps @ gaps)) if len(gaps) > 1 and gaps.any() else np.nan


def spread_exponent(sizes: FloatArray, sds: FloatArray) -> float:
    """The k of ``sd ∝ size^−k``, by regression of the logarithms.

    Parameters
    ----------
    sizes : array, shape (n,)
        How many maps were averaged.
    sds : array, shape (n,)
        The standard deviation of the similarity at each size.

    Returns
    -------
    float
        NaN with under two sizes, or unless all `sds` are positive.
    """
    if len(sizes) < 2 or not (sds > 0).all():
        return np.nan
    return float(-np.polyfit(np.log(sizes), np.log(sds), 1)[0])
