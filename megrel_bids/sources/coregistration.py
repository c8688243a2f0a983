"""Place a recording's sensors around the participant's head."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.coil_table import coil_type, is_placed
from megrel_bids.dataset.trans_files import TransFile
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.source_settings import HeadSection
from megrel_bids.sources.digitisation import (
    Digitisation,
    has_digitisation,
    plausible_fiducials,
    read_digitisation,
)
from megrel_bids.sources.fitting import MARKED_FIDUCIAL_SD, Target, fit_head, shape_misfit
from megrel_bids.sources.given_trans import read_trans
from megrel_bids.sources.head_model import Geometry, Head
from megrel_bids.sources.surfaces import SurfaceIndex, transform

_REMEDY = "Check the fiducials, head shape and head position."
# Landmarks this far (m) from the scalp, or from where such points lie, are not this head's.
_LANDMARK_OFF_SCALP, _LANDMARK_OFF_PLACE = 0.02, 0.05
# Optically pumped magnetometers rest on the scalp, so a sound fit can put them this far (m) in.
_OPM_COIL_TYPES, _OPM_ALLOWANCE = range(8000, 9000), 0.005
# The forward model's header declares the references as plain MEG, so only their coils tell them.
_REFERENCE_COILS = {value for key, value in FIFF.items() if "_COIL_" in key and "_REF_" in key}
_STRAY_SHARE_WARNED = 0.15
# Even an infant in an adult's helmet has half of the sensors nearer than this (m).
_OUT_OF_HELMET = 0.09
_FIDUCIAL_MISS = 0.03
# A head is nearly round, so a transform that turns it can leave the head shape on the scalp.
_WARNED_APART_MM, _MOST_APART_MM = 10, 25
_PICTURE_CELL = 0.012


@dataclass(frozen=True)
class Coregistration:
    """The fit of one recording.

    Attributes
    ----------
    trans : array, shape (4, 4)
        From head coordinates to the head model's, in metres.
    error_mm : float
        The mean distance from the scalp of the head-shape points that were kept; with no head
        shape, the mean distance between the two sets of fiducials.
    diagnostics : dict
        ``Scalp``, ``HeadPoints``, ``DroppedPoints``, ``Fiducials`` and ``Sensors``, each a list
        of [x, y, z] in the head model's mm (right, anterior, superior).
    """

    trans: FloatArray
    error_mm: float
    diagnostics: dict[str, Any]


def coregister(
    head: Head, info: mne.Info, landmarks_ras: FloatArray | None, notes: Notes
) -> Coregistration:
    """Fit a recording's fiducials and head shape to the head, and refuse an impossible fit.

    Parameters
    ----------
    landmarks_ras : array, shape (3, 3), or None
        LPA, nasion and RPA in the T1's scanner coordinates, in mm.
    """
    points = read_digitisation(info)
    if points is None or not has_digitisation(info):
        raise MegrelError(f"The recording has no fiducials or no head position. {_REMEDY}")
    scalp, stray = SurfaceIndex(head.geometry.scalp), head.settings.stray_point_mm / 1000
    landmarks = _usable_landmarks(head.geometry, scalp, landmarks_ras, notes)
    target = Target(scalp, head.geometry.fiducials if landmarks is None else landmarks)
    trans, _ = fit_head(points, target, stray)
    if misfit := shape_misfit(points.moved(trans), scalp, stray):
        notes.warn(f"The head shape does not fit the head, and was dropped: {misfit}.")
        points = points.without_shape()
        trans, _ = fit_head(points, target, stray)
    # Landmarks are trusted only once the head shape shows that they are the digitised points.
    if landmarks is not None and _misses(points, trans, target).max() < _FIDUCIAL_MISS / 2:
        trans, _ = fit_head(points, Target(scalp, landmarks, MARKED_FIDUCIAL_SD), stray)
    fitted = points.moved(trans)
    distances = np.abs(scalp.heights(fitted.shape))
    kept = distances <= stray
    misses = _misses(points, trans, target)
    if len(kept):
        _check_strays(kept, head.settings, notes)
        if misses.max() > _FIDUCIAL_MISS:
            notes.warn(
                f"The head shape leaves a fiducial {1000 * misses.max():.0f} mm from its place on "
                "the head. Check the picture of the coregistration."
            )
        error_mm = 1000 * float(distances[kept].mean())
        evidence = f"the fiducials and then {kept.sum()} head-shape points [@besl1992]"
    else:
        notes.warn("There is no head shape, so the coregistration rests on three fiducials alone.")
        error_mm = 1000 * float(misses.mean())
        evidence = "the fiducials alone"
    if landmarks is not None:
        notes.method("The fiducials were matched to the landmarks marked on the T1.")
    _check_error(error_mm, head.settings, notes)
    sensors = _sensors_outside(info, trans, scalp)
    notes.method(f"The head was coregistered on {evidence}, with an error of {error_mm:.1f} mm.")
    return Coregistration(trans, error_mm, _picture(head, fitted, kept, sensors))


def check_given(
    head: Head, info: mne.Info, landmarks_ras: FloatArray | None, given: TransFile, notes: Notes
) -> Coregistration:
    """Take the user's transform as it is, unless it cannot be of this head and this recording."""
    name, points = given.path.name, read_digitisation(info)
    assert points is not None
    trans = read_trans(given.path, head.geometry)
    scalp, stray = SurfaceIndex(head.geometry.scalp), head.settings.stray_point_mm / 1000
    landmarks = _usable_landmarks(head.geometry, scalp, landmarks_ras, notes)
    target = Target(scalp, head.geometry.fiducials if landmarks is None else landmarks)
    own, _ = fit_head(points, target, stray)
    if shape_misfit(points.moved(own), scalp, stray):
        notes.warn(f"The head shape does not fit the head, so it cannot confirm {name}.")
        points = points.without_shape()
        own, _ = fit_head(points, target, stray)
    # The strays are those of our own fit, or a wrong transform could drop what contradicts it.
    kept = np.abs(scalp.heights(points.moved(own).shape)) <= stray
    fitted, misses = points.moved(trans), _misses(points, trans, target)
    errors = np.abs(scalp.heights(fitted.shape[kept])) if kept.any() else misses
    error_mm = 1000 * float(errors.mean())
    moved = transform(own @ np.linalg.inv(trans), head.positions) - head.positions
    apart_mm = 1000 * float(np.linalg.norm(moved, axis=1).mean())
    try:
        if misfit := shape_misfit(fitted, scalp, stray):
            raise MegrelError(f"It does not put the head shape on the head: {misfit}.")
        if apart_mm > _MOST_APART_MM:
            raise MegrelError(f"It puts the brain {apart_mm:.0f} mm from megrel's own fit.")
        _check_error(error_mm, head.settings, notes)
        sensors = _sensors_outside(info, trans, scalp)
    except MegrelError as error:
        raise MegrelError(
            f"{name} is implausible. {error} Is it of this recording, and of this anatomy "
            f"({head.kind})?"
        ) from None
    if apart_mm > _WARNED_APART_MM:
        notes.warn(f"{name} puts the brain {apart_mm:.0f} mm from megrel's own fit. Look at both.")
    if given.spans_sessions:
        notes.warn(f"{name} names no session, but each digitisation needs a transform of its own.")
    if head.kind == "template":
        notes.warn(
            f"The head is the scaled template, so {name} holds only if it was made for fsaverage. "
            "If it was made for an MRI, give --fs-subjects-dir."
        )
    notes.method(f"The coregistration was the user's own, with an error of {error_mm:.1f} mm.")
    return Coregistration(trans, error_mm, _picture(head, fitted, kept, sensors))


