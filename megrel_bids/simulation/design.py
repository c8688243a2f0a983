"""What to simulate. Everything here is plain data, and can be sent to another process."""

from dataclasses import dataclass, replace

import mne

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.simulation.planted import EnvelopeCoupling, PhaseCoupling, Planted, Rhythm
from megrel_bids.simulation.random_streams import stream
from megrel_bids.simulation.traits import LogNormal, Trait
from megrel_bids.wording import listed

THETA, ALPHA, BETA, GAMMA = (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0)
STABLE, REDRAWN = 0.9, 0.0

# The couplings join compact regions. In a long one, the source that stands for the region can lie
# far from the planted dipole. The ranges start at 0 because a head sees its sources with a gain of
# its own, which would lend reliability to any part of a redrawn value that is always there.
DEFAULT_PLANTED: tuple[Planted, ...] = (
    Rhythm("stable_power", ("rostralmiddlefrontal-lh",), THETA, Trait(0, 36, STABLE)),
    Rhythm("redrawn_power", ("rostralmiddlefrontal-rh",), THETA, Trait(0, 36, REDRAWN)),
    PhaseCoupling(
        "stable_phase",
        ("caudalmiddlefrontal-lh", "supramarginal-rh"),
        ALPHA,
        Trait(0, 0.98, STABLE),
    ),
    PhaseCoupling(
        "redrawn_phase",
        ("caudalmiddlefrontal-rh", "supramarginal-lh"),
        ALPHA,
        Trait(0, 0.98, REDRAWN),
    ),
    EnvelopeCoupling(
        "stable_envelope", ("parstriangularis-lh", "bankssts-rh"), BETA, Trait(0, 1, STABLE)
    ),
    EnvelopeCoupling(
        "redrawn_envelope",
        ("parstriangularis-rh", "bankssts-lh"),
        BETA,
        Trait(0, 1, REDRAWN),
    ),
    Rhythm("lone_source", ("superiorparietal-rh",), GAMMA, Trait(49, 49), modulation=0.5),
)

BACKGROUND_NAM = Trait(1.7, 2.3, 0.7)
ALPHA_NAM = Trait(1.0, 2.5, 0.8)
ALPHA_HZ = Trait(9.0, 11.5, 0.9)
EXPONENT = Trait(1.0, 1.0)
MINIMUM_SECONDS = 4.0
FAULTS = ("flat", "noisy", "intermittent", "drifting", "popping")


@dataclass(frozen=True)
class Heads:
    """How heads differ, and how they sit in the helmet. Spreads are standard deviations."""

    size: tuple[float, float] = (0.88, 0.98)
    """Range of the overall size, relative to fsaverage."""
    proportions: float = 0.025
    """Spread of width, length and height around that size."""
    bend_mm: float = 1.5
    """Spread of a smooth deformation that no scaling of the template can match."""
    shift_mm: float = 3.0
    """Spread of the position along each axis, from visit to visit."""
    turn_degrees: float = 3.0
    """Spread of the rotation about each axis, from visit to visit."""
    gap_mm: float = 16.0
    """The least distance from the scalp to a sensor."""
    digitiser_mm: float = 1.0
    """Error of each digitised point along each axis."""
    movement_mm: float = 0.0
    """The furthest that the head's centre gets from its start during a recording."""


@dataclass(frozen=True)
class Background:
    """Independent dipoles all over the cortex, at places that are a person's own."""

    dipoles: int = 500
    moment_nam: Trait | LogNormal = BACKGROUND_NAM
    """RMS of each dipole's 1/f activity."""
    alpha_nam: Trait | LogNormal = ALPHA_NAM
    """RMS of the alpha rhythm of a dipole at the back of the head."""
    alpha_hz: Trait = ALPHA_HZ
    exponent: Trait = EXPONENT
    """The χ of the 1/f^χ activity."""


# In the resting EEG of Wang et al. (2022), the logarithm of power has an SD of 0.73 over 1–45 Hz
# and of 1.0 in the alpha band, and correlates by 0.86 and 0.88 a month later. Moments have half
# that spread.
LOG_NORMAL_BACKGROUND = Background(
    moment_nam=LogNormal(2.0, 0.73 / 2, 0.86), alpha_nam=LogNormal(1.75, 1.0 / 2, 0.88)
)


@dataclass(frozen=True)
class SensorErrors:
    """How the sensors differ from their header, as standard deviations."""

    gain: float = 0.0
    """Relative error of the gain. Planar gradiometers have none, as in MEGIN's calibration."""
    tilt_degrees: float = 0.0
    """Rotation about each axis."""
    imbalance: float = 0.0
    """The share of a uniform field that a planar gradiometer reads per cm, along each axis."""
    cross_talk: float = 0.0
    """The share of its signal that a sensor leaks into each other one within 5 cm."""
    unknown: float = 0.1
    """The share of these errors that a MEGIN site's calibration and cross-talk files miss."""

    @property
    def present(self) -> bool:
        return any((self.gain, self.tilt_degrees, self.imbalance, self.cross_talk))


