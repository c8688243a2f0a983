"""The data as a few signals and the matrices that tie them to the sensors, and their rank."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.timeline import Timeline

# Eigenvalues end where they fall under the floor, or drop by the cliff to under the low level.
_FLOOR, _CLIFF, _LOW_LEVEL = 1e-14, 1e-3, 1e-9
# Past the few strong patterns of a room, a measurement's eigenvalues never drop this much at once.
_STRONG_PATTERNS, _STEEP_DROP, _ROUNDING = 30, 30.0, 1e-13


@dataclass(frozen=True)
class Filtered:
    """The clean spans of a recording or an empty room, filtered, resampled and joined.

    Attributes
    ----------
    history : list of dict
        That of the `Measurement`.
    data : Samples, shape (n_channels, n_clean_samples)
    timeline : Timeline
        The whole recording at the new rate.
    tones : tuple
        The frequencies that notches have removed.
    tsss_seconds : float
        The length of the windows in which tSSS has cleaned the data; 0 if it has not.
    """

    info: mne.Info
    history: list[dict]
    data: Samples
    timeline: Timeline
    bandwidth: float
    tones: tuple[float, ...]
    tsss_seconds: float = 0.0

    def through(self, matrix: FloatArray) -> Samples:
        return self.data.through(matrix)

    def independent_values(self, n_samples: int) -> float:
        return 2 * self.bandwidth * n_samples / self.timeline.sfreq


@dataclass(frozen=True)
class Components:
    """The cleaned sensors' data are ``mixing @ signals``; their lead field, ``mixing @ gain @ G``.

    Attributes
    ----------
    signals, noise : Samples, shape (rank, n_clean_samples)
        The recording and, if there is one, the empty room.
    mixing : array, shape (n_sensors, rank)
    gain : array, shape (rank, n_sensors + n_references)
        What the signals take from the true field at each channel.
    limits : dict
        For each type of sensor, the most dimensions that its good sensors can span.
    """

    signals: Samples
    noise: Samples | None
    mixing: FloatArray
    gain: FloatArray
    limits: dict[str, int]

    def transformed(self, forward: FloatArray, back: FloatArray) -> "Components":
        """With the signals ``forward @ signals``, which `back` turns into the old ones."""
        return replace(
            self,
            signals=self.signals.through(forward),
            noise=None if self.noise is None else self.noise.through(forward),
            mixing=self.mixing @ back,
            gain=forward @ self.gain,
        )


def sensor_limits(helmet: Helmet, good: BoolArray) -> dict[str, int]:
    return {kind: int(np.sum(rows & good)) for kind, rows in helmet.by_type.items()}


def principal(components: Components, helmet: Helmet, counted: int, notes: Notes) -> Components:
    """The same data as principal components of the scaled sensors, the strongest first.

    Parameters
    ----------
    counted : int
        The rank that the steps applied leave. If the eigenvalues show less, that is used instead,
        with a warning.
    """
    to_sensors = np.linalg.qr(components.mixing * helmet.scale).R
    gram = to_sensors @ components.signals.gram() @ to_sensors.T
    values, vectors = np.linalg.eigh(gram)
    values, vectors = values[::-1], vectors[:, ::-1]
    rank = min(counted, eigenvalue_rank(values))
    if rank < counted:
        notes.warn(
            f"The steps applied leave a rank of {counted}, but the eigenvalues show {rank}, which "
            "was used. The recording is very short, or was cleaned before without a record."
        )
    elif (lost := values[rank:].sum() / values.sum()) > 1e-3:
        notes.warn(
            f"The file's history gives a rank of {counted}, but {lost:.1%} of the variance lies "
            "beyond it, and was left out."
        )
    kept = vectors[:, :rank]
    # An eigenvector's sign is arbitrary, and would change where ICA starts.
    kept = kept * np.sign(kept[abs(kept).argmax(axis=0), np.arange(rank)])
    return components.transformed(kept.T @ to_sensors, np.linalg.solve(to_sensors, kept))


def eigenvalue_rank(values: FloatArray) -> int:
    """How many of these eigenvalues, largest first, are more than rounding error."""
    relative = np.maximum(values / values[0], 0)
    cliff = (relative[1:] < _CLIFF * relative[:-1]) & (relative[1:] < _LOW_LEVEL)
    return int(np.argmax(np.r_[cliff | (relative[1:] < _FLOOR), True])) + 1


def rank_at_cliff(values: FloatArray) -> int | None:
    """The rank, if these eigenvalues, largest first, fill under half of their dimensions.

    That is so after a Maxwell filter, even where the file's rounding hides the rest from
    `eigenvalue_rank`.
    """
    middle = np.maximum(values, _ROUNDING * values[0])[_STRONG_PATTERNS : len(values) // 2]
    drops = middle[:-1] / middle[1:]
    return _STRONG_PATTERNS + int(drops.argmax()) + 1 if np.any(drops > _STEEP_DROP) else None


def checked_ranks(components: Components, helmet: Helmet, notes: Notes) -> dict[str, int]:
    """The rank of each type of sensor, counted from the steps and held against the eigenvalues."""
    gram = components.signals.gram()
    ranks = {}
    for kind, rows in helmet.by_type.items():
        mixing = components.mixing[rows]
        counted = min(components.limits[kind], len(gram))
        seen = eigenvalue_rank(np.linalg.eigvalsh(mixing @ gram @ mixing.T)[::-1])
        ranks[kind] = min(counted, seen)
        if seen < counted:
            notes.warn(
                f"The steps applied leave the {kind} sensors a rank of {counted}, but their "
                f"eigenvalues show {seen}, which was used."
            )
    return ranks


def complement(vectors: FloatArray) -> FloatArray:
    """All that is orthogonal to some vectors.

    Parameters
    ----------
    vectors : array, shape (n_dimensions, n_vectors)
        They may be zero, or depend on each other.

    Returns
    -------
    array, shape (n_dimensions − rank, n_dimensions)
        Orthonormal rows.
    """
    norms = np.linalg.norm(vectors, axis=0)
    if not norms.any():
        return np.eye(len(vectors))
    basis, sizes, _ = np.linalg.svd(vectors[:, norms > 0] / norms[norms > 0])
    # Vectors from a file are in single precision, so repeats of one differ by this much.
    return basis[:, np.sum(sizes > 1e-5 * sizes[0]) :].T
