"""What describes one participant's head."""

from dataclasses import dataclass, field

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.settings.source_settings import HeadSection
from megrel_bids.sources.conductor import Conductor
from megrel_bids.sources.regions import Regions
from megrel_bids.sources.spaces import SourceSpace
from megrel_bids.sources.surfaces import Surface


@dataclass(frozen=True)
class Geometry:
    """The shapes that a route delivers, in metres in the head model's (MRI) coordinates.

    Attributes
    ----------
    kind : str
        The route that was taken: ``freesurfer``, ``t1w`` or ``template``.
    shells : tuple of Surface
        The inner skull; for three shells also the outer skull and the skin.
    positions : array, shape (n_sources, 3)
    fiducials : array, shape (3, 3)
        LPA, nasion and RPA.
    scanner_to_mri : array, shape (4, 4), or None for the template
        From the T1's scanner coordinates in mm.
    surface_origin : array, shape (3,)
        Where FreeSurfer has its origin, or would have: at the centre of the T1.
    """

    kind: str
    scalp: Surface
    shells: tuple[Surface, ...]
    positions: FloatArray
    fiducials: FloatArray
    scanner_to_mri: FloatArray | None = None
    surface_origin: FloatArray = field(default_factory=lambda: np.zeros(3))


@dataclass(frozen=True)
class Head:
    """Everything about a participant that source space needs, the same in every repeat."""

    geometry: Geometry
    conductor: Conductor
    sources: SourceSpace
    regions: Regions
    settings: HeadSection

    @property
    def kind(self) -> str:
        """The anatomy that was really used: ``freesurfer``, ``t1w`` or ``template``."""
        return self.geometry.kind

    @property
    def positions(self) -> FloatArray:
        """The sources in the head model's coordinates, shape (n_sources, 3), in metres."""
        return self.geometry.positions
