"""Fit digitised points to a scalp, by iterated closest points."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.frames import align
from megrel_bids.sources.digitisation import Digitisation
from megrel_bids.sources.surfaces import SurfaceIndex, unit

# How far each kind of evidence is expected to be off, in metres.
MARKED_FIDUCIAL_SD = 0.002
_ESTIMATED_FIDUCIAL_SD = 0.008
_SHAPE_SD = 0.002
# Neighbouring points err together, so a dense head shape counts as no more points than this.
_INDEPENDENT_POINTS = 20
# Of the logarithm of a head's size, and of its proportions, against the template's.
_SIZE_SD, _PROPORTION_SD = 0.2, 0.04
_SCALE_PRIOR = (np.eye(3) - 1 / 3) / _PROPORTION_SD + np.full((3, 3), 1 / 3) / _SIZE_SD
# Points count less from these distances on: widely at first, when the fit may be far off.
_REACHES = (0.03, 0.01, 0.005)
_MAX_STEPS = 15
# The shares of all points, and of those near the head, that may be strays.
_MOST_STRAYS, _MOST_NEAR = 0.5, 0.25
_FIDUCIALS_OFF_SCALP = 0.014


@dataclass(frozen=True)
class Target:
    """A scalp with its fiducials, and how far these may be off (m)."""

    scalp: SurfaceIndex
    fiducials: FloatArray
    fiducial_sd: float = _ESTIMATED_FIDUCIAL_SD


def fit_head(
    points: Digitisation, target: Target, stray: float, *, rescale: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Align the fiducials, then refine by iterated closest points (Besl and McKay, 1992).

    Each step is a weighted least-squares fit of the head shape's distances along the scalp's
    normals, of the fiducials, and of a prior on the stretch. Far points count less.

    Parameters
    ----------
    points : Digitisation
        In head coordinates, in metres.
    stray : float
        The last stage drops points further than this from the scalp, in metres.
    rescale : bool
        Whether the target may be stretched along its three axes.

    Returns
    -------
    trans : array, shape (4, 4)
        Rigid, from head coordinates to those of the stretched target.
    scale : array, shape (3,)
        The target's stretch; ones without `rescale`.
    """
    trans, scale = align(points.fiducials, target.fiducials), np.ones(3)
    free = 9 if rescale else 6
    for reach, limit in [*((reach, np.inf) for reach in _REACHES), (_REACHES[-1], stray)]:
        for _ in range(_MAX_STEPS):
            moved = points.moved(trans)
            rows = _equations(moved, target, scale, reach, limit)
            step = np.zeros(9)
            step[:free] = np.linalg.lstsq(rows[:, :free], -rows[:, 9], rcond=None)[0]
            update = np.eye(4)
            update[:3, :3], update[:3, 3] = Rotation.from_rotvec(step[:3]).as_matrix(), step[3:6]
            trans, scale = update @ trans, scale * np.exp(step[6:])
            if np.abs(step).max() < 1e-4:
                break
    return trans, scale


def shape_misfit(points: Digitisation, scalp: SurfaceIndex, stray: float) -> str:
    """Why a head shape, after its best fit to a scalp, is not of that head; or "".

    Parameters
    ----------
    points : Digitisation
        In the scalp's coordinates.
    stray : float
        A point further than this from the scalp is a stray, in metres.
    """
    if not len(points.shape):
        return ""
    distances = np.abs(scalp.heights(points.shape))
    # Points far from the head are slips of the pen, and say nothing of the others.
    near = distances[distances < _REACHES[0]]
    if np.mean(distances > stray) > _MOST_STRAYS or np.sum(near > stray) > _MOST_NEAR * len(near):
        return (
            f"{np.mean(distances > stray):.0%} of its points lie over {1000 * stray:g} mm "
            "(head.stray_point_mm) from the fitted scalp"
        )
    if (off := np.median(np.abs(scalp.heights(points.fiducials)))) > _FIDUCIALS_OFF_SCALP:
        return f"it leaves the fiducials {1000 * off:.0f} mm off the scalp"
    return ""


def _equations(
    points: Digitisation, target: Target, scale: FloatArray, reach: float, limit: float
) -> FloatArray:
    """Weighted rows of derivatives (rotation, shift, log scale), with the residual last."""
    feet, normals = target.scalp.nearest(points.shape / scale)
    feet, normals = feet * scale, unit(normals / scale)
    shape = _along(points.shape, feet, normals)
    near = np.linalg.norm(points.shape - feet, axis=1) <= limit
    share = min(1, _INDEPENDENT_POINTS / max(len(shape), 1))
    shape *= (near * np.sqrt(share) / _SHAPE_SD / (1 + (shape[:, 9] / reach) ** 2))[:, None]

    marks = target.fiducials * scale
    fiducials = _along(
        points.fiducials.repeat(3, 0), marks.repeat(3, 0), np.tile(np.eye(3), (3, 1))
    )
    fiducials /= target.fiducial_sd
    if len(shape):
        # One misplaced fiducial must not outweigh the head shape.
        misses = np.linalg.norm(points.fiducials - marks, axis=1) / (3 * target.fiducial_sd)
        fiducials /= np.sqrt(1 + misses**2).repeat(3)[:, None]
    prior = np.column_stack([np.zeros((3, 6)), _SCALE_PRIOR, _SCALE_PRIOR @ np.log(scale)])
    return np.vstack([shape, fiducials, prior])


def _along(points: FloatArray, feet: FloatArray, directions: FloatArray) -> FloatArray:
    residuals = np.sum((points - feet) * directions, axis=1)
    return np.column_stack(
        [np.cross(points, directions), directions, -feet * directions, residuals]
    )
