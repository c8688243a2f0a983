"""The head of a participant who has a FreeSurfer folder. The warp supplies what that lacks."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.settings.source_settings import HeadSection
from megrel_bids.sources import template
from megrel_bids.sources.conductor import coarse_shells
from megrel_bids.sources.digitisation import plausible_fiducials
from megrel_bids.sources.head_model import Geometry
from megrel_bids.sources.images import image_centre, reading
from megrel_bids.sources.individual import MM_TO_METRES, Scan, covers
from megrel_bids.sources.spaces import SourceSpace
from megrel_bids.sources.surfaces import Surface, transform, unit

_IMAGES = ("mri/T1.mgz", "mri/nu.mgz", "mri/orig.mgz", "mri/brainmask.mgz", "mri/brain.mgz")
_SHELLS = ("inner_skull", "outer_skull", "outer_skin")
_SHELL_PLACES = ("bem/{}.surf", "bem/flash/{}.surf", "bem/watershed/*_{}_surface")
_SCALPS = ("bem/*-head-dense.fif", "surf/lh.seghead", "bem/*-head-medium.fif", "bem/*-head.fif")
# From a newborn's to the largest, in m³.
_SKULL_VOLUMES = (0.0003, 0.003)
# Reorienting an image moves its centre by up to a voxel along each axis, in metres.
_SAME_CENTRE = 0.003


@dataclass(frozen=True)
class Reconstruction:
    """The files of a FreeSurfer folder that serve. Each list is empty if its files are absent."""

    image: list[Path]
    shells: list[Path]
    scalp: list[Path]
    fiducials: list[Path]
    cortex: list[Path]
    """Each hemisphere's white surface, followed by its registered sphere."""

    @classmethod
    def find(cls, folder: Path) -> "Reconstruction":
        inner, *outer = (_first(folder, *(p.format(s) for p in _SHELL_PLACES)) for s in _SHELLS)
        cortex = [
            path
            for hemisphere in template.HEMISPHERES
            for name in ("white", "sphere.reg")
            for path in _first(folder, f"surf/{hemisphere}.{name}")
        ]
        return cls(
            image=_first(folder, *_IMAGES),
            shells=inner + outer[0] + outer[1] if inner and all(outer) else inner,
            scalp=_first(folder, *_SCALPS) or outer[1],
            fiducials=_first(folder, "bem/*-fiducials.fif"),
            cortex=cortex if len(cortex) == 4 else [],
        )

    def paths(self) -> list[Path]:
        return sorted({*self.image, *self.shells, *self.scalp, *self.fiducials, *self.cortex})


def freesurfer_geometry(
    folder: Path, sources: SourceSpace, settings: HeadSection, notes: Notes
) -> Geometry:
    """The head in FreeSurfer's surface coordinates."""
    files = Reconstruction.find(folder)
    if not files.image:
        raise MegrelError(f"{folder} has no mri/T1.mgz. Copy the whole reconstruction.")
    with reading(files.image[0], "a FreeSurfer volume"):
        image = nib.load(files.image[0])
        scanner_to_mri = MM_TO_METRES @ image.header.get_vox2ras_tkr() @ np.linalg.inv(image.affine)
    scan = Scan(files.image[0], scanner_to_mri, settings, notes)
    notes.method("The head came from the participant's FreeSurfer reconstruction [@fischl2012].")

    shells = _shells(files.shells[: settings.shells], settings.shell_vertices, scan, notes)
    scalp = _read_surface(files.scalp[0]) if files.scalp else scan.scalp(shells[0])
    if files.scalp and not covers(scalp, shells[0]):
        notes.warn(f"{files.scalp[0].name} does not lie around the skull, and was not used.")
        scalp = scan.scalp(shells[0])
    white = _white_surface(files.cortex) if files.cortex else None
    if sources.vertices is not None and white is not None:
        positions = white[sources.vertices]
    else:
        if sources.vertices is not None:
            notes.warn(
                "The FreeSurfer folder lacks ?h.white or ?h.sphere.reg, so the template's cortex "
                "was warped to the participant."
            )
        positions = scan.carry(template.from_mni(sources.mni))
    if files.fiducials:
        fiducials = _read_fiducials(files.fiducials[0])
    else:
        fiducials = scan.carry(template.fiducials()) if white is None else _fiducials_from(white)
    return Geometry("freesurfer", scalp, shells, positions, fiducials, scanner_to_mri)


