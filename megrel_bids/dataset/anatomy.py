"""The best anatomy that a participant has."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.files import LABEL, BidsFile, Tree, merge_sidecars
from megrel_bids.dataset.landmarks import fits_a_head, is_fiducial, pick_fiducials
from megrel_bids.dataset.queries import Query, answering
from megrel_bids.dataset.repeats import natural_key
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import require_file

_LANDMARKS = "AnatomicalLandmarkCoordinates"
_LEAST_VOXEL = -20
_FREESURFER_HOMES = (
    "derivatives/freesurfer",
    "derivatives/freesurfer-*",
    "derivatives/*/sourcedata/freesurfer",
    "sourcedata/freesurfer",
)


@dataclass(frozen=True)
class Anatomy:
    """What a participant's head model is built from. All their repeats share it.

    Attributes
    ----------
    t1w : Path or None
        The T1-weighted image; with FreeSurfer, it only serves to place the landmarks.
    freesurfer_dir : Path or None
        The participant's own folder.
    sidecars : tuple of Path
        The JSON files that describe `t1w`, the most specific last.
    """

    kind: Literal["freesurfer", "t1w", "template", "none"]
    t1w: Path | None = None
    freesurfer_dir: Path | None = None
    sidecars: tuple[Path, ...] = ()

    def landmarks_ras(self, session: str, notes: Notes | None = None) -> FloatArray | None:
        """LPA, nasion and RPA in the T1's scanner RAS, in mm, shape (3, 3); None if not given."""
        notes = notes or Notes()
        stated = merge_sidecars(list(self.sidecars), notes).get(_LANDMARKS)
        if self.t1w is None or stated is None:
            return None
        voxels = _landmarks_by_session(stated)
        if voxels:
            source = next(label for label in (session, "", *voxels) if label in voxels)
            affine = read_affine(self.t1w)
            points: FloatArray = voxels[source] @ affine[:3, :3].T + affine[:3, 3]
            # No voxel has such an index, and nearly every left ear has such a coordinate.
            if in_mm := voxels[source].min() < _LEAST_VOXEL:
                points = voxels[source]
            if fits_a_head(points / 1000):
                if in_mm:
                    notes.warn(
                        f"{_LANDMARKS} of {self.t1w.name} lie outside its voxels, so they were "
                        "taken as the scanner's mm."
                    )
                if source not in (session, ""):
                    notes.warn(f"The T1 has no landmarks for this session; ses-{source}'s served.")
                return points
        notes.warn(
            f"{_LANDMARKS} of {self.t1w.name} does not give a head's NAS, LPA and RPA in voxels; "
            "it was ignored."
        )
        return None


def read_affine(image: Path) -> FloatArray:
    """From an image's voxels to scanner RAS in mm, shape (4, 4)."""
    import nibabel

    require_file(image)
    try:
        return nibabel.load(image).affine
    except Exception as error:  # nibabel, gzip and zlib each have their own.
        raise MegrelError(f"{image} cannot be read as an image: {error}") from error


