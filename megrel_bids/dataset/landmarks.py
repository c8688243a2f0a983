"""The three fiducials, under the many names that people give them."""

from typing import Any

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.text.decoding import plain_word

_NAMES = (
    ("lpa", "left", "leftear", "leftpreauricular", "lpapoint", "le"),
    ("nas", "nasion", "na", "nz"),
    ("rpa", "right", "rightear", "rightpreauricular", "rpapoint", "re"),
)
# From an infant to a large adult, with room to spare, yet narrower than a factor of ten.
_SIDE_METRES = (0.04, 0.25)


def as_point(value: Any) -> FloatArray | None:
    """A JSON value as three finite numbers, if it is that."""
    try:
        point = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None
    return point if point.shape == (3,) and np.isfinite(point).all() else None


def is_fiducial(name: str) -> bool:
    return any(plain_word(name) in names for names in _NAMES)


def pick_fiducials(points: Any) -> FloatArray | None:
    """LPA, nasion and RPA, shape (3, 3), from points by name; None unless all three are there."""
    if not isinstance(points, dict):
        return None
    usable = {
        plain_word(name): point
        for name, value in points.items()
        if (point := as_point(value)) is not None
    }
    found = [next((usable[name] for name in names if name in usable), None) for names in _NAMES]
    return None if any(point is None for point in found) else np.array(found)


def fits_a_head(fiducials: FloatArray) -> bool:
    """Whether three points, in metres, make a triangle that a head could have."""
    sides = np.linalg.norm(fiducials - np.roll(fiducials, 1, axis=0), axis=1)
    in_range = _SIDE_METRES[0] < sides.min() and sides.max() < _SIDE_METRES[1]
    return bool(in_range and sides.sum() > 2.1 * sides.max())


def metres_per_unit(fiducials: FloatArray) -> float | None:
    """The unit (m, cm or mm) in which the fiducials fit a head. Stated units are often wrong."""
    return next((unit for unit in (1, 0.01, 0.001) if fits_a_head(fiducials * unit)), None)
