"""What sensors pick up from dipoles, in closed form. All units are SI."""

from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

import mne
import numpy as np
from nibabel.affines import apply_affine

from megrel_bids.arrays import FloatArray, IntArray

MU0_OVER_4PI = 1e-7


@dataclass(frozen=True)
class Coils:
    """The integration points of every sensor and reference, one sensor after the other."""

    points: FloatArray
    weighted_normals: FloatArray
    starts: IntArray
    mixing: FloatArray | None = None
    """The cross-talk, shape (n_sensors, n_sensors)."""

    @classmethod
    def of(cls, system: mne.Info) -> "Coils":
        """In the device's frame."""
        points, normals = [], []
        for channel in system["chs"]:
            coil, (place, *axes) = _coil(channel["coil_type"]), channel["loc"].reshape(4, 3)
            points.append(place + coil[:, 1:4] @ axes)
            normals.append(coil[:, :1] * _unit(coil[:, 4:]) @ axes)
        starts = np.cumsum([0, *map(len, points[:-1])])
        return cls(np.concatenate(points), np.concatenate(normals), starts)

    def moved(self, transform: FloatArray) -> "Coils":
        return replace(
            self,
            points=apply_affine(transform, self.points),
            weighted_normals=self.weighted_normals @ transform[:3, :3].T,
        )

    def current_dipoles(
        self, positions: FloatArray, moments: FloatArray, centre: FloatArray
    ) -> FloatArray:
        """Gain (n_sensors, n_dipoles) of dipoles in a spherical conductor (Sarvas, 1987)."""
        points, dipoles = self.points - centre, positions - centre
        radius = np.linalg.norm(points, axis=1, keepdims=True)
        overlap = points @ dipoles.T
        distance = np.sqrt(radius**2 - 2 * overlap + np.sum(dipoles**2, axis=1))
        along = (radius**2 - overlap) / distance
        f = distance**2 * (radius + along)
        shared = distance + 2 * radius + along
        normal_gradient = (distance**2 / radius + distance + shared) * np.sum(
            points * self.weighted_normals, axis=1, keepdims=True
        ) - shared * (self.weighted_normals @ dipoles.T)
        turning = np.cross(moments, dipoles).T
        flux = (f * (self.weighted_normals @ turning) - (points @ turning) * normal_gradient) / f**2
        return self._read(flux)

    def magnetic_dipoles(self, positions: FloatArray, moments: FloatArray) -> FloatArray:
        """Gain (n_sensors, n_dipoles) of current loops in free space."""
        offsets = self.points[:, None] - positions
        distance = np.linalg.norm(offsets, axis=2, keepdims=True)
        along = np.sum(offsets * moments, axis=2, keepdims=True)
        field = 3 * offsets * along / distance**5 - moments / distance**3
        flux = np.einsum("pdx,px->pd", field, self.weighted_normals)
        return self._read(flux)

    def _read(self, flux: FloatArray) -> FloatArray:
        readings = MU0_OVER_4PI * np.add.reduceat(flux, self.starts)
        return readings if self.mixing is None else self.mixing @ readings


def directions(rng: np.random.Generator, count: int) -> FloatArray:
    """Random unit vectors, shape (count, 3)."""
    return _unit(rng.standard_normal((count, 3)))


def tangents(rng: np.random.Generator, positions: FloatArray, centre: FloatArray) -> FloatArray:
    """Random unit vectors with no radial part, which a sphere would hide."""
    return _unit(np.cross(positions - centre, directions(rng, len(positions))))


@cache
def _coil(coil_type: int) -> FloatArray:
    """A row per point: weight, position and normal, at the lesser of MNE's two accuracies.

    The analysis reads the other, and by its own code, so that no error is common to both.
    """
    lines = (files("mne") / "data" / "coil_def.dat").read_text(encoding="utf-8").splitlines()
    rows = [line.split() for line in lines if not line.startswith("#")]
    for index, row in enumerate(rows):
        if row[1:3] == [str(int(coil_type) & 0xFFFF), "1"] and row[-1].endswith('"'):
            return np.array(rows[index + 1 : index + 1 + int(row[3])], float)
    raise ValueError(f"MNE does not describe coil type {int(coil_type)}.")


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
