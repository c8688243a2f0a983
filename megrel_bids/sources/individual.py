"""The head of a participant who has a T1-weighted image: the template, warped to it."""

from functools import cached_property
from pathlib import Path

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.source_settings import HeadSection
from megrel_bids.sources import template
from megrel_bids.sources.conductor import template_shell
from megrel_bids.sources.head_model import Geometry
from megrel_bids.sources.images import Volume, image_centre, read_volume
from megrel_bids.sources.scalp import find_scalp, upright
from megrel_bids.sources.spaces import SourceSpace
from megrel_bids.sources.surfaces import Surface, SurfaceIndex, transform
from megrel_bids.sources.warp import Warp, warp_template

MM_TO_METRES = np.diag([1e-3, 1e-3, 1e-3, 1])
# Over the vault, skull and skin together are this thick (m), with room for the warp's error.
_SCALP_ABOVE_SKULL = (0.003, 0.025)


class Scan:
    """What one image says of a head, worked out when first asked for.

    Parameters
    ----------
    scanner_to_mri : array, shape (4, 4)
        From the image's coordinates in mm to those of the results, in metres.
    """

    def __init__(
        self, path: Path, scanner_to_mri: FloatArray, settings: HeadSection, notes: Notes
    ) -> None:
        self._path, self._scanner_to_mri = path, scanner_to_mri
        self._settings, self._notes = settings, notes

    def carry(self, points: FloatArray) -> FloatArray:
        """Where points of fsaverage lie in this head."""
        return transform(self._scanner_to_mri, self._warp.carry(template.to_mni(points)))

    def inner_skull(self) -> Surface:
        """The template's inner skull in this head."""
        shell = template_shell(self._settings.shell_vertices)
        return shell.moved_to(self.carry(shell.points))

    def scalp(self, inner_skull: Surface) -> Surface:
        """The image's own scalp; the template's, with a warning, if it shows none."""
        outline = self._image_and_outline[1]
        scalp = outline.moved_to(transform(self._scanner_to_mri, 1000 * outline.points))
        if covers(scalp, inner_skull):
            return scalp
        self._notes.warn(
            f"{self._path.name} shows no scalp around the skull, so the template's scalp was "
            "warped to it. The coregistration is the less exact for it."
        )
        return template.scalp().moved_to(self.carry(template.scalp().points))

    @cached_property
    def _image_and_outline(self) -> tuple[Volume, Surface]:
        volume = read_volume(self._path)
        try:
            image = upright(volume)
            return image, find_scalp(image)
        except MegrelError as error:
            raise MegrelError(f"No head was found in {self._path}: {error}.") from None

    @cached_property
    def _warp(self) -> Warp:
        image, outline = self._image_and_outline
        try:
            warp = warp_template(image, outline, self._settings.min_warp_correlation)
        except MegrelError as error:
            raise MegrelError(
                f"The warp of the template to {self._path} failed: {error}. Check that the image "
                "is a T1-weighted whole head, with the right orientation in its header."
            ) from None
        self._notes.method(
            "The MNI152 template [@fonov2011] was warped to the participant's T1 by an affine fit "
            "and symmetric diffeomorphic registration [@avants2008; @garyfallidis2014], after "
            f"which the two correlated at {warp.correlation:.2f}."
        )
        return warp


def covers(scalp: Surface, inner_skull: Surface) -> bool:
    """Whether a surface lies above most of the skull's vault as a scalp does."""
    vault = inner_skull.points[inner_skull.points[:, 2] > np.median(inner_skull.points[:, 2])]
    low, high = np.percentile(-SurfaceIndex(scalp).heights(vault), [25, 75])
    return bool(low > _SCALP_ABOVE_SKULL[0] and high < _SCALP_ABOVE_SKULL[1])


def t1_geometry(path: Path, sources: SourceSpace, settings: HeadSection, notes: Notes) -> Geometry:
    """The head in the scanner's coordinates."""
    scan = Scan(path, MM_TO_METRES, settings, notes)
    inner_skull = scan.inner_skull()
    notes.method("The warp carried the sources and the inner skull of fsaverage [@fischl1999].")
    return Geometry(
        kind="t1w",
        scalp=scan.scalp(inner_skull),
        shells=(inner_skull,),
        positions=scan.carry(template.from_mni(sources.mni)),
        fiducials=scan.carry(template.fiducials()),
        scanner_to_mri=MM_TO_METRES,
        surface_origin=image_centre(path) / 1000,
    )
