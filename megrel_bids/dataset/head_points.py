"""A recording's fiducials, head shape and head position, from its header and the files by it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
from nibabel.affines import apply_affine

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset import ctf_coils, frames
from megrel_bids.dataset.companions import Companions
from megrel_bids.dataset.files import merge_sidecars
from megrel_bids.dataset.formats import KIT_EXTENSIONS
from megrel_bids.dataset.frames import CARDINAL, SCALP, align, head_frame, in_metres
from megrel_bids.dataset.kit_coils import KIT, place_kit, refit_kit
from megrel_bids.dataset.landmarks import metres_per_unit, pick_fiducials
from megrel_bids.dataset.point_files import Points, holds_head_positions, read_points
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.delimited import is_missing

_ALS_SYSTEMS = ("ctf", "4dbti", "kityokogawa")
_HEAD_CENTRE = np.array([0.0, 0.01, 0.04])
_HEAD_RADIUS_METRES = (0.05, 0.14)
_MOST_HEAD_POINTS = 10_000
# A header can hold points that were never converted to metres, or converted twice.
_UNITS = (1, 0.01, 0.001, 0.1, 10, 100, 1000)


def complete_digitisation(raw: mne.io.BaseRaw, path: Path, files: Companions, notes: Notes) -> None:
    """Give the header what it lacks, and mend or remove what cannot be right."""
    info, frame, native = raw.info, None, ctf_coils.native_frame(raw.info)
    coordsystem = merge_sidecars(files.coordsystems, notes)
    _mend_header(info, notes)
    if frames.is_system(info, ctf_coils.CTF):
        coils, native = ctf_coils.locate_head(raw, notes)
        if coils is not None:
            sources = _all_points(coordsystem, files, notes)
            ctf_coils.set_landmarks(info, coils, native, sources, notes)
        elif info["dev_head_t"] is None:
            return
    if frames.header_fiducials(info) is None:
        if path.suffix in KIT_EXTENSIONS:
            frame = place_kit(info, files, coordsystem, notes)
        elif (fiducials := _stated_fiducials(coordsystem, files, notes)) is not None:
            frames.set_points(info, CARDINAL, apply_affine(head_frame(fiducials), fiducials))
    elif frames.is_system(info, KIT):
        refit_kit(info, notes)
    if frames.header_fiducials(info) is None or len(frames.header_points(info, SCALP)):
        return
    frame = _shape_frame(native, coordsystem) if frame is None else frame
    frames.set_points(info, SCALP, _head_shape(info, files.head_shapes, frame, notes))
    named = coordsystem.get("DigitizedHeadPoints")
    if not files.head_shapes and isinstance(named, str) and not is_missing(named):
        notes.warn(
            f"DigitizedHeadPoints names {named[:200]!r}, which is no head shape's file here."
        )


def _mend_header(info: mne.Info, notes: Notes) -> None:
    if not frames.is_located(info):
        info["dev_head_t"] = None
    fiducials = frames.header_fiducials(info)
    if fiducials is not None and (unit := metres_per_unit(fiducials)) != 1:
        notes.warn(f"The header's digitised points are not in metres; they were scaled by {unit}.")
        for point in info["dig"]:
            point["r"] = point["r"] * unit
    shape = frames.header_points(info, SCALP)
    if len(shape) < 3 or _lies_on_a_head(shape):
        return
    unit = next((unit for unit in _UNITS if _lies_on_a_head(shape * unit)), None)
    frames.set_points(info, SCALP, None if unit is None else shape * unit)
    outcome = "it was dropped" if unit is None else f"it was scaled by {unit}, as for a wrong unit"
    notes.warn(f"The header's head shape fits no head; {outcome}.")


def _lies_on_a_head(shape: FloatArray) -> bool:
    radius = np.median(np.linalg.norm(shape - _HEAD_CENTRE, axis=1))
    spread = np.ptp(np.percentile(shape, [10, 90], axis=0), axis=0).max()
    return bool(_HEAD_RADIUS_METRES[0] < radius < _HEAD_RADIUS_METRES[1] and spread > 0.03)


def _all_points(
    coordsystem: dict[str, Any], files: Companions, notes: Notes
) -> Iterator[tuple[str, Points]]:
    for points in ctf_coils.stated_points(coordsystem):
        yield files.coordsystems[-1].name, points
    yield from _point_files(files.head_shapes, notes)


def _point_files(paths: list[Path], notes: Notes) -> Iterator[tuple[str, Points]]:
    for path in paths:
        try:
            if not holds_head_positions(path):
                yield path.name, read_points(path, notes)
        except MegrelError as error:
            if error.exit_code != ExitCode.BAD_DATA:
                raise
            notes.warn(f"{error} This head shape was not used.")


def _stated_fiducials(
    coordsystem: dict[str, Any], files: Companions, notes: Notes
) -> FloatArray | None:
    for key in ("AnatomicalLandmarkCoordinates", "HeadCoilCoordinates", "FiducialsCoordinates"):
        if (fiducials := in_metres(pick_fiducials(coordsystem.get(key)))) is not None:
            notes.warn(f"The header has no fiducials; {files.coordsystems[-1].name} gave them.")
            return fiducials
    for name, points in _point_files(files.head_shapes, notes):
        if (fiducials := in_metres(points.fiducials)) is not None:
            notes.warn(f"The header has no fiducials; {name} gave them.")
            return fiducials
    return None


def _shape_frame(native: FloatArray | None, coordsystem: dict[str, Any]) -> FloatArray:
    """To the head frame, for a head shape with no fiducials of its own."""
    keys = ("DigitizedHeadPointsCoordinateSystem", "MEGCoordinateSystem")
    stated = [str(coordsystem.get(key, "n/a")).lower() for key in keys]
    system = next((name for name in stated if name not in ("n/a", "other")), None)
    is_native = system in _ALS_SYSTEMS or (system is None and native is not None)
    return ctf_coils.or_plain_turn(native) if is_native else np.eye(4)


def _own_frame(info: mne.Info, points: Points) -> FloatArray | None:
    """To the head frame, by the points that a file shares with the header."""
    landmarks, coils = in_metres(points.landmarks), in_metres(points.coils)
    if landmarks is None:
        return None if coils is None else head_frame(coils)
    if frames.is_system(info, ctf_coils.CTF):
        if coils is not None and not ctf_coils.frame_is_of_landmarks(landmarks, coils, info):
            return head_frame(coils)
        # The fiducials are landmarks if they have left the plane of the coils.
        fiducials = frames.header_fiducials(info)
        if coils is None and fiducials is not None and np.abs(fiducials[:, 2]).max() > 1e-4:
            return align(landmarks, fiducials)
    return head_frame(landmarks)


def _head_shape(
    info: mne.Info, paths: list[Path], frame: FloatArray, notes: Notes
) -> FloatArray | None:
    """The first usable head shape, in the head frame, in metres."""
    for name, points in _point_files(paths, notes):
        own = _own_frame(info, points)
        for unit in _UNITS[:3] if len(points.others) else ():
            shape = apply_affine(frame if own is None else own, points.others * unit)
            if _lies_on_a_head(shape):
                return shape[:: -(-len(shape) // _MOST_HEAD_POINTS)]
        notes.warn(f"The points of {name} do not lie on the head; they were not used.")
    return None
