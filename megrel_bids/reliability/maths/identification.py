"""How well whole maps tell participants apart."""

from itertools import combinations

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
    units, owners = [], []
    for repeat in np.unique(maps.repeat):
        own = maps.values[maps.repeat == repeat].astype(np.float64, copy=False)
        own -= own.mean(axis=1, keepdims=True)
        lengths = np.sqrt(np.einsum("mf,mf->m", own, own))
        if not (lengths > 0).all():
            return np.nan, np.nan
        own /= lengths[:, None]
        units.append(own)
        owners.append(maps.participant[maps.repeat == repeat])
    hits, chances = [], []
    for first, second in combinations(range(len(units)), 2):
        correlation, same = units[first] @ units[second].T, owners[first][:, None] == owners[second]
        for scores, is_own in ((correlation, same), (correlation.T, same.T)):
            best = scores >= scores.max(axis=1, keepdims=True) - _TIE
            hits.append(best[is_own] / best.sum(axis=1)[np.nonzero(is_own)[0]])
            chances.append(np.full(len(hits[-1]), 1 / scores.shape[1]))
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
    distances = centred @ centred.T
    lengths = np.diag(distances).copy()
    distances *= -2
    distances += lengths[:, None] + lengths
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
    total = np.einsum("mf,mf->", centred, centred) / (len(centred) - 1)
    return float(1 - within / (len(centred) - len(owners)) / total) if total else np.nan


def _centred(values: FloatArray) -> FloatArray:
    """Less the mean map, and scaled to 1. Taking one map off first makes equal maps exactly 0."""
    centred = values - values[0]
    centred -= centred.mean(axis=0)
    centred /= max(centred.max(), -centred.min()) or 1.0
    return centred
