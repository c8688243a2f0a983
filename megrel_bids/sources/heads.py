"""Build a participant's head from the best anatomy there is."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.settings.source_settings import HeadSection, SourceSettings, SourcesSection
from megrel_bids.sources.atlases import build_regions
from megrel_bids.sources.conductor import keep_inside, solve_conductor
from megrel_bids.sources.freesurfer import Reconstruction, check_same_scan, freesurfer_geometry
from megrel_bids.sources.head_model import Geometry, Head
from megrel_bids.sources.individual import t1_geometry
from megrel_bids.sources.scaled_template import template_geometry
from megrel_bids.sources.spaces import SourceSpace, source_space

# Sources that were moved further than this (m) to lie inside the skull, and their tolerated share.
_FAR_MOVE, _FAR_SHARE = 0.01, 0.02


def build_head(
    anatomy: Anatomy, infos: Sequence[mne.Info], settings: SourceSettings, notes: Notes
) -> Head:
    """The head that all of a participant's recordings share.

    Parameters
    ----------
    infos : sequence of Info
        The headers of all the participant's recordings, in any order.
    """
    sources = source_space(settings.sources)
    geometry = _best_geometry(anatomy, infos, sources, settings.head, notes)
    if geometry.kind == "freesurfer" and geometry.scanner_to_mri is not None:
        check_same_scan(anatomy, geometry.scanner_to_mri, notes)
    _describe_sources(sources, settings.sources, notes)
    regions = build_regions(settings, notes)
    if len(geometry.shells) < settings.head.shells:
        notes.warn("Three shells need FreeSurfer's three BEM surfaces, so one shell was used.")
    conductor = solve_conductor(geometry.shells, settings.head.conductivities)
    notes.method(
        f"The forward model was a {'one' if len(geometry.shells) == 1 else 'three'}-shell "
        "boundary-element model [@hamalainen1989; @mosher1999]."
    )
    return Head(_inside_skull(geometry, notes), conductor, sources, regions, settings.head)


def anatomy_files(anatomy: Anatomy) -> list[Path]:
    """The files that the head depends on, besides the atlas's and the headers."""
    files = [anatomy.t1w, *anatomy.sidecars] if anatomy.t1w else []
    if anatomy.freesurfer_dir:
        files += Reconstruction.find(anatomy.freesurfer_dir).paths()
    return files


def _best_geometry(
    anatomy: Anatomy,
    infos: Sequence[mne.Info],
    sources: SourceSpace,
    settings: HeadSection,
    notes: Notes,
) -> Geometry:
    routes = [(freesurfer_geometry, anatomy.freesurfer_dir), (t1_geometry, anatomy.t1w)]
    for route, path in routes:
        if path is None:
            continue
        attempt = SilentNotes()
        try:
            geometry = route(path, sources, settings, attempt)
        except MegrelError as error:
            # A file that is only not downloaded yet must not change the participant's head.
            if error.exit_code != ExitCode.BAD_DATA:
                raise
            if settings.anatomy != "auto":
                raise MegrelError(f"{error} --anatomy auto would do without it.") from error
            instead = "T1" if anatomy.t1w not in (None, path) else "scaled template"
            notes.warn(f"{error} The {instead} was used instead.")
        else:
            attempt.release(notes)
            return geometry
    return template_geometry(infos, sources, settings, notes)


def _describe_sources(sources: SourceSpace, settings: SourcesSection, notes: Notes) -> None:
    if sources.spacing_mm != settings.spacing_mm:
        notes.warn(
            f"A surface cannot have a spacing of {settings.spacing_mm:g} mm; "
            f"{sources.spacing_mm:g} mm was used."
        )
    where = (
        "a grid in MNI space [@fonov2011]"
        if sources.vertices is None
        else "the white-matter surface"
    )
    notes.method(f"{len(sources.mni)} sources lay {sources.spacing_mm:g} mm apart on {where}.")


def _inside_skull(geometry: Geometry, notes: Notes) -> Geometry:
    positions = keep_inside(geometry.positions, geometry.shells[0])
    far = np.linalg.norm(positions - geometry.positions, axis=1) > _FAR_MOVE
    if far.mean() > _FAR_SHARE:
        notes.warn(
            f"{far.mean():.0%} of the sources lay well outside the inner skull and were moved "
            "into it. Check the participant's anatomy."
        )
    return replace(geometry, positions=positions)
