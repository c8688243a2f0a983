"""The head's coordinate frames, and the digitised points of a header."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.landmarks import metres_per_unit

ALS_TO_RAS = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
CARDINAL, COIL, SCALP = FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_HPI, FIFF.FIFFV_POINT_EXTRA
_KEYWORDS = {COIL: "hpi", SCALP: "hsp"}


def head_frame(fiducials: FloatArray) -> FloatArray:
    """The transform to the head frame that three fiducials define.

    Its x axis runs from LPA to RPA, y meets that line at a right angle and passes through the
    nasion, and z points up.

    Parameters
    ----------
    fiducials : array, shape (3, 3)
        LPA, nasion and RPA, in any right-handed frame, in m.

    Returns
    -------
    array, shape (4, 4)
        Rigid, from the frame of `fiducials`.
    """
    lpa, nasion, rpa = np.asarray(fiducials, dtype=float)
    x = (rpa - lpa) / np.linalg.norm(rpa - lpa)
    origin = lpa + (nasion - lpa) @ x * x
    y = (nasion - origin) / np.linalg.norm(nasion - origin)
    rotation = np.array([x, y, np.cross(x, y)])
    return from_matvec(rotation, -rotation @ origin)


def align(points: FloatArray, onto: FloatArray) -> FloatArray:
    """The rigid transform of least squared distance between matched points (Kabsch, 1976).

    Parameters
    ----------
    points, onto : array, shape (n_points, 3)
        The same three or more points in two frames, in one unit.

    Returns
    -------
    array, shape (4, 4)
        From the frame of `points` to that of `onto`.
    """
    rotation = Rotation.align_vectors(onto - onto.mean(0), points - points.mean(0))[0].as_matrix()
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = rotation, onto.mean(0) - rotation @ points.mean(0)
    return affine


def in_metres(fiducials: FloatArray | None) -> FloatArray | None:
    """Fiducials, shape (3, 3), from m, cm or mm to m; None if they fit a head in none of these."""
    if fiducials is None or (unit := metres_per_unit(fiducials)) is None:
        return None
    return fiducials * unit


def is_located(info: mne.Info) -> bool:
    """Whether the head's position was measured. If not, acquisitions store the identity."""
    position = info["dev_head_t"]
    if position is None or not np.isfinite(position["trans"]).all():
        return False
    rotation = position["trans"][:3, :3]
    is_rigid = np.allclose(rotation @ rotation.T, np.eye(3), atol=0.01)
    return bool(is_rigid and not np.allclose(position["trans"], np.eye(4)))


def is_system(info: mne.Info, thousand: int) -> bool:
    """Whether the sensors are of one maker, whose coil types share a thousand."""
    sensors = (ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_MEG_CH)
    return any((int(ch["coil_type"]) & 0xFFFF) // 1000 == thousand for ch in sensors)


def header_points(info: mne.Info, kind: int) -> FloatArray:
    """The header's points of one kind that were really digitised, shape (n, 3)."""
    points = np.array([p["r"] for p in info["dig"] or () if p["kind"] == kind], float)
    points = points.reshape(-1, 3)
    return points[np.isfinite(points).all(axis=1) & points.any(axis=1)]


def header_fiducials(info: mne.Info) -> FloatArray | None:
    """LPA, nasion and RPA as the header has them, in any unit; None unless they fit a head."""
    found = {int(p["ident"]): p["r"] for p in reversed(info["dig"] or ()) if p["kind"] == CARDINAL}
    fiducials = np.array([found.get(ident, [np.nan] * 3) for ident in (1, 2, 3)], float)
    return fiducials if metres_per_unit(fiducials) else None


def set_points(info: mne.Info, kind: int, points: FloatArray | None) -> None:
    """Replace the header's points of one kind, or remove them."""
    new: list[Any] = []
    if points is not None:
        named = dict(zip(("lpa", "nasion", "rpa"), points, strict=False))
        given = named if kind == CARDINAL else {_KEYWORDS[kind]: points}
        new = list(mne.channels.make_dig_montage(**given, coord_frame="head").dig)
    kept = [point for point in info["dig"] or () if point["kind"] != kind]
    everything = sorted(kept + new, key=lambda point: point["kind"])
    if not everything or info["dig"] is None:
        # Only set_montage makes or removes the list. It also resets the channels' places, so it
        # gets copies to work on.
        channels = list(info["chs"])
        info["chs"][:] = [channel | {"loc": np.zeros(12)} for channel in channels]
        empty = mne.channels.make_dig_montage(coord_frame="head")
        info.set_montage(empty if everything else None, on_missing="ignore", verbose="error")
        info["chs"][:] = channels
    if everything:
        info["dig"][:] = everything
