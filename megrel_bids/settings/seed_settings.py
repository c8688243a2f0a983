"""Settings of the seeds, their maps and the networks that they form."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from megrel_bids.settings.measure_settings import BandName, Distinct
from megrel_bids.settings.section import Section

Name = BandName
Millimetres = Annotated[float, Field(ge=-150, le=150)]
Point = tuple[Millimetres, Millimetres, Millimetres]
_MAX_SEEDS = 100


class SeedsSection(Section):
    """Points whose coupling is taken, in each of `connectivity.metrics` that couples a pair."""

    points: dict[Name, Point] = Field(default={}, max_length=_MAX_SEEDS)
    """Each seed's name, of letters and digits, and its MNI coordinates in mm."""

    radius_mm: float = Field(default=0.0, ge=0, le=30)
    """A seed is the sources this near, joined as `atlas.signal` says; 0 is the nearest source."""

    bands: dict[Name, Distinct[BandName]] = Field(default={}, max_length=_MAX_SEEDS)
    """The bands of a seed's maps, as in `{V1 = ["alpha"]}`; a seed that is not listed has all."""

    maps: bool = True
    """Map the coupling of each seed with every source."""

    stacked: bool = False
    """Keep the maps of all seeds in one file for each metric and band, not in a file each."""

    networks: dict[Name, Distinct[Name]] = Field(default={}, max_length=_MAX_SEEDS)
    """Each network's name and its seeds, between which connectivity is averaged."""

    @model_validator(mode="after")
    def _names_are_seeds(self) -> Self:
        if len({name.lower() for name in self.points}) < len(self.points):
            raise ValueError("two seeds' names differ only in case, so their files could collide")
        nodes = [node for members in self.networks.values() for node in members]
        for key, names in (("bands", self.bands), ("networks", nodes)):
            if unknown := [name for name in names if name not in self.points]:
                raise ValueError(
                    f"seeds.{key} names {unknown[0]}, which is not in seeds.points. Add it "
                    f"there, or give seeds.{key} as well; it may be {{}}"
                )
        if lone := [name for name, members in self.networks.items() if len(members) < 2]:
            raise ValueError(f"the network {lone[0]} needs two seeds or more")
        return self


class SeedSettings(Section):
    """The table that seed maps and networks read."""

    seeds: SeedsSection = SeedsSection()
