"""CTF's three head coils: where they were, and where the landmarks lie beside them."""

from collections.abc import Iterable, Iterator
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import Transform
from nibabel.affines import apply_affine

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset import frames
from megrel_bids.dataset.frames import ALS_TO_RAS, CARDINAL, COIL, head_frame, in_metres
from megrel_bids.dataset.landmarks import as_point, fits_a_head, pick_fiducials
from megrel_bids.dataset.point_files import Points
from megrel_bids.notes import Notes

CTF = 5
# In metres. No measurement is as exact as the first, and no coil as far from its landmark as
# the last.
_EXACT, _SAME_POINT, _OTHER_COILS, _FURTHEST_LANDMARK = 1e-4, 0.001, 0.01, 0.045
_MOST_POSITIONS = 1000


def locate_head(raw: mne.io.BaseRaw, notes: Notes) -> tuple[FloatArray | None, FloatArray | None]:
    """Give the header a measured position, from the HLC channels if it has none.

    Returns
    -------
    coils : array, shape (3, 3), or None
        The left, front and right coil in the head frame, in m; None if they are not known.
    native : array, shape (4, 4), or None
        From CTF's own frame to the head frame; None if it is not known.
    """
    info, native = raw.info, native_frame(raw.info)
    coils = _header_coils(info)
    are_standard = coils is not None and _are_standard(coils, info)
    if coils is not None and frames.is_located(info) and not are_standard:
        frames.set_points(info, CARDINAL, coils)
        return coils, native
    if are_standard:
        frames.set_points(info, CARDINAL, None)
    if (tracked := _tracked_coils(raw)) is None:
        if are_standard or not frames.is_located(info):
            info["dev_head_t"] = None
            notes.warn("The head was not located: neither .hc nor the HLC channels hold its coils.")
        return None, native
    notes.warn("The header has no measured head position; the HLC channels gave it.")
    to_head = head_frame(tracked)
    info["dev_head_t"] = Transform("meg", "head", to_head)
    if coils is None or are_standard:
        coils = apply_affine(to_head, tracked)
        native = _move_native_frame(info, coils)
    frames.set_points(info, CARDINAL, coils)
    return coils, native


def _header_coils(info: mne.Info) -> FloatArray | None:
    if (fiducials := frames.header_fiducials(info)) is not None:
        return fiducials
    # Older conversions to FIF call them coils, in no fixed order.
    coils = frames.header_points(info, COIL)
    coils = coils[np.argsort(coils[:, 0])]
    return coils if len(coils) == 3 and fits_a_head(coils) else None


def _are_standard(coils: FloatArray, info: mne.Info) -> bool:
    """Whether these are the nominal coils: on a circle, and exactly square to the helmet."""
    position = info["dev_head_t"]
    turn = np.eye(3) if position is None else position["trans"][:3, :3]
    on_circle = np.ptp(np.linalg.norm(coils, axis=1)) < _EXACT
    return bool(on_circle and np.allclose(turn, np.eye(3), atol=_EXACT))


