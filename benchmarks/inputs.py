"""Seeded inputs that several cases share."""

import numpy as np

from megrel_bids.arrays import FloatArray

N_NODES = 246


def mixed_noise(n_samples: int) -> FloatArray:
    """Signals (246, n_samples) in tesla that leak into their neighbours, with a lag too."""
    sources = np.random.default_rng(0).standard_normal((N_NODES, n_samples))
    leaked = 0.5 * np.roll(sources, 1, axis=0) + 0.3 * np.roll(sources, (2, 5), axis=(0, 1))
    return 1e-13 * (sources + leaked)


def dense_graph() -> FloatArray:
    """Positive weights (246, 246) that fall with distance, as coupling between regions does."""
    rng = np.random.default_rng(0)
    places = rng.uniform(size=(N_NODES, 3))
    apart = np.linalg.norm(places[:, np.newaxis] - places, axis=-1)
    upper = np.triu(0.7 * np.exp(-3 * apart) + rng.uniform(0.01, 0.2, apart.shape), 1)
    return upper + upper.T


def repeated_features(n_features: int) -> FloatArray:
    """Values (89, 3, n_features) of participants and their repeats, with an ICC of a half."""
    rng = np.random.default_rng(0)
    return rng.standard_normal((89, 1, n_features)) + rng.standard_normal((89, 3, n_features))
