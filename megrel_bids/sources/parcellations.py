"""The three forms of an atlas, and which sources each region holds."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.sources import template
from megrel_bids.sources.images import Volume
from megrel_bids.sources.spaces import SourceSpace
from megrel_bids.sources.surfaces import transform

# The template's cortex and a volume atlas come from different brains, and miss by this much (mm).
_SURFACE_TO_VOLUME_MM = 2
# A grid point belongs to the cortex if it is this near (mm) to its middle layer.
_GRID_TO_SURFACE_MM = 4


@dataclass(frozen=True)
class VolumeAtlas:
    """Region numbers in MNI space, and the name of each number."""

    volume: Volume
    table: dict[int, str]
    networks: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.table.values())

    def centres(self) -> FloatArray:
        voxels = np.argwhere(self.volume.values)
        groups = _groups(self.volume.values[tuple(voxels.T)], self.table)
        return transform(self.volume.affine, _means(voxels, groups))

    def members(self, sources: SourceSpace) -> list[IntArray]:
        if sources.vertices is None:
            return _groups(self.numbers_at(sources.mni), self.table)
        points = _middle_of_cortex()[sources.vertices]
        numbers = np.zeros(len(points), int)
        offsets = np.indices((2 * _SURFACE_TO_VOLUME_MM + 1,) * 3).reshape(3, -1).T
        offsets -= _SURFACE_TO_VOLUME_MM
        for offset in sorted(offsets, key=lambda step: step @ step):
            if offset @ offset <= _SURFACE_TO_VOLUME_MM**2:
                numbers[numbers == 0] = self.numbers_at(points[numbers == 0] + offset)
        return _groups(numbers, self.table)

    def numbers_at(self, mni: FloatArray) -> IntArray:
        """The region number at each point; 0 outside the image."""
        exact = transform(np.linalg.inv(self.volume.affine), mni)
        voxels = np.floor(exact + 0.5).astype(int)
        inside = np.all((voxels >= 0) & (voxels < self.volume.values.shape), axis=1)
        numbers = np.zeros(len(mni), int)
        numbers[inside] = self.volume.values[tuple(voxels[inside].T)]
        return numbers


@dataclass(frozen=True)
class SurfaceAtlas:
    """A region number for each vertex of fsaverage5, and the name of each number."""

    numbers: IntArray
    table: dict[int, str]
    networks: dict[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.table.values())

    def centres(self) -> FloatArray:
        return _means(_middle_of_cortex(), _groups(self.numbers, self.table))

    def members(self, sources: SourceSpace) -> list[IntArray]:
        if sources.vertices is not None:
            return _groups(self.numbers[sources.vertices], self.table)
        distances, vertices = KDTree(_middle_of_cortex()).query(sources.mni)
        return _groups(self.numbers[vertices] * (distances <= _GRID_TO_SURFACE_MM), self.table)


@dataclass(frozen=True)
class SphereAtlas:
    """Named points in MNI mm, each the centre of a sphere."""

    names: list[str]
    points: FloatArray
    radius_mm: float
    networks: dict[str, str] = field(default_factory=dict)

    def centres(self) -> FloatArray:
        return self.points

    def members(self, sources: SourceSpace) -> list[IntArray]:
        return [sources.within(point, self.radius_mm) for point in self.points]


Atlas = VolumeAtlas | SurfaceAtlas | SphereAtlas


def _middle_of_cortex() -> FloatArray:
    return template.to_mni((template.cortex("white") + template.cortex("pial")) / 2)


def _groups(numbers: IntArray, table: dict[int, str]) -> list[IntArray]:
    return [np.flatnonzero(numbers == number) for number in table]


def _means(points: np.ndarray, groups: list[IntArray]) -> FloatArray:
    return np.array([points[g].mean(axis=0) if len(g) else np.full(3, np.nan) for g in groups])
