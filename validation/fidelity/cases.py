"""The people of the study: on each system, one for every strength and way of recording."""

import os
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import mne

from megrel_bids.settings.cleaning_settings import CleaningSettings, Filter, Maxwell
from megrel_bids.simulation.design import (
    DEFAULT_PLANTED,
    FAULTS,
    LOG_NORMAL_BACKGROUND,
    THETA,
    USUAL_SENSOR_ERRORS,
    Artifacts,
    CohortDesign,
    Heads,
)
from megrel_bids.simulation.planted import Rhythm
from megrel_bids.simulation.traits import LogNormal
from tests.simulation.headers import opm_header, real_header

SYSTEMS = ("megin", "ctf", "4d", "kit", "opm")
REAL_HEADERS = ("ctf", "4d", "kit")
STRENGTHS = (0.3, 1.0, 3.0, 10.0)
# The recording's rate and own low-pass, and the cleaning's filter.
ACQUISITIONS = (
    (300.0, None, Filter()),
    (600.0, 200.0, Filter(low_pass=45, sampling_rate=125)),
    (200.0, 70.0, Filter()),
)
SECONDS, EMPTY_ROOM_SECONDS = 50.0, 12.0
MOVEMENT_MM, NEARBY_PT = 5.0, 10.0
# Slow and frontal, like a blink.
FEATURE = Rhythm(
    "feature", ("rostralmiddlefrontal-lh",), THETA, LogNormal(400, 0.7, 0.9), extent_mm=10
)
_COUPLINGS = tuple(source for source in DEFAULT_PLANTED if not isinstance(source, Rhythm))
_ARTIFACTS = Artifacts(faults=FAULTS, person_spread=0.4, visit_spread=0.3)


@dataclass(frozen=True)
class Person:
    """Someone who visits twice. `index` is their place in the system's cohort."""

    system: str
    index: int
    strength: float
    sfreq: float
    low_pass: float | None
    filter: Filter
    moves: bool
    implant: bool
    leads: bool

    @property
    def name(self) -> str:
        return f"{self.system}_x{self.strength:g}_{self.sfreq:g}Hz"

    def design(self) -> CohortDesign:
        heads = Heads(movement_mm=MOVEMENT_MM * self.moves)
        if self.system == "opm":
            heads = Heads(shift_mm=1, turn_degrees=1, gap_mm=5)
        return CohortDesign(
            participants=len(STRENGTHS) * len(ACQUISITIONS),
            seconds=SECONDS,
            seed=SYSTEMS.index(self.system),
            sfreq=self.sfreq,
            empty_room_seconds=EMPTY_ROOM_SECONDS,
            planted=(FEATURE, *_COUPLINGS),
            heads=heads,
            background=LOG_NORMAL_BACKGROUND,
            artifacts=replace(_ARTIFACTS, nearby_pt=NEARBY_PT * self.implant),
            eog_and_ecg=self.leads,
            system=_header(self.system),
            strength=self.strength,
            sensors=USUAL_SENSOR_ERRORS,
            low_pass=self.low_pass,
        )

    def settings(self, common_position: bool = True) -> CleaningSettings:
        return CleaningSettings(
            filter=self.filter, maxwell=Maxwell(common_position=common_position)
        )


def everyone() -> list[Person]:
    """Movement, implants and missing leads rotate, so that each meets every strength and rate."""
    cells = list(product(enumerate(STRENGTHS), enumerate(ACQUISITIONS)))
    return [
        Person(
            system,
            index,
            strength,
            *acquisition,
            moves=(row + column) % 3 == 1 and system != "opm",
            implant=(row + column) % 3 == 2 and system == "megin",
            leads=(row + 2 * column) % 3 != 2,
        )
        for system in SYSTEMS
        for index, ((row, strength), (column, acquisition)) in enumerate(cells)
    ]


def real_data() -> Path:
    default = Path(__file__).resolve().parents[3] / "shared" / "data"
    return Path(os.environ.get("MEGREL_TEST_DATA", default))


@cache
def _header(system: str) -> mne.Info | None:
    if system in REAL_HEADERS:
        return real_header(system, real_data())
    return opm_header() if system == "opm" else None
