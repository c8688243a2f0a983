"""The geometry of a head in a helmet. A pose is a 4 × 4 device-to-head transform, in metres."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from megrel_bids.arrays import FloatArray

USUAL_CENTRE = np.array([0.0, 0.0, 0.04])
# Six points on the brain's surface, whose displacement counts turns as well as shifts.
_PROBES = np.c_[USUAL_CENTRE + 0.07 * np.vstack([np.eye(3), -np.eye(3)]), np.ones(6)]
_FURTHEST_CENTRE = 0.03
_FEWEST_POINTS = 10


def probe_points(poses: FloatArray) -> FloatArray:
    """Where six points of the head lie in the device, shape (..., 3, 6)."""
    return (np.linalg.inv(poses) @ _PROBES.T)[..., :3, :]


def distance_mm(points: FloatArray, others: FloatArray) -> FloatArray:
    """The mean distance between two sets of `probe_points`."""
    return 1000 * np.linalg.norm(points - others, axis=-2).mean(axis=-1)


def mean_pose(poses: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """The pose with the mean rotation, and the head's centre at its mean place in the device.

    Parameters
    ----------
    poses : array, shape (n_poses, 4, 4)
    weights : array, shape (n_poses,), optional

    Returns
    -------
    array, shape (4, 4)
    """
    centres = (np.linalg.inv(poses) @ np.r_[USUAL_CENTRE, 1])[:, :3]
    mean = np.eye(4)
    mean[:3, :3] = Rotation.from_matrix(poses[:, :3, :3]).mean(weights).as_matrix()
    mean[:3, 3] = USUAL_CENTRE - mean[:3, :3] @ np.average(centres, axis=0, weights=weights)
    return mean


def poses_from_quaternions(rows: FloatArray) -> FloatArray:
    """Poses from MEGIN's six numbers each.

    Parameters
    ----------
    rows : array, shape (n_poses, 6)
        A unit quaternion's vector part, then the shift in metres.

    Returns
    -------
    array, shape (n_poses, 4, 4)
    """
    scalar = np.sqrt(np.maximum(1 - np.sum(rows[:, :3] ** 2, axis=1), 0))
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, :3] = Rotation.from_quat(np.c_[rows[:, :3], scalar]).as_matrix()
    poses[:, :3, 3] = rows[:, 3:6]
    return poses


def sphere_centre(points: FloatArray) -> FloatArray:
    """The centre of the least-squares sphere through points of shape (n, 3)."""
    design = np.c_[2 * points, np.ones(len(points))]
    return np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]


def head_centre(info: mne.Info) -> FloatArray | None:
    """The centre of the digitised scalp in the head frame, or None if the points do not give it."""
    kinds = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    for wanted in (kinds[:1], kinds):
        points = np.array([p["r"] for p in info["dig"] or () if p["kind"] in wanted]).reshape(-1, 3)
        radii = np.linalg.norm(points - USUAL_CENTRE, axis=1)
        face = (points[:, 2] < 0) & (points[:, 1] > 0)
        scalp = points[~face & (radii > 0.04) & (radii < 0.15)].astype(float)
        if len(scalp) >= _FEWEST_POINTS:
            centre = sphere_centre(scalp)
            if np.linalg.norm(centre - USUAL_CENTRE) < _FURTHEST_CENTRE:
                return centre
    return None


def centred(pose: FloatArray, origin: FloatArray) -> FloatArray:
    """The transform that follows `pose` and then puts `origin` at zero."""
    shifted = pose.copy()
    shifted[:3, 3] -= origin
    return shifted
