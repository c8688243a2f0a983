"""Closed triangle meshes: distances to them, and a coarse copy for the conductor model."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from megrel_bids.arrays import FloatArray, IntArray

# With this many samples a head's surface has one every 2 mm or so.
_SAMPLES = 40_000


def transform(affine: FloatArray, points: FloatArray | IntArray) -> FloatArray:
    """Points, shape (..., 3), through a 4 × 4 affine."""
    return points @ affine[:3, :3].T + affine[:3, 3]


def unit(vectors: FloatArray) -> FloatArray:
    """Vectors along the last axis, at length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@dataclass(frozen=True)
class Surface:
    """Vertices, shape (n, 3), in metres, and triangles that run anticlockwise from outside."""

    points: FloatArray
    triangles: IntArray

    def area_vectors(self) -> FloatArray:
        """Each triangle's outward normal times its area."""
        first, second, third = self.points[self.triangles].transpose(1, 0, 2)
        return np.cross(second - first, third - first) / 2

    def vertex_area_vectors(self) -> FloatArray:
        """A third of the area vectors of the triangles around each vertex."""
        total = np.zeros(self.points.shape)
        np.add.at(total, self.triangles, self.area_vectors()[:, None] / 3)
        return total

    def volume(self) -> float:
        """The enclosed volume in m³; negative if the triangles run the other way."""
        return float(np.sum(self.points[self.triangles[:, 0]] * self.area_vectors()) / 3)

    def moved_to(self, points: FloatArray) -> "Surface":
        """The same mesh on other vertices."""
        return Surface(points, self.triangles)


class SurfaceIndex:
    """Finds the nearest place on a surface."""

    def __init__(self, surface: Surface) -> None:
        areas = surface.area_vectors()
        proper = np.linalg.norm(areas, axis=1) > 0
        side = max(1, round(np.sqrt(2 * _SAMPLES / proper.sum()) - 0.5))
        steps = [(i, j, side - 1 - i - j) for i in range(side) for j in range(side - i)]
        shares = (np.array(steps) + 1 / 3) / side
        self._samples = (shares @ surface.points[surface.triangles[proper]]).reshape(-1, 3)
        self._normals = np.repeat(unit(areas[proper]), len(shares), axis=0)
        self._tree = KDTree(self._samples, leafsize=32, balanced_tree=False, compact_nodes=False)

    def nearest(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The nearest of the surface's samples, which lie about 2 mm apart on a head.

        Parameters
        ----------
        points : array, shape (n_points, 3)
            In metres.

        Returns
        -------
        feet, normals : array, shape (n_points, 3)
            The samples, and the outward unit normals there.
        """
        found = self._tree.query(points)[1]
        return self._samples[found], self._normals[found]

    def heights(self, points: FloatArray) -> FloatArray:
        """The distance of (n_points, 3) from the surface, in metres; negative inside."""
        feet, normals = self.nearest(points)
        along_normal = np.sum((points - feet) * normals, axis=1)
        # Beyond an edge the triangle's plane is nearer than the surface is.
        at_least = np.linalg.norm(points - feet, axis=1) - 0.002
        return np.copysign(np.maximum(np.abs(along_normal), at_least), along_normal)


def sphere_mesh(directions: FloatArray) -> Surface:
    """The mesh through unit vectors."""
    mesh = Surface(directions, ConvexHull(directions).simplices)
    inward = np.sum(mesh.area_vectors() * directions[mesh.triangles[:, 0]], axis=1) < 0
    return Surface(directions, np.where(inward[:, None], mesh.triangles[:, ::-1], mesh.triangles))


def remesh(surface: Surface, sphere: Surface, centre: FloatArray) -> Surface:
    """Put a surface on another mesh, by casting a ray for each vertex.

    Parameters
    ----------
    surface : Surface
        Each ray from `centre` must cross it once.
    sphere : Surface
        Of unit radius. It gives the rays' directions and the triangles.
    centre : array, shape (3,)
        In metres.
    """
    corners = surface.points[surface.triangles] - centre
    corners = corners[np.abs(np.linalg.det(corners)) > 1e-15]
    candidates = KDTree(unit(corners.mean(axis=1))).query(sphere.points, k=16)[1]
    # A ray is a mix of a triangle's corners, with no negative share if it passes through it.
    shares = np.linalg.solve(corners[candidates].swapaxes(-1, -2), sphere.points[:, None, :, None])
    shares = shares[..., 0]
    hit = shares[np.arange(len(shares)), unit(shares).min(axis=2).argmax(axis=1)]
    return sphere.moved_to(centre + sphere.points / hit.sum(axis=1, keepdims=True))
