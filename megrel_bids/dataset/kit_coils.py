"""The head's position in a KIT system, from its marker coils.

Five coils show only an error that is large against their noise. With real marker positions,
Gaussian noise and one coil moved in a random direction, these shares of 150 draws found it::

    noise on each axis   5 mm   8 mm   12 mm   20 mm   a sound coil left out, with none moved
    0.5 mm                93%   100%    100%    100%    1%
    1 mm                  61%    89%     97%    100%    9%
    2 mm                  20%    45%     75%     99%   22%
"""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import Transform
from nibabel.affines import apply_affine

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.dataset import frames
from megrel_bids.dataset.companions import Companions
from megrel_bids.dataset.formats import damage_reported, seek_kit_section
from megrel_bids.dataset.frames import ALS_TO_RAS, CARDINAL, COIL, align, head_frame
from megrel_bids.dataset.landmarks import as_point, is_fiducial, metres_per_unit, pick_fiducials
from megrel_bids.dataset.point_files import read_points
from megrel_bids.dataset.repeats import natural_key
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import require_file

KIT = 6
# Mean distances between the two measurements of the coils, in metres.
_POOR_FIT, _WORST_FIT = 0.005, 0.01
# A coil is poor if the others place it this far (m) off, and its squared error per degree of
# freedom is this many times theirs.
_POOR_COIL, _POOR_RATIO = 0.004, 5
_MARKER = np.dtype([("flags", "<i4", 4), ("in_mri", "<f8", 3), ("in_meg", "<f8", 3)])
_BEFORE_MARKERS_BYTES = 4 + 2 * 16 * 8


def place_kit(
    info: mne.Info, files: Companions, coordsystem: dict[str, Any], notes: Notes
) -> FloatArray | None:
    """Give `info` its fiducials and position. Returns the way from the digitiser's frame."""
    # MNE's default of no displacement would pass for a measured position.
    info["dev_head_t"] = None
    try:
        digitised = _digitised(files, coordsystem, notes)
        if digitised is None or not files.markers:
            lacking = "digitised fiducials and marker coils" if files.markers else "marker file"
            raise MegrelError(f"the KIT recording has no {lacking}.")
        frame = head_frame(digitised[:3])
        markers = [apply_affine(ALS_TO_RAS, _read_markers(path)) for path in files.markers]
        to_head = _fit(markers, apply_affine(frame, digitised[3:]), files.markers[0].name, notes)
    except MegrelError as error:
        if error.exit_code != ExitCode.BAD_DATA:
            raise
        notes.warn(f"The head's position is unknown: {error}")
        return None
    info["dev_head_t"] = Transform("meg", "head", to_head)
    frames.set_points(info, CARDINAL, apply_affine(frame, digitised[:3]))
    # A head shape shares the frame of the digitiser's file, but not that of coordsystem.json.
    return frame if files.coil_points else None


def refit_kit(info: mne.Info, notes: Notes) -> None:
    """Check a position that MNE fitted to all the coils of a header."""
    stored = info["hpi_results"][0].get("dig_points", ()) if info["hpi_results"] else ()
    markers, coils = np.array([point["r"] for point in stored]), frames.header_points(info, COIL)
    if not frames.is_located(info) or len(markers) != len(coils) or len(coils) < 3:
        return
    if np.allclose(align(markers, coils), info["dev_head_t"]["trans"], atol=1e-3):
        try:
            info["dev_head_t"] = Transform(
                "meg", "head", _fit([markers], coils, "the header", notes)
            )
        except MegrelError as error:
            info["dev_head_t"] = None
            notes.warn(f"The head's position is unknown: {error}")


