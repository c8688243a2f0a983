"""The mean ICC that a set of features would have with other lengths and numbers of visits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaincinv

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.reliability.maths.anova import feature_blocks, mean_squares, usable_values

_SPLITS, _QUANTILES = 20, 400
_FEWEST_PEOPLE = 6
_UNEVENNESS_LIMITS = (1e-4, 0.9)


def unevenness(values: FloatArray, sets: IntArray, seed: int) -> FloatArray:
    """The variance of the true ICCs within each set, as a share of the most that it could be.

    Measured ICCs scatter mostly by chance. Those from two halves of the people share only the
    true part, so their covariance over the features is its variance.

    Parameters
    ----------
    values : array, shape (participants, repeats, features)
        NaN is missing.
    sets : array, shape (features,)
        The set of each feature, counted from 0.
    seed : int

    Returns
    -------
    array, shape (sets,)
        0 if all are equally reliable, or with under six people; near 1 if each is all or nothing.
    """
    people, n_sets = np.flatnonzero(usable_values(values, "1,1").any(axis=(1, 2))), sets.max() + 1
    if len(people) < _FEWEST_PEOPLE:
        return np.zeros(n_sets)
    random, weights = np.random.default_rng(seed), np.zeros((2, _SPLITS, len(values)))
    for split in range(_SPLITS):
        weights[np.arange(len(people)) % 2, split, random.permutation(people)] = 1
    sums = np.zeros((4, _SPLITS, n_sets))
    for block in feature_blocks(values, 2 * _SPLITS):
        squares = mean_squares(values[..., block], "1,1", weights.reshape(2 * _SPLITS, -1))
        pairs = squares.icc().reshape(2, _SPLITS, -1)
        known = ~np.isnan(pairs).any(axis=0)
        one, other = np.where(known, pairs, 0.0)
        sums += np.array([known, one, other, one * other]) @ (
            sets[block, None] == np.arange(n_sets)
        )
    one, other, product = sums[1:] / np.maximum(sums[0], 1)
    mean = np.clip((one + other).mean(axis=0) / 2, 0.01, 0.99)
    return np.clip((product - one * other).mean(axis=0) / (mean * (1 - mean)), 0, 1)


@dataclass(frozen=True)
class Prediction:
    """``person / (person + (visit + noise / length) / visits)``, averaged over a set's features.

    This is Spearman–Brown's formula on two levels. The features' own shares are taken to follow a
    beta distribution: where a few links hold all the reliability, the mean rises far more slowly.

    Attributes
    ----------
    person : array, shape (3, sets)
        The person's mean share of the variance of one recording: its estimate and its interval.
    noise : array, shape (3, sets)
        The same for the noise's share of the rest.
    unevenness : array, shape (sets,)
    """

    person: FloatArray
    noise: FloatArray
    unevenness: FloatArray

    @cached_property
    def _shares(self) -> FloatArray:
        size = 1 / np.clip(self.unevenness, *_UNEVENNESS_LIMITS) - 1
        mean, levels = self.person.clip(1e-9, 1 - 1e-9), (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        return betaincinv(mean * size, (1 - mean) * size, levels[:, None, None])

    def icc(self, length: float, visits: int = 1) -> FloatArray:
        """The estimate, and its least and greatest value over the intervals of both shares.

        Parameters
        ----------
        length : float
            Of the new recordings, as a multiple of the measured ones. ``inf`` gives the ceiling.
        visits : int
            How many are averaged, with one recording in each.

        Returns
        -------
        array, shape (3, sets)
        """
        person = self._shares[:, :, None]
        rest = (1 - person) * (1 - self.noise + self.noise / length) / visits
        iccs = (person / np.where(person > 0, person + rest, 1.0)).mean(axis=0)
        return np.array([iccs[0, 0], iccs[1].min(axis=0), iccs[2].max(axis=0)])
