"""Settings of the search for each recording's best seed, and of the similarity of seed maps."""

from typing import Annotated

from pydantic import Field

from megrel_bids.settings.section import Section
from megrel_bids.settings.seed_settings import Name

Reach = Annotated[float, Field(gt=0, le=30)]


class SeedSearchSection(Section):
    """The sources around each seed, among which the group level picks each recording's best."""

    enabled: bool = False
    """Also store the map of every such source."""

    radius_mm: Reach = 15.0
    """They lie in a sphere of this radius around the seed."""

    semi_axes_mm: dict[Name, tuple[Reach, Reach, Reach]] = Field(default={}, max_length=100)
    """For the seeds named here, they lie in an ellipsoid with these semi-axes along x, y and z."""


class SeedSearchSettings(Section):
    """The table that the seed search reads."""

    seed_search: SeedSearchSection = SeedSearchSection()


class SimilaritySection(Section):
    """How alike seed maps are, between participants and between their repeats."""

    mask_share: float = Field(default=0.25, gt=0, le=1)
    """A network's mask is this share of the points: the highest of its canonical map."""

    consistent: float = Field(default=0.9, gt=0, lt=1)
    """An average is consistent if both its similarities, as mean less SD, are above this."""

    similar: float = Field(default=0.7, gt=0, lt=1)
    """The summary counts the single maps that have both similarities above this."""

    max_size: int = Field(default=30, ge=1, le=1000)
    """The most participants, or repeats, that are averaged."""

    participant_draws: int = Field(default=1000, ge=10, le=100_000)
    """Random sets of participants of each size."""

    repeat_draws: int = Field(default=150, ge=10, le=100_000)
    """Random sets of a participant's repeats of each size."""

    power_law_from: int = Field(default=10, ge=1)
    """The least size in the fit of a power law to the SD of the averages' similarity."""

    min_repeats: int = Field(default=5, ge=4)
    """Tests within a participant need this many repeats."""

    groups: str = ""
    """A column of participants.tsv or of the sessions.tsv files, whose groups are compared."""