def check_same_scan(anatomy: Anatomy, scanner_to_mri: FloatArray, notes: Notes) -> None:
    """Warn if the landmarks are marked on another image than the one FreeSurfer ran on."""
    if anatomy.t1w is None or anatomy.landmarks_ras("", SilentNotes()) is None:
        return
    centre = image_centre(anatomy.t1w)
    # FreeSurfer puts its origin at the centre of the image that it was given.
    if (offset := np.linalg.norm(transform(scanner_to_mri, centre))) > _SAME_CENTRE:
        notes.warn(
            f"FreeSurfer seems to have run on another image than {anatomy.t1w.name}: their centres "
            f"are {1000 * offset:.0f} mm apart, so its landmarks may be off. Choose FreeSurfer's "
            "T1 with --bids-filter-file, or use --anatomy t1w."
        )


def _first(folder: Path, *patterns: str) -> list[Path]:
    """The first file that matches, as a list. A dangling link counts, so that it gets named."""
    for pattern in map(Path, patterns):
        parent = folder / pattern.parent
        for path in sorted(parent.iterdir()) if parent.is_dir() else []:
            if path.match(pattern.name) and not path.name.startswith("."):
                return [path]
    return []


def _read_surface(path: Path) -> Surface:
    with reading(path, "a surface"):
        if path.suffix == ".fif":
            surface = template.read_fif_surface(path)
        else:
            points, triangles = nib.freesurfer.read_geometry(path)
            surface = Surface(points / 1000, triangles.astype(np.int32))
        if not abs(surface.volume()) > 0:
            raise ValueError("it encloses nothing")
    return surface if surface.volume() > 0 else Surface(surface.points, surface.triangles[:, ::-1])


def _read_fiducials(path: Path) -> FloatArray:
    with reading(path, "fiducials"):
        fiducials = template.read_fiducials(path)
        if not plausible_fiducials(fiducials):
            raise ValueError("they do not lie as on a head")
    return fiducials


def _shells(paths: list[Path], n_vertices: int, scan: Scan, notes: Notes) -> tuple[Surface, ...]:
    surfaces = [_read_surface(path) for path in paths]
    if not surfaces or not _SKULL_VOLUMES[0] < surfaces[0].volume() < _SKULL_VOLUMES[1]:
        notes.warn(
            "The FreeSurfer folder has no sound bem/inner_skull.surf, so the template's inner "
            "skull was warped to the participant."
        )
        return (scan.inner_skull(),)
    shells, nested = coarse_shells(surfaces, n_vertices)
    if not nested:
        notes.warn("FreeSurfer's BEM surfaces cross each other, so only the inner skull was used.")
    return shells if nested else shells[:1]


def _white_surface(paths: list[Path]) -> FloatArray:
    """For each vertex of fsaverage5, the participant's own that is registered to it."""
    halves = []
    spheres = np.split(template.cortex("sphere"), 2)
    for white_path, sphere_path, wanted in zip(paths[::2], paths[1::2], spheres, strict=True):
        white, sphere = _read_surface(white_path).points, _read_surface(sphere_path).points
        if len(white) != len(sphere):
            raise MegrelError(f"{white_path} and {sphere_path.name} are of different runs.")
        halves.append(white[KDTree(unit(sphere)).query(unit(wanted))[1]])
    return np.concatenate(halves)


def _fiducials_from(white: FloatArray) -> FloatArray:
    """The template's fiducials, through the affine that best maps its cortex onto ``white``."""
    cortex, fiducials = (
        np.column_stack([points, np.ones(len(points))])
        for points in (template.cortex("white"), template.fiducials())
    )
    return fiducials @ np.linalg.lstsq(cortex, white, rcond=None)[0]
