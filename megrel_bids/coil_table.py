"""MNE's table of pick-up coils, and the sensors as points at which to sum a field."""

from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Self

import numpy as np
from scipy import sparse

from megrel_bids.arrays import FloatArray

# The upper half of a coil type holds CTF's grade of compensation.
_COIL_TYPE_BITS = 0xFFFF
_ACCURATE = 2


@dataclass(frozen=True, eq=False)
class CoilPoints:
    """A channel reads the weighted sum of the field along the normals at its points.

    Attributes
    ----------
    points, normals : array, shape (n_points, 3)
        In metres, and of unit length.
    weights : sparse array, shape (n_channels, n_points)
        From tesla to each channel's own unit.
    """

    points: FloatArray
    normals: FloatArray
    weights: sparse.csr_array

    @classmethod
    def of(cls, channels: list[dict], shapes: list[FloatArray] | None = None) -> Self:
        """Place each channel's coil in the device: its type's, or one given like `coil_shape`'s."""
        shapes = shapes or [coil_shape(channel) for channel in channels]
        points, normals = [], []
        for channel, shape in zip(channels, shapes, strict=True):
            axes = channel["loc"][3:].reshape(3, 3)
            points.append(channel["loc"][:3] + shape[:, 1:4] @ axes)
            normals.append(shape[:, 4:] @ axes)
        weights = np.concatenate([shape[:, 0] for shape in shapes])
        rows = np.repeat(np.arange(len(shapes)), [len(shape) for shape in shapes])
        matrix = sparse.csr_array((weights, (rows, np.arange(len(rows)))))
        return cls(np.vstack(points), np.vstack(normals), matrix)

    def moved(self, affine: FloatArray) -> Self:
        """The same coils through a rigid 4 × 4 transform."""
        turn, shift = affine[:3, :3].T, affine[:3, 3]
        return replace(self, points=self.points @ turn + shift, normals=self.normals @ turn)


def coil_type(channel: dict) -> int:
    """A channel's coil type, without the grade of compensation."""
    return int(channel["coil_type"]) & _COIL_TYPE_BITS


def coil_shape(channel: dict) -> FloatArray:
    """A row per integration point, in the coil's own axes: weight, position (m), unit normal."""
    return _coil_shapes()[coil_type(channel)]


def is_placed(channel: dict) -> bool:
    """Whether a channel's field can be modelled. KIT's references, for one, have no position."""
    loc, known = channel["loc"], coil_type(channel) in _coil_shapes()
    return bool(known and np.isfinite(loc).all() and loc[:3].any() and loc[9:].any())


@cache
def _coil_shapes() -> dict[int, FloatArray]:
    text = (files("mne") / "data" / "coil_def.dat").read_text(encoding="utf-8")
    lines = (line.split() for line in text.splitlines() if line.strip() and line[0] != "#")
    shapes = {}
    for header in lines:
        kind, accuracy, n_points = map(int, header[1:4])
        coil = np.array([next(lines) for _ in range(n_points)], float)
        if accuracy == _ACCURATE:
            coil[:, 4:] /= np.linalg.norm(coil[:, 4:], axis=1, keepdims=True)
            shapes[kind] = coil
    return shapes
