"""The cohort of ``megrel-demo``: small, with effects that ten short recordings can show."""

from functools import partial

from megrel_bids.simulation.design import (
    ALPHA,
    BETA,
    REDRAWN,
    THETA,
    USUAL_SENSOR_ERRORS,
    Artifacts,
    CohortDesign,
)
from megrel_bids.simulation.planted import EnvelopeCoupling, PhaseCoupling, Rhythm
from megrel_bids.simulation.traits import MostlyHigh, Trait

_STABLE = 0.99
# The slowest rate that leaves every preset its bands, which reach 90 Hz.
_SAMPLING_HZ = 250.0
# A much shorter empty room would understate the floor of power.
_ROOM_SHARE, _ROOM_SECONDS = 0.8, 60.0
# Few enough that the presets which reject blinks keep most of a short recording.
_BLINKS_PER_MINUTE = 4
# Lifts the weakest brain's spectrum well clear of the empty room's.
_STRENGTH = 1.6
# The first screen shows power as a mean over all regions, which one source would not move.
_THETA_REGIONS = (
    *("rostralmiddlefrontal", "superiorfrontal", "lateralorbitofrontal", "postcentral"),
    *("superiorparietal", "lateraloccipital", "middletemporal"),
)


# A link is named among 2,278 only if it is strong on average and far apart between people. Larger
# moments would not help: a beamformer cancels a strong source that lies between its points.
_phase = partial(PhaseCoupling, band=ALPHA, moment_nam=7)
_envelope = partial(EnvelopeCoupling, band=BETA, moment_nam=6)
STABLE_LINKS = (
    _phase(
        "stable_phase",
        ("caudalmiddlefrontal-lh", "supramarginal-rh"),
        trait=MostlyHigh(0, 0.98, _STABLE),
    ),
    # Envelopes that are more alike stay together in the second floor, which then hides the link.
    _envelope(
        "stable_envelope",
        ("bankssts-lh", "parstriangularis-rh"),
        trait=MostlyHigh(-0.35, 0.85, _STABLE),
    ),
)
REDRAWN_LINKS = (
    _phase(
        "redrawn_phase",
        ("supramarginal-lh", "caudalmiddlefrontal-rh"),
        trait=Trait(0, 0.98, REDRAWN),
    ),
    _envelope(
        "redrawn_envelope", ("parstriangularis-lh", "bankssts-rh"), trait=Trait(0, 0.85, REDRAWN)
    ),
)
_STABLE_POWER = Rhythm(
    "stable_power",
    tuple(f"{region}-{side}" for region in _THETA_REGIONS for side in ("lh", "rh")),
    THETA,
    Trait(0, 25, _STABLE),
)


def planted_in_words() -> list[str]:
    """What a reader can check the first screen against."""
    phase, envelope, other_phase, other_envelope = (
        " to ".join(map(str, link.places)) for link in (*STABLE_LINKS, *REDRAWN_LINKS)
    )
    return [
        "Planted to be stable from visit to visit; look for these on the first screen:",
        "  the frequency of alpha, and power, most of all in theta",
        f"  phase coupling in alpha, {phase}",
        f"  envelope coupling in beta, {envelope} (ten people seldom suffice to name it)",
        "Drawn anew at each visit, so the report should not name:",
        f"  phase coupling in alpha, {other_phase}",
        f"  envelope coupling in beta, {other_envelope}",
    ]


def demo_design(participants: int, sessions: int, seconds: float) -> CohortDesign:
    return CohortDesign(
        participants,
        sessions,
        seconds,
        sfreq=_SAMPLING_HZ,
        empty_room_seconds=min(seconds, max(_ROOM_SHARE * seconds, _ROOM_SECONDS)),
        planted=(*STABLE_LINKS, *REDRAWN_LINKS, _STABLE_POWER),
        artifacts=Artifacts(blinks_per_minute=_BLINKS_PER_MINUTE),
        strength=_STRENGTH,
        sensors=USUAL_SENSOR_ERRORS,
        sixteen_bit=True,
    )