def _tracked_coils(raw: mne.io.BaseRaw) -> FloatArray | None:
    """The median of the HLC channels' positions, in the device. They are zero while it is off."""
    try:
        positions = mne.chpi.extract_chpi_locs_ctf(raw, verbose="error")["rrs"]
    except RuntimeError:
        return None
    some = positions[:: -(-len(positions) // _MOST_POSITIONS)]
    if not (valid := [coils for coils in some if fits_a_head(coils)]):
        return None
    coils = np.median(valid, axis=0)
    return coils if np.ptp(coils[:, 2]) > _EXACT else None


def _move_native_frame(info: mne.Info, coils: FloatArray) -> FloatArray:
    """Find CTF's own frame of these coils, and carry along what the header placed by the old one.

    Its origin lies midway between the ears' coils, and its first axis passes through the third.

    Parameters
    ----------
    coils : array, shape (3, 3)
        The left, front and right coil in the head frame, in m.

    Returns
    -------
    array, shape (4, 4)
        From CTF's frame to the head frame.
    """
    lpa, nasion, rpa = coils
    native = np.eye(4)
    native[:3, 3] = (lpa + rpa) / 2
    forward = (nasion - native[:3, 3]) / np.linalg.norm(nasion - native[:3, 3])
    native[:3, :2] = np.c_[forward, np.cross([0, 0, 1], forward)]
    change = native @ np.linalg.inv(or_plain_turn(native_frame(info)))
    for point in info["dig"] or ():
        point["r"] = apply_affine(change, point["r"])
    for channel in info["chs"]:
        if channel["kind"] == FIFF.FIFFV_EEG_CH and channel["loc"][:3].any():
            channel["loc"][:3] = apply_affine(change, channel["loc"][:3])
    to_native = np.linalg.inv(native) @ info["dev_head_t"]["trans"]
    for key, transform in (("ctf_head_t", native), ("dev_ctf_t", to_native)):
        if info[key] is not None:
            info[key]["trans"] = transform
    info["hpi_results"].clear()
    return native


def native_frame(info: mne.Info) -> FloatArray | None:
    """To the head frame, from that of CTF, 4D and KIT, as the header gives it, shape (4, 4)."""
    return None if info["ctf_head_t"] is None else info["ctf_head_t"]["trans"]


def or_plain_turn(native: FloatArray | None) -> FloatArray:
    """A native frame that is not known is the head frame, with its first axis forward."""
    return ALS_TO_RAS if native is None else native


def set_landmarks(
    info: mne.Info,
    coils: FloatArray,
    native: FloatArray | None,
    sources: Iterable[tuple[str, Points]],
    notes: Notes,
) -> None:
    """Make fiducials of the first landmarks that are not just the coils, in the coils' frame.

    Parameters
    ----------
    coils, native
        As `locate_head` returns them.
    sources : iterable of (str, Points)
        Each file's name and points, the most trusted first.
    """
    for name, points in sources:
        landmarks, own = in_metres(points.landmarks), in_metres(points.coils)
        if landmarks is None or (own is None and _define_their_frame(landmarks)):
            continue
        if own is not None and frame_is_of_landmarks(landmarks, own, info):
            return
        placed = apply_affine(or_plain_turn(native) if own is None else head_frame(own), landmarks)
        beside = coils if own is None else apply_affine(head_frame(own), own)
        furthest = np.linalg.norm(placed - beside, axis=1).max()
        if furthest > _FURTHEST_LANDMARK:
            notes.warn(
                f"The landmarks of {name} lie up to {1000 * furthest:.0f} mm from the head coils, "
                "and were not used."
            )
        elif furthest > _SAME_POINT:
            if own is not None and _misfit(own, coils) > _OTHER_COILS:
                notes.warn(
                    f"The distances between the coils in {name} and in the header differ by up to "
                    f"{1000 * _misfit(own, coils):.0f} mm. Are they of the same visit?"
                )
            frames.set_points(info, CARDINAL, placed)
            frames.set_points(info, COIL, coils)
            notes.method("The fiducials were the digitised landmarks, not the head coils.")
            return


def frame_is_of_landmarks(landmarks: FloatArray, coils: FloatArray, info: mne.Info) -> bool:
    """Whether a header was converted with these landmarks, not these coils, to define its frame."""
    fiducials = frames.header_fiducials(info)
    if fiducials is None or not _define_their_frame(fiducials):
        return False
    are_apart = np.linalg.norm(landmarks - coils, axis=1).max() > _SAME_POINT
    return bool(are_apart and _misfit(landmarks, fiducials) < _EXACT < _misfit(coils, fiducials))


def stated_points(coordsystem: dict[str, Any]) -> Iterator[Points]:
    """The landmarks of ``coordsystem.json``, with its coils if they are in the same frame."""
    for prefix in ("AnatomicalLandmark", "Fiducials"):
        landmarks = in_metres(pick_fiducials(coordsystem.get(f"{prefix}Coordinates")))
        systems = [coordsystem.get(f"{key}CoordinateSystem") for key in (prefix, "HeadCoil")]
        stated = coordsystem.get("HeadCoilCoordinates")
        if landmarks is None:
            continue
        values = stated.values() if isinstance(stated, dict) else ()
        found = np.array([point for value in values if (point := as_point(value)) is not None])
        coils = in_metres(found) if len(found) == 3 else None
        if coils is None or len({str(each).lower() for each in systems if each}) > 1:
            yield Points(np.empty((0, 3)), landmarks, None)
        else:
            # They are often only numbered, so each landmark takes the nearest.
            nearest = np.linalg.norm(landmarks[:, None] - coils, axis=2).argmin(axis=1)
            yield Points(np.empty((0, 3)), landmarks, coils[nearest])


def _define_their_frame(landmarks: FloatArray) -> bool:
    """Landmarks that all lie at height zero say nothing of where the coils were."""
    return bool(np.abs(landmarks[:, 2]).max() < 2 * _SAME_POINT)


def _misfit(triangle: FloatArray, other: FloatArray) -> float:
    """The largest difference between the sides of two triangles."""
    sides = [np.linalg.norm(each - np.roll(each, 1, axis=0), axis=1) for each in (triangle, other)]
    return float(np.abs(sides[0] - sides[1]).max())
