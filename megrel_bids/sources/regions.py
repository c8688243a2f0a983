"""Regions as sets of sources, and one signal or value for each."""

from dataclasses import dataclass, field

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray

_BLOCK = 1024


@dataclass(frozen=True)
class Regions:
    """An atlas on a source space.

    Attributes
    ----------
    names : tuple of str
    members : tuple of arrays
        Each region's sources. A region may be empty, and spheres may overlap.
    centroids : array, shape (n_regions,)
        The source with the least squared distance to the region's others; -1 if there is none.
    centres : array, shape (n_regions, 3)
        In MNI mm, for figures. Empty regions have one too.
    networks : dict
        The network of each region for which the atlas's table has one.
    """

    names: tuple[str, ...]
    members: tuple[IntArray, ...]
    centroids: IntArray
    centres: FloatArray
    networks: dict[str, str] = field(default_factory=dict)


def region_weights(
    weights: FloatArray, covariance: FloatArray, regions: Regions, signal: str
) -> FloatArray:
    """The spatial filter of each region.

    Parameters
    ----------
    weights : array, shape (n_sources, n_channels)
    covariance : array, shape (n_channels, n_channels)
        Of the data whose correlations choose or weight the sources.
    signal : {"best_source", "centroid", "functional_centroid"}
        The source with the highest mean absolute correlation with the others (Garcés et al., 2016);
        the most central one; or all of them, with their signs aligned, each weighted by its summed
        correlation with the others (after Dimitriadis et al., 2018).

    Returns
    -------
    array, shape (n_regions, n_channels)
        A row of NaN for a region with no source.
    """
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(0))
    result = np.full((len(regions.names), weights.shape[1]), np.nan)
    for row, members in enumerate(regions.members):
        if not len(members):
            continue
        if signal == "centroid" or len(members) == 1:
            result[row] = weights[regions.centroids[row]]
            continue
        # The inner products of these rows are the correlations in W C Wᵀ.
        factors = weights[members] @ root
        factors /= np.linalg.norm(factors, axis=1, keepdims=True)
        result[row] = _MIXES[signal](factors) @ weights[members]
    return result


def _best_source(factors: FloatArray) -> FloatArray:
    blocks = np.split(factors, range(_BLOCK, len(factors), _BLOCK))
    totals = np.concatenate([np.abs(block @ factors.T).sum(axis=1) for block in blocks])
    mix = np.zeros(len(factors))
    # Two sources always tie, and rounding must not choose between them.
    mix[np.argmax(totals >= totals.max() * (1 - 1e-10))] = 1
    return mix


def _functional_centroid(factors: FloatArray) -> FloatArray:
    leading = np.linalg.svd(factors, full_matrices=False)[0][:, 0]
    signs = np.where(leading * leading[np.abs(leading).argmax()] < 0, -1.0, 1.0)
    strengths = signs * (factors @ (signs @ factors)) - 1
    if np.allclose(strengths, 0):
        return signs / len(signs)
    return signs * strengths / np.abs(strengths).sum()


_MIXES = {"best_source": _best_source, "functional_centroid": _functional_centroid}


def region_means(values: FloatArray, regions: Regions) -> FloatArray:
    """The mean over each region's sources.

    Parameters
    ----------
    values : array, shape (n_sources, ...)

    Returns
    -------
    array, shape (n_regions, ...)
        NaN for a region with no source.
    """
    nothing = np.full(values.shape[1:], np.nan)
    return np.array([values[m].mean(axis=0) if len(m) else nothing for m in regions.members])


def weight_correlation(weights: FloatArray) -> FloatArray:
    """``bwc``: the absolute Pearson correlation of regions' weights (after Garcés et al., 2016).

    Parameters
    ----------
    weights : array, shape (n_regions, n_sensors)
        Over the sensors themselves: a correlation changes with the basis.

    Returns
    -------
    array, shape (n_regions, n_regions)
        From 0 to 1. The diagonal is NaN, as are the links of a region with no weights.
    """
    centred = weights - weights.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    correlation = np.abs(centred @ centred.T).clip(max=1)
    np.fill_diagonal(correlation, np.nan)
    return correlation
