"""Learning states from the eigenvalues that the participant level stored."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.derivatives.archives import read_arrays
from megrel_bids.errors import MegrelError
from megrel_bids.features.dynamics.maths.neural_gas import (
    Codebook,
    NeuralGas,
    centred_error,
    nearest_states,
    reconstruction_error,
)
from megrel_bids.reliability.study import Files, Study

Reader = Callable[[Path, int], csr_array]
"""Gives a file's eigenvalues (n_windows, width), for a width."""


@dataclass(frozen=True)
class LearnedStates:
    """States of one kind of windows.

    Attributes
    ----------
    codebooks : dict
        By repeat, or under None if all repeats share one.
    sequences : dict
        The state of each window, from 0, by the index of its recording.
    """

    codebooks: dict[int | None, Codebook]
    sequences: dict[int, IntArray]

    @property
    def count(self) -> int:
        return len(next(iter(self.codebooks.values())).prototypes)

    @property
    def error(self) -> float:
        return max(codebook.error for codebook in self.codebooks.values())


def learn_states(study: Study, files: Files, read: Reader) -> LearnedStates | None:
    """None if a codebook would see only empty graphs.

    The files are read twice, since those of a search would not fit in memory together.
    """
    section = study.settings.states
    width = max(len(read_arrays(path, "nodes")[0]) for path in files.values())
    samples = _even_samples(study, files, read, width)
    pools = list(samples.values())
    if not all(pool.any() for pool in pools):
        return None
    gas = NeuralGas(**{f.name: getattr(section, f.name) for f in fields(NeuralGas)})
    codebooks = dict(zip(samples, gas.codebooks(pools, study.settings.random_seed), strict=True))
    return assign_states(study, codebooks, files, read)


def with_own_errors(study: Study, states: LearnedStates, files: Files) -> LearnedStates:
    """`states` of other data, with the errors that its codebooks leave in `files`."""
    codebooks, width = {}, next(iter(states.codebooks.values())).prototypes.shape[1]
    for key, points in _even_samples(study, files, eigenvalues, width).items():
        prototypes = states.codebooks[key].prototypes
        error = reconstruction_error(points, prototypes) if points.any() else np.nan
        codebooks[key] = Codebook(prototypes, error, centred_error(points, error))
    return LearnedStates(codebooks, states.sequences)


def _even_samples(
    study: Study, files: Files, read: Reader, width: int
) -> dict[int | None, FloatArray]:
    """The windows that stand for all, for each codebook."""
    samples: dict[int | None, list[FloatArray]] = {}
    share = max(1, study.settings.states.max_windows // len(files))
    for index, path in files.items():
        points = read(path, width)
        n = points.shape[0]
        rows = np.linspace(0, n - 1, min(share, n)).round().astype(np.int64)
        samples.setdefault(codebook_key(study, index), []).append(points[rows].toarray())
    return {key: np.concatenate(samples[key]) for key in sorted(samples, key=lambda key: key or 0)}


def assign_states(
    study: Study, codebooks: dict[int | None, Codebook], files: Files, read: Reader
) -> LearnedStates:
    """Give each window the nearest state of its recording's codebook."""
    sequences = {}
    for index, path in files.items():
        if codebook := codebooks.get(codebook_key(study, index)):
            points = read(path, codebook.prototypes.shape[1])
            sequences[index] = nearest_states(points, codebook.prototypes)
    return LearnedStates(codebooks, sequences)


def codebook_key(study: Study, index: int) -> int | None:
    """Of the codebook that serves the recording with this index."""
    cohort = study.cohort
    by_repeat = study.settings.states.codebook == "repeat"
    return cohort.repeats[cohort.cells[index][1]] if by_repeat else None


def eigenvalues(path: Path, width: int, array: str = "eigenvalues") -> csr_array:
    """A node that a recording lacks counts as one with no link, which adds an eigenvalue of 0."""
    (values,) = read_arrays(path, array)
    fits = values.ndim == 2 and values.dtype.kind == "f" and values.shape[1] <= width
    if not fits or not np.isfinite(values).all():
        raise MegrelError(
            f"{path}: `{array}` needs a finite number for each window and node. Remove the file, "
            "and run the participant level again."
        )
    return csr_array(np.pad(values.astype(np.float64), ((0, 0), (width - values.shape[1], 0))))