# As in the calibration and cross-talk files of real MEGIN sites.
USUAL_SENSOR_ERRORS = SensorErrors(gain=0.006, tilt_degrees=0.4, imbalance=0.004, cross_talk=0.004)


@dataclass(frozen=True)
class Noise:
    """What the empty room records too. 0 switches a kind off."""

    sensor_ft: float = 3.0
    """White noise in fT/√Hz; for planar gradiometers, in fT/cm/√Hz."""
    room_pt: float = 5.0
    """RMS of the field of distant sources, most of it slow."""
    line_pt: float = 1.0
    """Amplitude of the field of the mains."""
    line_hz: float = 50.0


@dataclass(frozen=True)
class Artifacts:
    """How often each artefact occurs. 0 switches it off; a fraction is the chance of one more."""

    blinks_per_minute: float = 10.0
    beats_per_minute: float = 65.0
    muscle_bursts_per_minute: float = 0.4
    jumps_per_minute: float = 0.1
    bad_channels: float = 0.7
    faults: tuple[str, ...] = ()
    """Which of `FAULTS` bad channels have, in turn. By default 30% are flat, the rest noisy."""
    person_spread: float = 0.0
    """SD between people of the logarithm of the size of blinks, and of the heart's."""
    visit_spread: float = 0.0
    """The same between a person's visits."""
    nearby_pt: float = 0.0
    """RMS, at the sensor that sees most of it, of a magnetised implant below the right ear."""


NO_ARTIFACTS = Artifacts(0, 0, 0, 0, 0)


@dataclass(frozen=True)
class CohortDesign:
    """A cohort with a known truth."""

    participants: int = 10
    sessions: int = 2
    seconds: float = 120.0
    seed: int = 0
    sfreq: float = 300.0
    empty_room_seconds: float = 60.0
    """0 leaves the empty rooms out."""
    planted: tuple[Planted, ...] = DEFAULT_PLANTED
    heads: Heads = Heads()
    background: Background = Background()
    noise: Noise = Noise()
    artifacts: Artifacts = Artifacts()
    eog_and_ecg: bool = True
    """Whether the recordings have these two channels."""
    system: mne.Info | None = None
    """A header whose sensors, references and usual head position to use; else MEGIN's 306."""
    strength: float = 1.0
    """A factor on the amplitude of all of the brain, planted sources included."""
    sensors: SensorErrors = SensorErrors()
    low_pass: float | None = None
    """The recording's own low-pass in Hz, which also takes the sensors' noise."""
    sixteen_bit: bool = False
    """Whether the files hold 16-bit integers, as MEGIN's own do, and not single precision."""

    def __post_init__(self) -> None:
        names = list(self.traits())
        highest = max([ALPHA[1], *(source.band[1] for source in self.planted)])
        needs = {
            "at least one participant and one session": min(self.participants, self.sessions) >= 1,
            f"at least {MINIMUM_SECONDS:g} s a recording": self.seconds >= MINIMUM_SECONDS,
            f"empty rooms of 0 s or at least {MINIMUM_SECONDS:g} s": self.empty_room_seconds == 0
            or self.empty_room_seconds >= MINIMUM_SECONDS,
            "a seed that is not negative": self.seed >= 0,
            f"a sampling rate above {2 * highest:g} Hz": self.sfreq > 2 * highest,
            "a name of its own for each planted source": len(names) == len(self.planted) + 4,
            "a finite strength that is not negative": 0 <= self.strength < float("inf"),
            "a low-pass below half the sampling rate": self.low_pass is None
            or 0 < self.low_pass < self.sfreq / 2,
            f"faults among {', '.join(FAULTS)}": set(self.artifacts.faults) <= set(FAULTS),
            "a movement that is not negative": self.heads.movement_mm >= 0,
            "extents that are not negative": all(each.extent_mm >= 0 for each in self.planted),
        }
        if unmet := [need for need, met in needs.items() if not met]:
            raise MegrelError(f"A simulation needs {listed(unmet)}.", ExitCode.USAGE)

    def twin(self) -> "CohortDesign":
        """The same brains, heads and sensor noise, with no artefact or interference."""
        return replace(
            self, artifacts=NO_ARTIFACTS, noise=replace(self.noise, room_pt=0, line_pt=0)
        )

    def traits(self) -> dict[str, Trait | LogNormal]:
        return {source.name: source.trait for source in self.planted} | {
            "background_moment": self.background.moment_nam,
            "alpha_moment": self.background.alpha_nam,
            "alpha_frequency": self.background.alpha_hz,
            "background_exponent": self.background.exponent,
        }

    def values(self) -> dict[str, FloatArray]:
        """Each trait's values, shape (participants, sessions)."""
        return {
            name: trait.draw(stream(self.seed, f"trait {name}"), self.participants, self.sessions)
            for name, trait in self.traits().items()
        }

    def label(self, participant: int) -> str:
        """The BIDS label of the participant with this index, which counts from 0."""
        return str(participant + 1).zfill(max(2, len(str(self.participants))))
