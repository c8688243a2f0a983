"""The smallest cohort and settings that both levels accept."""

from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import NO_ARTIFACTS, CohortDesign

SETTINGS = ["sources.spacing_mm=12", "spectrum.enabled=false"]
OPTIONS = [
    *("--bands", "alpha", "--metrics", "plv", "pli", "--epoch-seconds", "2"),
    *("--set", *SETTINGS, "--min-epochs", "2"),
]


def simulate(bids):
    simulate_cohort(
        bids, CohortDesign(3, 2, seconds=14, empty_room_seconds=14, artifacts=NO_ARTIFACTS)
    )
    return bids
