"""Values on the brain: dense maps, Desikan–Killiany regions, or any nodes with MNI positions."""

from collections.abc import Mapping, Sequence
from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd
import PIL.Image
import PIL.ImageDraw
from scipy.ndimage import binary_closing, binary_fill_holes

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.reports.blocks import Image
from megrel_bids.reports.figures.colours import BACKGROUND, BORDER, OUTLINE, Scale
from megrel_bids.reports.figures.cortex import cortex_views
from megrel_bids.reports.figures.raster import DENSITY, edges, palette_image
from megrel_bids.sources import template

WIDTH = 200
CORTEX_VIEWS = "Lateral views above medial ones, left hemisphere on the left; grey has no value."
NODE_VIEWS = "Each region is a dot at its centre, seen from the left and from above."

# The box of MNI space, in mm, that the views of nodes show.
_LOW, _HIGH = np.array([-76.0, -112, -76]), np.array([76.0, 78, 86])


def cortex_image(
    values: FloatArray, scale: Scale, borders: bool = False, mark: Sequence[float] | None = None
) -> Image:
    """`values` has one entry per fsaverage5 vertex, left hemisphere first.

    `mark` is an MNI point; the visible vertex nearest to it gets a white dot.
    """
    views = cortex_views(DENSITY * WIDTH // 2)
    pixels = np.append(scale.levels(values), np.uint8(BACKGROUND))[views.vertex]
    if borders:
        pixels[views.region_borders] = BORDER
    pixels[views.outline] = OUTLINE
    if mark is not None:
        distances = np.linalg.norm(template.to_mni(template.cortex("white")) - mark, axis=1)
        nearest = np.append(distances, np.inf)[views.vertex].argmin()
        row, column = np.unravel_index(nearest, pixels.shape)
        rows, columns = np.indices(pixels.shape)
        radii = np.hypot(rows - row, columns - column) / DENSITY
        pixels[radii <= 3.5], pixels[radii <= 2.5] = OUTLINE, BACKGROUND
    return palette_image(pixels, scale, WIDTH)


def volume_on_cortex(volume: nib.Nifti1Image) -> FloatArray:
    """An MNI152 volume's voxel at each vertex, half way through the cortex."""
    points = template.to_mni((template.cortex("white") + template.cortex("pial")) / 2)
    voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(volume.affine), points)).astype(int)
    inside = ((voxels >= 0) & (voxels < volume.shape[:3])).all(axis=1)
    values = np.full(len(points), np.nan)
    values[inside] = volume.get_fdata().reshape(volume.shape[:3])[tuple(voxels[inside].T)]
    return values


def are_desikan_killiany(names: Sequence[str]) -> bool:
    return set(names) <= set(template.desikan_killiany()[1].values())


class RegionMap:
    """Paints Desikan–Killiany regions on the cortex."""

    views = CORTEX_VIEWS

    def image(self, values: pd.Series, scale: Scale) -> Image:
        numbers, names = template.desikan_killiany()
        by_number = np.full(numbers.max() + 1, np.nan)
        by_number[list(names)] = values.reindex(list(names.values()))
        return cortex_image(by_number[numbers], scale, borders=True)


class NodeMap:
    """Paints the regions of any atlas as dots in the brain's outline, from their MNI mm."""

    views = NODE_VIEWS

    def __init__(self, positions: Mapping[str, Sequence[float]]) -> None:
        self._names = list(positions)
        points = np.array(list(positions.values()), dtype=float)
        radius = float(np.clip(70 / np.sqrt(len(points)), 3, 8))
        from_left = _dots(points, (1, 2), np.argsort(-points[:, 0]), radius)[:, ::-1]
        from_above = _dots(points, (0, 1), np.argsort(points[:, 2]), radius)
        self._node = _side_by_side(from_left, from_above, -1)
        self._brain = _side_by_side(_silhouette((1, 2))[:, ::-1], _silhouette((0, 1)), False)
        self._outline = edges(self._node) | (edges(self._brain) & (self._node < 0))

    def image(self, values: pd.Series, scale: Scale) -> Image:
        levels = scale.levels(values.reindex(self._names))[self._node]
        pixels = np.where(self._node >= 0, levels, np.where(self._brain, BORDER, BACKGROUND))
        pixels[self._outline] = OUTLINE
        return palette_image(pixels.astype(np.uint8), scale, WIDTH)


def region_image(points: FloatArray, centre: Sequence[float], scale: Scale) -> Image:
    """MNI `points` in the scale's last colour and `centre` in white, in the views of nodes."""
    everything, order = np.vstack([points, centre]), np.arange(len(points) + 1)
    from_left, from_above = (_dots(everything, plane, order, 3.5) for plane in ((1, 2), (0, 1)))
    node = _side_by_side(from_left[:, ::-1], from_above, -1)
    brain = _side_by_side(_silhouette((1, 2))[:, ::-1], _silhouette((0, 1)), False)
    pixels = np.where(node >= 0, scale.levels(scale.high), np.where(brain, BORDER, BACKGROUND))
    pixels[edges(brain) & (node < 0)] = OUTLINE
    pixels[node == len(points)] = BACKGROUND
    pixels[edges(node == len(points))] = OUTLINE
    return palette_image(pixels.astype(np.uint8), scale, WIDTH)


def _to_pixels(points: FloatArray, plane: tuple[int, int]) -> tuple[FloatArray, tuple[int, int]]:
    """Columns and rows of MNI points, and the image's width and height."""
    per_mm = DENSITY * WIDTH / (_HIGH - _LOW)[:2].sum()
    across, up = plane
    pixels = np.column_stack([points[:, across] - _LOW[across], _HIGH[up] - points[:, up]])
    size = np.ceil((_HIGH - _LOW) * per_mm).astype(int)
    return pixels * per_mm, (int(size[across]), int(size[up]))


def _dots(
    points: FloatArray, plane: tuple[int, int], far_to_near: np.ndarray, radius: float
) -> np.ndarray:
    centres, size = _to_pixels(points, plane)
    picture = PIL.Image.new("I", size, -1)
    pen = PIL.ImageDraw.Draw(picture)
    for node in far_to_near.tolist():
        pen.circle(centres[node].tolist(), radius, fill=node)
    return np.array(picture)


@cache
def _silhouette(plane: tuple[int, int]) -> BoolArray:
    pixels, (width, height) = _to_pixels(template.to_mni(template.cortex("pial")), plane)
    covered = np.zeros((height, width), dtype=bool)
    covered[tuple(pixels.astype(int).T[::-1])] = True
    return binary_fill_holes(binary_closing(covered, np.ones((3, 3)), iterations=3))


def _side_by_side(short: np.ndarray, tall: np.ndarray, fill: int) -> np.ndarray:
    room = len(tall) - len(short)
    return np.hstack([np.pad(short, ((room, 0), (0, 0)), constant_values=fill), tall])
