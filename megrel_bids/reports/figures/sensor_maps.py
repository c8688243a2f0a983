"""Values at the sensors, seen from above with the nose up."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
import PIL.Image
import PIL.ImageDraw
from scipy.spatial import KDTree

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.reports.blocks import Image
from megrel_bids.reports.figures.colours import BACKGROUND, BORDER, MISSING, OUTLINE, Pixels, Scale
from megrel_bids.reports.figures.raster import DENSITY, edges, palette_image

_HEAD_RADIUS = 0.44  # of the image's side
_SAME_SITE = 0.02  # of the head's radius
_FRAME = np.array([BACKGROUND, BORDER, OUTLINE], np.uint8)
_MARK = Scale("", 0, 1)


class SensorMap:
    """Paints each site's own patch of the head, with no interpolation between sites.

    Sensors that share a site, as MEGIN's triplets do, are averaged.

    Parameters
    ----------
    positions
        Each sensor's x (right), y (front) and, unless they are flat already, z (up).
    """

    views = "Seen from above, nose up; sensors that share a site are averaged."

    def __init__(self, positions: Mapping[str, Sequence[float]], width: int = 140) -> None:
        points = np.array(list(positions.values()), dtype=float)
        flat = _flatten(points) if points.shape[1] == 3 else points
        flat = flat - (flat.max(axis=0) + flat.min(axis=0)) / 2
        flat *= 0.94 / (np.linalg.norm(flat, axis=1).max() or 1)
        together = KDTree(flat).query_ball_point(flat, _SAME_SITE)
        firsts, site = np.unique([min(group) for group in together], return_inverse=True)
        self._site = pd.Series(site, index=list(positions))
        self._n_sites = len(firsts)
        self._width = width

        self._patch = _patches(tuple(map(tuple, flat[firsts])), DENSITY * width)

    def image(self, values: pd.Series, scale: Scale) -> Image:
        """`values` is indexed by sensor name; names with no position are left out."""
        by_site = values.reindex(self._site.index).groupby(self._site).mean()
        return self._paint(scale.levels(by_site.reindex(range(self._n_sites))), scale)

    def marked(self, names: Sequence[str]) -> Image:
        """The sites of these sensors dark, and the others grey."""
        levels = np.full(self._n_sites, MISSING, dtype=np.uint8)
        levels[self._site[self._site.index.isin(names)]] = _MARK.levels(0.85)
        return self._paint(levels, _MARK)

    def _paint(self, levels: Pixels, scale: Scale) -> Image:
        pixels = np.append(levels, _FRAME)[self._patch]
        return palette_image(pixels, scale, self._width)


@lru_cache(maxsize=8)
def _patches(sites: tuple[tuple[float, float], ...], side: int) -> IntArray:
    """Each pixel's nearest site, or its place in `_FRAME` counted on from the last site."""
    axis = (np.arange(side) + 0.5 - side / 2) / (_HEAD_RADIUS * side)
    x, y = np.meshgrid(axis, -axis)
    patch = KDTree(sites).query(np.stack([x, y], axis=-1))[1]
    head = np.hypot(x, y) < 1
    for place, where in enumerate((~head, edges(patch) & head, _head_outline(side))):
        patch[where] = len(sites) + place
    return patch


def _flatten(points: FloatArray) -> FloatArray:
    """Azimuthal equidistant projection about the best-fitting sphere."""
    points = points - points.mean(axis=0)
    points /= np.abs(points).max() or 1
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=1e-6)[0][:3]
    x, y, z = (points - centre).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return polar[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def _head_outline(side: int) -> np.ndarray:
    picture = PIL.Image.new("1", (side, side))
    pen = PIL.ImageDraw.Draw(picture)
    middle, radius = side / 2, _HEAD_RADIUS * side
    pen.circle((middle, middle), radius + 1, outline=1, width=2)
    nose = [(-0.13, 0.99), (0, 1.12), (0.13, 0.99)]
    pen.line([(middle + x * radius, middle - y * radius) for x, y in nose], fill=1, width=2)
    return np.array(picture)