def _fit(measured: list[FloatArray], coils: FloatArray, source: str, notes: Notes) -> FloatArray:
    """Fit the head's position to the marker coils, without one that the others contradict.

    Parameters
    ----------
    measured : list of array, shape (n_coils, 3)
        Each measurement of the coils in the device's frame, in m; NaN for a coil that was not
        found. They are averaged.
    coils : array, shape (n_coils, 3)
        The digitised coils in the head frame, in m.
    source : str
        Where `measured` came from, for messages.

    Returns
    -------
    array, shape (4, 4)
        The rigid transform from the device to the head.
    """
    if other := next((len(each) for each in measured if len(each) != len(coils)), None):
        raise MegrelError(f"{len(coils)} marker coils were digitised, and {source} has {other}.")
    markers = np.mean(measured, axis=0)
    used = np.isfinite(markers).all(axis=1)
    if used.sum() < 3:
        raise MegrelError(f"fewer than three coils were found in {source}.")
    if not used.all():
        notes.warn(f"Only {used.sum()} marker coils were found in {source}; they placed the head.")
    elif len(coils) > 4:
        # A coil that failed in one measurement stands out less in the mean.
        found = (_poor_coil(each, coils) for each in (markers, *measured))
        if poor := next(filter(None, found), None):
            used[poor[0]] = False
            notes.warn(
                f"Marker coil {poor[0] + 1} in {source} lies {1000 * poor[1]:.0f} mm from where it "
                "was digitised; the head's position was fitted on the others."
            )
    misfit = _distances(markers, coils, used)[used].mean()
    finding = f"the coils in {source} lie {1000 * misfit:.0f} mm from the digitised ones"
    if misfit > _WORST_FIT:
        raise MegrelError(f"{finding}. Are they in the same order?")
    if misfit > _POOR_FIT:
        notes.warn(f"The head's position is uncertain: {finding}.")
    return align(markers[used], coils[used])


def _distances(markers: FloatArray, coils: FloatArray, used: BoolArray) -> FloatArray:
    """By how far a fit to the `used` coils misses each coil, in m, shape (n_coils,)."""
    return np.linalg.norm(apply_affine(align(markers[used], coils[used]), markers) - coils, axis=1)


def _poor_coil(markers: FloatArray, coils: FloatArray) -> tuple[int, float] | None:
    """The one coil that the others contradict, by leaving out each in turn.

    The fall in squared error without a coil is set against the error that remains, each per
    degree of freedom, as in an F test of nested models.

    Parameters
    ----------
    markers, coils : array, shape (n_coils, 3)
        Five or more coils, in the device's and in the head's frame, in m.

    Returns
    -------
    (int, float) or None
        Its index, and by how many m the fit to the others misses it; None if all agree.
    """
    others = ~np.eye(len(coils), dtype=bool)
    without = np.array([_distances(markers, coils, used) for used in others])
    errors = np.sum(without**2 * others, axis=1)
    worst = int(errors.argmin())
    with_all = np.sum(_distances(markers, coils, np.ones(len(coils), dtype=bool)) ** 2)
    # A coil has three coordinates, and a rigid fit takes up six.
    stands_out = (with_all - errors[worst]) / 3 > _POOR_RATIO * errors[worst] / (3 * len(coils) - 9)
    off = float(without[worst, worst])
    return (worst, off) if stands_out and off > _POOR_COIL else None


def _digitised(files: Companions, coordsystem: dict[str, Any], notes: Notes) -> FloatArray | None:
    """LPA, nasion, RPA and then the coils, in metres, in one frame."""
    if files.coil_points:
        points = read_points(files.coil_points, notes)
        fiducials, coils = points.fiducials, points.others
        if fiducials is None and len(coils) > 3:
            # FastSCAN names no point: they are nasion, left, right, and the coils.
            fiducials, coils = coils[[1, 0, 2]], coils[3:]
    else:
        stated = coordsystem.get("HeadCoilCoordinates")
        fiducials = pick_fiducials(stated)
        if fiducials is None:
            fiducials = pick_fiducials(coordsystem.get("AnatomicalLandmarkCoordinates"))
        stated = stated if isinstance(stated, dict) else {}
        names = sorted(stated, key=natural_key)
        found = [as_point(stated[name]) for name in names if not is_fiducial(name)]
        coils = np.array([point for point in found if point is not None]).reshape(-1, 3)
    if fiducials is None or (unit := metres_per_unit(fiducials)) is None or not len(coils):
        return None
    return np.vstack([fiducials, coils]) * unit


def _read_markers(path: Path) -> FloatArray:
    """NaN for a coil that the system did not find, where MNE's reader refuses the file."""
    require_file(path)
    with damage_reported(path), path.open("rb") as file:
        file.seek(seek_kit_section(file, "markers") + _BEFORE_MARKERS_BYTES)
        count = int.from_bytes(file.read(4), "little")
        if not 3 <= count <= 8:
            raise MegrelError(f"{path.name} is no marker file: it lists {count} coils.")
        rows = np.frombuffer(file.read(count * _MARKER.itemsize), _MARKER, count)
    found = (rows["flags"][:, 3] != 0) & rows["in_meg"].any(axis=1)
    return np.where(found[:, None], rows["in_meg"], np.nan)