def _picture(
    head: Head, fitted: Digitisation, kept: BoolArray, sensors: FloatArray
) -> dict[str, Any]:
    clouds = {
        "Scalp": _thinned(head.geometry.scalp.points),
        "HeadPoints": _thinned(fitted.shape[kept]),
        "DroppedPoints": _thinned(fitted.shape[~kept]),
        "Fiducials": fitted.fiducials,
        "Sensors": _thinned(sensors),
    }
    return {key: np.rint(1000 * cloud).astype(int).tolist() for key, cloud in clouds.items()}


def _misses(points: Digitisation, trans: FloatArray, target: Target) -> FloatArray:
    return np.linalg.norm(transform(trans, points.fiducials) - target.fiducials, axis=1)


def _usable_landmarks(
    geometry: Geometry, scalp: SurfaceIndex, landmarks_ras: FloatArray | None, notes: Notes
) -> FloatArray | None:
    if landmarks_ras is None or geometry.scanner_to_mri is None:
        return None
    landmarks = transform(geometry.scanner_to_mri, landmarks_ras)
    if (
        plausible_fiducials(landmarks)
        and np.median(np.abs(scalp.heights(landmarks))) < _LANDMARK_OFF_SCALP
        and np.linalg.norm(landmarks - geometry.fiducials, axis=1).max() < _LANDMARK_OFF_PLACE
    ):
        return landmarks
    notes.warn(
        "The T1's landmarks do not lie at its ears and nasion, and were not used. "
        "Check AnatomicalLandmarkCoordinates in its sidecar."
    )
    return None


def _check_strays(kept: BoolArray, settings: HeadSection, notes: Notes) -> None:
    if (share := 1 - kept.mean()) > _STRAY_SHARE_WARNED:
        notes.warn(
            f"{share:.0%} of the head-shape points lie over {settings.stray_point_mm:g} mm "
            "(head.stray_point_mm) from the fitted scalp, and were dropped."
        )


def _check_error(error_mm: float, settings: HeadSection, notes: Notes) -> None:
    finding = f"The coregistration error is {error_mm:.1f} mm"
    if error_mm > settings.max_error_mm:
        raise MegrelError(
            f"{finding}; head.max_error_mm allows {settings.max_error_mm:g}. {_REMEDY}"
        )
    if error_mm > settings.max_error_mm / 2:
        notes.warn(f"{finding}, so sources may be misplaced.")


def _sensors_outside(info: mne.Info, trans: FloatArray, scalp: SurfaceIndex) -> FloatArray:
    """The sensors' positions in the head model, once none is found inside it."""
    channels = [info["chs"][i] for i in mne.pick_types(info, meg=True, ref_meg=False, exclude=())]
    channels = [c for c in channels if is_placed(c) and coil_type(c) not in _REFERENCE_COILS]
    on_device = np.array([channel["loc"][:3] for channel in channels]).reshape(-1, 3)
    sensors = transform(trans @ info["dev_head_t"]["trans"], on_device)
    is_opm = np.array([coil_type(c) in _OPM_COIL_TYPES for c in channels])
    heights = scalp.heights(sensors)
    inside = heights < -_OPM_ALLOWANCE * is_opm
    if inside.any():
        raise MegrelError(
            f"The coregistration puts {inside.sum()} sensors inside the head, by up to "
            f"{-1000 * heights.min():.0f} mm. {_REMEDY}"
        )
    if (gap := np.median(heights)) > _OUT_OF_HELMET:
        raise MegrelError(
            f"The coregistration puts the head outside the helmet, {1000 * gap:.0f} mm from the "
            f"typical sensor. {_REMEDY}"
        )
    return sensors


def _thinned(points: FloatArray) -> FloatArray:
    return points[np.unique(np.floor(points / _PICTURE_CELL), axis=0, return_index=True)[1]]
