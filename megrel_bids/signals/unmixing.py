"""FastICA (Hyvärinen, 1999) with the log-cosh contrast, on whitened signals.

Brain rhythms and noise are nearly Gaussian, so a full decomposition never settles, and libraries
spend all their iterations on it. The artefacts separate in a few.
"""

import numpy as np

from megrel_bids.arrays import FloatArray

_STEPS = 60
_TOLERANCE = 1e-10


def search(white: FloatArray, seed: int) -> FloatArray:
    """Turn whitened signals towards their independent components, for at most 60 steps.

    Parameters
    ----------
    white : array, shape (n_signals, n_samples)
        Uncorrelated, of zero mean and unit variance.
    seed : int
        Of the first rotation.

    Returns
    -------
    array, shape (n_signals, n_signals)
        Orthonormal. The rows of its product with `white` include the clearly non-Gaussian sources,
        in no order.
    """
    rows = _orthonormal(np.random.default_rng(seed).standard_normal((len(white), len(white))))
    white, n_samples = white.astype(np.float32), white.shape[1]
    for _ in range(_STEPS):
        squashed = np.tanh(rows.astype(white.dtype) @ white)
        slopes = 1 - np.einsum("ij,ij->i", squashed, squashed) / n_samples
        previous = rows
        rows = _orthonormal(squashed @ white.T / n_samples - slopes[:, None] * rows)
        if abs(np.sum(rows * previous, axis=1)).min() > 1 - _TOLERANCE:
            break
    return rows


def _orthonormal(rows: FloatArray) -> FloatArray:
    left, _, right = np.linalg.svd(rows, full_matrices=False)
    return left @ right
