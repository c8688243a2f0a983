"""Settings of the head model, the source space, the atlas and the inverse operator."""

import re
from typing import Literal

from pydantic import Field, field_validator

from megrel_bids.settings.section import Section

SCHAEFER = re.compile(r"Schaefer(?P<regions>\d+)(?P<finer>x17)?")
DOWNLOADED_ATLASES = (
    "Brainnetome",
    *(f"Schaefer{regions}{finer}" for regions in range(100, 1001, 100) for finer in ("", "x17")),
)
NAMED_ATLASES = ("DK", "AAL", *DOWNLOADED_ATLASES)


class HeadSection(Section):
    """The participant's head, and its fit to each recording."""

    anatomy: Literal["auto", "freesurfer", "t1w", "template", "none"] = "auto"
    """Where the head comes from: `auto` takes the best each participant has, `none` no head."""

    fs_subjects_dir: str = ""
    """FreeSurfer's subjects folder; if empty, it is looked for in the dataset's derivatives."""

    trans_dir: str = ""
    """A folder of your own coregistrations, as MNE's `-trans.fif`; if empty, megrel fits them."""

    shells: Literal[1, 3] = 1
    """Shells of the conductor model; three need FreeSurfer's BEM surfaces, else one is used."""

    shell_vertices: Literal[642, 2562] = 642
    """Vertices of each shell; the finer mesh is more exact for shallow sources, and slower."""

    conductivities: tuple[float, float, float] = (0.3, 0.006, 0.3)
    """Conductivity of brain, skull and scalp in S/m, for three shells."""

    stray_point_mm: float = Field(default=10.0, gt=0, le=100)
    """Head-shape points further than this from the fitted scalp are dropped."""

    max_error_mm: float = Field(default=15.0, gt=0, le=100)
    """A recording whose coregistration error is larger is refused; half of it is a warning."""

    min_warp_correlation: float = Field(default=0.7, ge=0, lt=1)
    """A warp has failed if the T1 and the template correlate less than this inside the skull."""

    @field_validator("conductivities")
    @classmethod
    def _positive(cls, values: tuple[float, float, float]) -> tuple[float, float, float]:
        if min(values) <= 0:
            raise ValueError("each conductivity must be above 0")
        return values


class SourcesSection(Section):
    """Where the sources lie."""

    space: Literal["surface", "volume"] = "surface"
    """Sources on the white-matter surface, or on a grid in MNI space."""

    spacing_mm: float = Field(default=6.0, ge=3, le=30)
    """Distance between sources; a surface takes the nearest of 3, 6, 12 and 24 mm."""

    smoothing_mm: float = Field(default=15.0, ge=0, le=50)
    """Diameter of the ball of sources that a dense map averages; 0 takes the nearest source."""

    save: bool = False
    """Also write the transform, forward model, filters and regions' time courses for MNE."""


class AtlasSection(Section):
    """The regions, and how each gets one signal."""

    name: str = Field(default="DK", min_length=1)
    """`DK`, `AAL`, `Brainnetome`, `Schaefer200` and the like, or a label file of your own."""

    directory: str = ""
    """The folder of your own download of Brainnetome or Schaefer."""

    signal: Literal["best_source", "centroid", "functional_centroid"] = "best_source"
    """How a region's sources become one signal."""

    exclude: tuple[str, ...] = ()
    """Regions to leave out, by name; `insula` stands for `insula-lh` and `insula-rh`."""

    radius_mm: float = Field(default=10.0, gt=0, le=50)
    """In an atlas of coordinates, a region is the sources within this distance of its point."""

    @field_validator("name")
    @classmethod
    def _one_spelling(cls, name: str) -> str:
        return next((known for known in NAMED_ATLASES if known.lower() == name.lower()), name)


class InverseSection(Section):
    """From sensors to sources."""

    method: Literal["lcmv", "minimum_norm"] = "lcmv"
    """The operator behind source signals. Source power always comes from DICS."""

    covariance: Literal["band", "broadband"] = "band"
    """One operator for each band, or one for all from the covariance of the whole passband."""

    loading: float = Field(default=0.05, gt=0, le=1)
    """Share of the mean sensor variance that LCMV and DICS add to the diagonal."""

    depth: float = Field(default=0.8, ge=0, le=1)
    """Exponent of the minimum norm's depth weighting."""


class SourceSettings(Section):
    """The tables that source space reads."""

    head: HeadSection = HeadSection()
    sources: SourcesSection = SourcesSection()
    atlas: AtlasSection = AtlasSection()
    inverse: InverseSection = InverseSection()
