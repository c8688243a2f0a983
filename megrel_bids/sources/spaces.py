"""Source spaces. They are laid out on the template, so every participant has the same sources."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.settings.source_settings import SourcesSection
from megrel_bids.sources import template
from megrel_bids.sources.surfaces import transform

# On an adult's cortex the vertices of a four times subdivided icosahedron lie about 6 mm apart.
_SUBDIVISIONS_AT_6_MM = 4
# The share of the template's brightest value above which a voxel is brain.
_BRAIN_LEVEL = 0.2


@dataclass(frozen=True)
class SourceSpace:
    """The sources on the template.

    Attributes
    ----------
    mni : array, shape (n_sources, 3)
        Positions in MNI152 mm.
    spacing_mm : float
    vertices : array, shape (n_sources,), or None for a grid
        Vertices of fsaverage5; those of the right hemisphere count on from 10,242.
    """

    mni: FloatArray
    spacing_mm: float
    vertices: IntArray | None = None

    def within(self, point: FloatArray, radius_mm: float) -> IntArray:
        """The sources in a sphere around an MNI point."""
        return np.flatnonzero(np.linalg.norm(self.mni - point, axis=1) <= radius_mm)

    def nearest(self, point: FloatArray) -> int:
        """The source nearest to an MNI point."""
        return int(np.linalg.norm(self.mni - point, axis=1).argmin())


@lru_cache(maxsize=4)
def source_space(settings: SourcesSection) -> SourceSpace:
    """The cortex without its medial wall, or a grid through the whole brain."""
    if settings.space == "surface":
        return _cortex(settings.spacing_mm)
    return _grid(settings.spacing_mm)


def _cortex(spacing_mm: float) -> SourceSpace:
    halvings = round(np.log2(6 / spacing_mm))
    left = np.arange(template.icosahedron_size(_SUBDIVISIONS_AT_6_MM + halvings))
    vertices = np.concatenate([left, left + template.VERTICES_PER_HEMISPHERE])
    vertices = vertices[template.desikan_killiany()[0][vertices] > 0]
    mni = template.to_mni(template.cortex("white")[vertices])
    return SourceSpace(mni, 6 / 2**halvings, vertices)


def _grid(spacing_mm: float) -> SourceSpace:
    image = template.brain_image()
    brain = np.asarray(image.dataobj.get_unscaled())
    corners = transform(image.affine, np.array([(0, 0, 0), np.subtract(brain.shape, 1)]))
    first, last = np.ceil(corners.min(0) / spacing_mm), np.floor(corners.max(0) / spacing_mm)
    axes = [np.arange(low, high + 1) * spacing_mm for low, high in zip(first, last, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    voxels = np.rint(transform(np.linalg.inv(image.affine), points)).astype(int)
    return SourceSpace(points[brain[tuple(voxels.T)] > _BRAIN_LEVEL * brain.max()], spacing_mm)
