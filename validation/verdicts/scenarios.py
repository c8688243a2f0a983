"""The design: who is simulated in each scenario, and how they are analysed."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import mne

from megrel_bids.simulation.design import (
    ALPHA,
    BETA,
    DEFAULT_PLANTED,
    LOG_NORMAL_BACKGROUND,
    NO_ARTIFACTS,
    THETA,
    USUAL_SENSOR_ERRORS,
    Artifacts,
    CohortDesign,
    Noise,
)
from megrel_bids.simulation.planted import Planted, Rhythm
from megrel_bids.simulation.systems import sensor_header
from megrel_bids.simulation.traits import LogNormal, Trait

SFREQ = 100.0
_DEMO = {source.name: source for source in DEFAULT_PLANTED}
# By kind: the pair, its band, and the metrics that measure it and ignore zero lag.
COUPLINGS = {
    "phase": (_DEMO["stable_phase"], "alpha", ("pli", "dwpli", "imcoh", "wpli", "ciplv")),
    "envelope": (_DEMO["stable_envelope"], "beta", ("lcaec", "saec", "paec")),
}
_LONE = {"lateraloccipital-lh": 1, "superiorparietal-rh": 0, "postcentral-lh": 1, "cuneus-rh": 0}
_ARTIFACTS = Artifacts(muscle_bursts_per_minute=0, person_spread=0.4, visit_spread=0.3)
# Magnetometers alone get no Maxwell filter, so the room is as quiet as one would leave it.
_NOISE = Noise(room_pt=0.2)
_BACKGROUND = replace(LOG_NORMAL_BACKGROUND, exponent=Trait(0.7, 1.3, 0.9))
_SETTINGS = {
    "connectivity.metrics": [
        *("plv", "pli", "dwpli", "imcoh", "wpli", "ciplv"),
        *("aec", "lcaec", "saec", "paec", "bwc"),
    ],
    "maxwell.method": "off",
    "filter.low_pass": 40,
    "filter.sampling_rate": SFREQ,
    "sources.spacing_mm": 12,
}
GROUP_SETTINGS = {
    "reliability.analyses": [
        *("headline", "emptyrooms", "kendall", "leakage", "sensorsource"),
        *("identification", "covariates", "variance"),
    ],
    "reliability.covariates": ["coin", "background"],
    "reliability.permutations": 199,
}


@dataclass(frozen=True)
class Scenario:
    """A `pool` of people, from whom `cohorts` of `people` each are drawn.

    Attributes
    ----------
    brain : str
        ``steady`` and ``bursting`` have no coupling; ``silent`` has no brain at all.
    rejected : bool
        With blinks, heartbeats and faulty sensors, and with spans that are marked bad.
    strangers : int
        Further cohorts, in which a "participant's" recordings are drawn apart from each other.
    power_strangers : int
        More of those, of power and spectra alone. They cost little, and move together.
    """

    name: str
    brain: Literal["steady", "bursting", "coupled", "silent"]
    rooms: Literal["own", "shared", "none"]
    seconds: float
    rejected: bool = False
    pool: int = 24
    people: int = 16
    cohorts: int = 4
    strangers: int = 0
    power_strangers: int = 0
    halves: bool = False

    def quick(self) -> "Scenario":
        size = {"pool": 5, "people": 5, "cohorts": 1, "strangers": min(self.strangers, 1)}
        return replace(self, seconds=30, power_strangers=0, **size)

    @property
    def bands(self) -> dict[str, tuple[float, float]]:
        """Envelopes show their bursts best in a wide band, which also costs most."""
        if self.brain in ("bursting", "coupled"):
            return {"alpha": ALPHA, "beta": BETA}
        return {"theta": THETA, "alpha": ALPHA}

    def _planted(self) -> tuple[Planted, ...]:
        """Four lone sources, each with a strength that is the person's own."""
        bands, modulation = list(self.bands.values()), 0.5 * (self.brain == "bursting")
        lone = tuple(
            Rhythm(region, (region,), bands[band], LogNormal(36, 0.7, 0.9), modulation=modulation)
            for region, band in _LONE.items()
        )
        return lone + tuple(pair for pair, *_ in COUPLINGS.values() if self.brain == "coupled")

    def design(self, seed: int) -> CohortDesign:
        """No two scenarios or seeds have the same people."""
        megin = sensor_header(None, SFREQ)
        picks = mne.pick_types(megin, meg="mag")
        if self.brain != "coupled":
            picks = [pick for index, pick in enumerate(picks) if index % 3]
        return CohortDesign(
            participants=self.pool,
            # Half a second at each end enters no epoch.
            seconds=self.seconds + 1,
            seed=100 * (seed + 1) + list(SCENARIOS).index(self.name),
            sfreq=SFREQ,
            empty_room_seconds=0 if self.rooms == "none" else min(self.seconds, 60) + 1,
            planted=self._planted(),
            background=_BACKGROUND,
            noise=_NOISE,
            artifacts=_ARTIFACTS if self.rejected else NO_ARTIFACTS,
            eog_and_ecg=self.rejected,
            system=mne.pick_info(megin, picks),
            strength=0.0 if self.brain == "silent" else 1.0,
            sensors=USUAL_SENSOR_ERRORS,
        )

    @property
    def settings(self) -> dict[str, Any]:
        """What differs from ``standard``, besides the bands."""
        settings = _SETTINGS | {"controls.halves": self.halves}
        if not self.rejected:
            settings |= {"ica.enabled": False, "channels.detect": False, "artifacts.detectors": []}
        if self.brain == "silent":
            settings["connectivity.metrics"] = []
        if self.brain == "coupled":
            settings["connectivity.spaces"] = ["source"]
        if self.brain in ("coupled", "bursting"):
            settings["power.spaces"] = []
        return settings


SCENARIOS = {
    each.name: each
    for each in (
        Scenario("bursts", "bursting", "none", 120),
        Scenario("coupled", "coupled", "none", 180, pool=32, cohorts=10, strangers=4),
        Scenario(
            "own", "steady", "own", 80, rejected=True, strangers=2, power_strangers=40, halves=True
        ),
        Scenario("shared", "steady", "shared", 60, pool=20, strangers=1),
        Scenario("none", "steady", "none", 60, pool=20, strangers=1),
        Scenario("silent", "silent", "own", 40, pool=20, cohorts=6),
    )
}
QUICK = ("coupled", "shared")
