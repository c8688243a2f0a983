"""Find the scalp in a T1-weighted image."""

import numpy as np
from scipy import ndimage

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.errors import MegrelError
from megrel_bids.sources import template
from megrel_bids.sources.images import Volume
from megrel_bids.sources.surfaces import Surface, transform

_VOXEL_MM = 2.0
# A head, with or without its neck, spans this much (mm) along each axis of an image.
_FIELD_OF_VIEW_MM = (100, 600)
# Skin begins at this share of the way from the air's brightness to that of typical tissue.
_SKIN_LEVEL = 0.35
# The part of a head (mm from its top) whose centre lies in the brain.
_CRANIUM_MM = 120
_SKIN_MM = 8
_RAY_MM = np.arange(0, 170, 1.0)


def upright(image: Volume) -> Volume:
    """The image on a 2 mm grid along the scanner's right, anterior and superior axes."""
    corners = transform(
        image.affine, np.indices((2, 2, 2)).reshape(3, -1).T * np.subtract(image.values.shape, 1)
    )
    extent = np.ptp(corners, axis=0)
    if extent.min() < _FIELD_OF_VIEW_MM[0] or extent.max() > _FIELD_OF_VIEW_MM[1]:
        spans = " × ".join(f"{length:.0f}" for length in extent)
        raise MegrelError(f"the image spans {spans} mm, which is not the size of a head")
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = corners.min(axis=0)
    return resample(image, affine, tuple((extent // _VOXEL_MM).astype(int) + 1))


def resample(image: Volume, affine: FloatArray, shape: tuple[int, ...]) -> Volume:
    """The image on another grid, by linear interpolation; smoothed first if that is coarser.

    Parameters
    ----------
    affine : array, shape (4, 4)
        From the new grid's voxels to the image's scanner coordinates, in mm.
    shape : tuple of int
        The new grid's.
    """
    coarsening = np.abs(np.linalg.det(affine)) ** (1 / 3) / image.voxel_mm
    widths = np.sqrt((coarsening**2 - 1).clip(0)) / 2.355
    smooth = ndimage.gaussian_filter(image.values, widths, output=np.float32)
    to_voxels = np.linalg.inv(image.affine) @ affine
    return Volume(ndimage.affine_transform(smooth, to_voxels, output_shape=shape, order=1), affine)


def find_scalp(image: Volume) -> Surface:
    """The outline of the head in an `upright` image, in metres in scanner coordinates."""
    level = _skin_level(image.values)
    head = _largest_part(ndimage.binary_opening(image.values > level))
    voxels = transform(image.affine, np.argwhere(head))
    centre = voxels[voxels[:, 2] > voxels[:, 2].max() - _CRANIUM_MM].mean(axis=0)
    # The opening removed noise and ghosts, but also thin skin, which this lets back in.
    values = np.where(ndimage.binary_dilation(head, iterations=3), image.values, 0)

    sphere = template.icosahedron(5)
    rays = centre + sphere.points[:, None] * _RAY_MM[:, None]
    rays = transform(np.linalg.inv(image.affine), rays).transpose(2, 0, 1)
    profiles = ndimage.map_coordinates(values, rays, order=1)
    # Blur moves every level of an edge but the one at half its height.
    skin = (_last_above(profiles, level)[:, None] - np.arange(_SKIN_MM)).clip(0)
    halfway = np.take_along_axis(profiles, skin, axis=1).max(axis=1, keepdims=True) / 2
    halfway = halfway.clip(min=level)
    last = _last_above(profiles, halfway)
    inner, outer = np.take_along_axis(profiles - halfway, np.add.outer(last, [0, 1]), axis=1).T
    radii = _RAY_MM[last] + np.clip(inner / np.maximum(inner - outer, 1e-12), 0, 1)
    return sphere.moved_to((centre + sphere.points * radii[:, None]) / 1000)


def _last_above(profiles: FloatArray, level: FloatArray | float) -> IntArray:
    return profiles.shape[1] - 2 - np.argmax(profiles[:, -2::-1] > level, axis=1)


def _skin_level(values: np.ndarray) -> float:
    values = values[::2, ::2, ::2]
    ceiling = np.percentile(values, 99)
    if not ceiling > max(values.min(), 0):
        raise MegrelError("the image is blank")
    values, split = values.clip(max=ceiling), ceiling / 4
    for _ in range(10):
        air = np.median(values[values <= max(split, values.min())])
        split = air + _SKIN_LEVEL * (np.median(values[values > split]) - air)
    return float(split)


def _largest_part(mask: BoolArray) -> BoolArray:
    """The largest connected part; the dark skull may not part the brain from the skin."""
    parts, count = ndimage.label(ndimage.binary_dilation(mask, iterations=3))
    if not count:
        raise MegrelError("the image shows no head")
    return mask & (parts == 1 + np.bincount(parts.ravel())[1:].argmax())