class AnatomyFinder:
    """Finds each participant's anatomy from names and sidecars; no image is opened.

    Parameters
    ----------
    mode : str
        ``auto`` takes the best there is. ``freesurfer`` and ``t1w`` fail if theirs is missing.
    fs_subjects_dir : Path, str or None
        If empty, ``derivatives/freesurfer`` in the dataset, and the other usual places.
    """

    def __init__(
        self, root: Path, mode: str, fs_subjects_dir: Path | str | None, t1w_query: Query | None
    ) -> None:
        self._tree = Tree(root.absolute())
        self._mode = mode
        self._query = t1w_query or {}
        self._subjects_dir = self._tree.root / "derivatives" / "freesurfer"
        self._was_told_where = bool(fs_subjects_dir)
        if fs_subjects_dir:
            self._subjects_dir = Path(fs_subjects_dir).expanduser().absolute()
            if mode in ("auto", "freesurfer") and not self._subjects_dir.is_dir():
                message = f"The FreeSurfer folder {fs_subjects_dir} does not exist."
                raise MegrelError(message, ExitCode.MISSING_INPUT)
            homes = [self._subjects_dir]
        else:
            homes = [home for each in _FREESURFER_HOMES for home in sorted(root.glob(each))]
        self._homes = [path.absolute() for home in homes for path in (home, home / "subjects")]

    def find(self, label: str, notes: Notes) -> Anatomy:
        if self._mode in ("none", "template"):
            return Anatomy("none" if self._mode == "none" else "template")
        t1w, sidecars = self._t1w(label, notes)
        if self._mode != "t1w":
            if folder := self._freesurfer(label):
                return Anatomy("freesurfer", t1w, folder, sidecars)
            absent = f"{self._subjects_dir} has no reconstruction of sub-{label}"
            if self._mode == "freesurfer":
                message = f"{absent}. Give --fs-subjects-dir, or use --anatomy auto."
                raise MegrelError(message, ExitCode.MISSING_INPUT)
            if self._was_told_where:
                notes.warn(f"{absent}; the {'T1' if t1w else 'template'} was used.")
        if t1w:
            return Anatomy("t1w", t1w, None, sidecars)
        absent = f"sub-{label} has no T1w image" + (" that the filter takes" if self._query else "")
        if self._mode == "t1w":
            raise MegrelError(f"{absent}. Use --anatomy auto or template.", ExitCode.MISSING_INPUT)
        if self._query:
            notes.warn(f"{absent}; the template was used.")
        return Anatomy("template")

    def _freesurfer(self, label: str) -> Path | None:
        for home in self._homes:
            visits = [
                name for name in self._tree.names(home) if name.startswith(f"sub-{label}_ses-")
            ]
            for name in (f"sub-{label}", label, *sorted(visits, key=natural_key)):
                if {"mri", "surf"}.intersection(self._tree.names(home / name)):
                    return home / name
        return None

    def _images(self, label: str) -> list[BidsFile]:
        return [
            file
            for _, folder in self._tree.data_folders(label, "anat")
            for file in self._tree.files(folder, "T1w")
            if file.extension in (".nii", ".nii.gz") and file.labels.get("part", "mag") == "mag"
        ]

    @cached_property
    def _taken_by_query(self) -> set[Path]:
        """Everybody's at once, since each question to pybids takes a tenth of a second."""
        images = []
        for label in self._tree.labels(self._tree.root, "sub"):
            # A folder that cannot be listed fails its own participant, when they are asked for.
            with suppress(MegrelError):
                images += self._images(label)
        return answering(self._query, images, self._tree)

    def _t1w(self, label: str, notes: Notes) -> tuple[Path | None, tuple[Path, ...]]:
        images = self._images(label)
        if self._query:
            images = [file for file in images if file.path in self._taken_by_query]
        if not images:
            return None, ()
        if len(images) > 1:
            images.sort(key=lambda file: (not self._has_landmarks(file), natural_key(file.name)))
            notes.warn(
                f"Of {len(images)} T1w images, {images[0].name} serves every repeat. "
                "--bids-filter-file can choose another."
            )
        return images[0].path, tuple(self._tree.inherited(images[0], "T1w", ".json"))

    def _has_landmarks(self, image: BidsFile) -> bool:
        return bool(_landmarks_by_session((self._tree.sidecar(image) or {}).get(_LANDMARKS)))


def _landmarks_by_session(stated: Any) -> dict[str, FloatArray]:
    """Each complete set of landmarks. ``NAS_ses-01`` and ``NAS-01`` are of session 01."""
    by_session: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in stated.items() if isinstance(stated, dict) else ():
        session = re.search(rf"_?ses-({LABEL})_?", key)
        if not session and not is_fiducial(key):
            session = re.search(rf"[-_]({LABEL})$", key)
        name = key.replace(session[0], "") if session else key
        by_session[session[1] if session else ""][name] = value
    picked = {label: pick_fiducials(by_session[label]) for label in sorted(by_session)}
    return {label: points for label, points in picked.items() if points is not None}
