"""The points that were digitised on the participant's head."""

import math
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.frames import is_located
from megrel_bids.sources.surfaces import transform

# Fewer points than this do not describe a head's shape.
_MIN_SHAPE_POINTS = 20
_MAX_SHAPE_POINTS = 600
# Between any two fiducials, from a newborn's head to the largest, in metres.
_FIDUCIAL_DISTANCES = (0.04, 0.25)


@dataclass(frozen=True)
class Digitisation:
    """LPA, nasion and RPA, shape (3, 3), and the head shape, (n, 3), in head coordinates (m)."""

    fiducials: FloatArray
    shape: FloatArray

    def without_shape(self) -> "Digitisation":
        return Digitisation(self.fiducials, np.empty((0, 3)))

    def moved(self, affine: FloatArray) -> "Digitisation":
        return Digitisation(transform(affine, self.fiducials), transform(affine, self.shape))


def read_digitisation(info: mne.Info) -> Digitisation | None:
    """A recording's digitised points, or None if it lacks usable fiducials."""
    points = [
        point
        for point in info["dig"] or []
        if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD and np.isfinite(point["r"]).all()
    ]
    cardinal = {int(p["ident"]): p["r"] for p in points if p["kind"] == FIFF.FIFFV_POINT_CARDINAL}
    if not {1, 2, 3} <= set(cardinal):
        return None
    fiducials = np.array([cardinal[1], cardinal[2], cardinal[3]], float)
    if not plausible_fiducials(fiducials):
        return None
    kinds = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    shape = np.array([p["r"] for p in points if p["kind"] in kinds], float).reshape(-1, 3)
    # Faces are cut out of shared images, smoothed off scalp surfaces, and unlike the template's.
    on_face = (shape[:, 2] < 0) & (shape[:, 1] > fiducials[1, 1] / 2)
    shape = np.unique(shape[~on_face], axis=0)
    if len(shape) < _MIN_SHAPE_POINTS:
        return Digitisation(fiducials, np.empty((0, 3)))
    return Digitisation(fiducials, shape[:: math.ceil(len(shape) / _MAX_SHAPE_POINTS)])


def plausible_fiducials(fiducials: FloatArray) -> bool:
    """Whether three points, in metres, lie as far apart as they can on a head."""
    sides = np.linalg.norm(fiducials - np.roll(fiducials, 1, axis=0), axis=1)
    shortest, longest = _FIDUCIAL_DISTANCES
    is_triangle = 2 * sides.max() < 0.95 * sides.sum()
    return bool(is_triangle and np.all((sides > shortest) & (sides < longest)))


def has_digitisation(info: mne.Info) -> bool:
    """Whether a recording can be coregistered: it has fiducials and a head position."""
    return is_located(info) and read_digitisation(info) is not None
