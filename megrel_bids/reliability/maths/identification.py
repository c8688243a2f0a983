"""How well whole maps tell participants apart."""

from itertools import permutations

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.maths.whole_maps import Maps

# Matrix products can give identical maps similarities that differ in the last digits.
_TIE = 1e-12


def accuracy(maps: Maps) -> tuple[float, float]:
    """How often the best-correlated map of another repeat is the participant's own.

    This is Finn et al.'s (2015) identification, over ordered pairs of repeats. Maps that tie for
    the best share the hit.

    Parameters
    ----------
    maps : Maps
        At least one participant must have two.

    Returns
    -------
    accuracy, chance : float
        The share of hits, and the share that guessing gives. NaN if a map is flat.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = np.asarray(np.corrcoef(maps.values))
    if np.isnan(correlation).any():
        return np.nan, np.nan
    hits, chances = [], []
    for first, second in permutations(np.unique(maps.repeat), 2):
        probes, gallery = maps.repeat == first, maps.repeat == second
        own = maps.participant[probes, None] == maps.participant[gallery]
        scores = correlation[np.ix_(probes, gallery)]
        best = scores >= scores.max(axis=1, keepdims=True) - _TIE
        hits.append((best / best.sum(axis=1, keepdims=True))[own])
        chances.append(np.full(own.sum(), 1 / gallery.sum()))
    return float(np.concatenate(hits).mean()), float(np.concatenate(chances).mean())


def discriminability(maps: Maps) -> float:
    """How often a participant's other repeat is nearer than another participant's recording.

    This is the statistic of Bridgeford et al. (2021). Distances are Euclidean, and a tie counts
    half.

    Parameters
    ----------
    maps : Maps
        Of two or more participants, at least one of whom has two.

    Returns
    -------
    float
        From 0 to 1. Chance is 0.5.
    """
    centred = _centred(maps.values)
    products = centred @ centred.T
    lengths = np.diag(products)
    distances = lengths[:, None] + lengths - 2 * products
    tie = _TIE * distances.max()
    same = maps.participant[:, None] == maps.participant
    shares = []
    for one, other in zip(*np.nonzero(same & ~np.eye(len(same), dtype=bool)), strict=True):
        lead = distances[one, ~same[one]] - distances[one, other]
        shares.append((np.count_nonzero(lead > tie) + np.count_nonzero(lead >= -tie)) / len(lead))
    return float(np.mean(shares) / 2)


def i2c2(maps: Maps) -> float:
    """The image intraclass correlation (Shou et al., 2013).

    It is one minus the variance within participants over the total, each summed over features.

    Parameters
    ----------
    maps : Maps
        At least one participant must have two.

    Returns
    -------
    float
        At most 1. NaN if all maps are equal.
    """
    centred = _centred(maps.values)
    owners = np.unique(maps.participant)
    within = 0.0
    for owner in owners:
        own = centred[maps.participant == owner]
        within += np.sum((own - own.mean(axis=0)) ** 2)
    total = np.sum(centred**2) / (len(centred) - 1)
    return float(1 - within / (len(centred) - len(owners)) / total) if total else np.nan


def _centred(values: FloatArray) -> FloatArray:
    """Less the mean map, and scaled to 1. Taking one map off first makes equal maps exactly 0."""
    centred = values - values[0]
    centred -= centred.mean(axis=0)
    return centred / (np.abs(centred).max() or 1.0)
