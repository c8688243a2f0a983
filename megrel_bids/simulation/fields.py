"""What sensors pick up from dipoles, in closed form. All units are SI."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.forward import _create_meg_coils
from mne.transforms import apply_trans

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
        coils = _create_meg_coils(system["chs"], "normal")
        return cls(
            np.concatenate([coil["rmag"] for coil in coils]),
            np.concatenate([coil["cosmag"] * coil["w"][:, None] for coil in coils]),
            np.cumsum([0, *(len(coil["w"]) for coil in coils[:-1])]),
        )

    def moved(self, transform: FloatArray) -> "Coils":
        return replace(
            self,
            points=apply_trans(transform, self.points),
            weighted_normals=apply_trans(transform, self.weighted_normals, move=False),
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


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
