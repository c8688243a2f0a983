"""Multidimensional scaling: points in a plane whose distances come near to given ones."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from megrel_bids.arrays import FloatArray


def plane_scaling(distances: FloatArray) -> tuple[FloatArray, float]:
    """Metric multidimensional scaling into two dimensions.

    Majorisation starts from the classical solution, so nothing is random.

    Parameters
    ----------
    distances : array, shape (n, n)
        Symmetric, with no NaN.

    Returns
    -------
    points : array, shape (n, 2)
        In the unit of the distances.
    stress : float
        ``√(Σ(d̂ − d)² / Σd²)``, with ``d̂`` the distances between the points.
    """
    from sklearn.manifold import smacof

    if not distances.any():
        return np.zeros((len(distances), 2)), 0.0
    size = distances.max()
    squares = (distances / size) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    start = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    points = size * smacof(distances / size, init=start, n_init=1, max_iter=1000, eps=1e-9)[0]
    # An eigenvector's sign is arbitrary.
    points *= np.where(points[np.abs(points).argmax(axis=0), [0, 1]] < 0, -1, 1)
    wanted = squareform(distances, checks=False)
    return points, float(np.linalg.norm(pdist(points) - wanted) / np.linalg.norm(wanted))
