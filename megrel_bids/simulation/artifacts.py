"""Blinks, heartbeats, muscle bursts, jumps, nearby metal and bad channels."""

from dataclasses import dataclass

import mne
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.simulation.brain import NANO, Visit
from megrel_bids.simulation.fields import Coils, directions, tangents
from megrel_bids.simulation.moving_head import Source
from megrel_bids.simulation.systems import noise_scales
from megrel_bids.simulation.waveforms import Clock, band_noise, mixed_spectrum, rms, to_samples

# Places are in the template's head frame in metres, and magnetic moments in A·m².
EYES = np.array([[-0.032, 0.095, -0.005], [0.032, 0.095, -0.005]])
EYE_MOMENT = 2.5e-9 * np.array([0.0, 0.6, 0.8])
BLINK_SECONDS = 0.35
HEART = np.array([-0.03, 0.04, -0.28])
HEART_MOMENT = 4e-7
# Delay after the R peak (s), width (s) and height of the Q, R and S waves; then of the T wave.
QRS_WAVES = ((-0.025, 0.008, -0.15), (0.0, 0.01, 1.0), (0.028, 0.009, -0.25))
T_WAVE = (0.25, 0.04, 0.25)
BEAT_SECONDS = 0.5
TEMPLES = np.array([[-0.072, 0.04, 0.015], [0.072, 0.04, 0.015]])
TEMPLE_EXTENT = np.array([0.003, 0.02, 0.015])
MUSCLE_FIBRES = 12
MUSCLE_NAM = 12.0
MUSCLE_BAND = (20.0, 145.0)
MUSCLE_SECONDS = (0.5, 1.5)
JUMP_TESLA = 2e-11
JUMP_DECAY_SECONDS = 2.0
NOISY_TESLA = 3e-12
# An intermittent fault is there for this share of every period.
FAULT_SHARE, FAULT_PERIOD_SECONDS = 0.4, 10.0
POPS_PER_SECOND = 1.0
# Metal in the jaw would lie almost wholly in the internal expansion, where tSSS has little hold.
IMPLANT = np.array([0.06, 0.0, -0.03])
KNEE_HZ = 1.0


@dataclass(frozen=True)
class Event:
    """An artefact's kind and time in seconds. A heartbeat starts at its R peak."""

    kind: str
    onset: float
    duration: float
    channel: str | None = None


@dataclass(frozen=True)
class Artifact(Source):
    """A source, when it occurred, and how many times its usual size it has at this visit."""

    events: list[Event]
    size: float = 1.0


def blinks(visit: Visit) -> Artifact:
    rng, clock = visit.rng("blinks"), visit.clock
    onsets = _onsets(rng, clock, visit.design.artifacts.blinks_per_minute, BLINK_SECONDS)
    course = np.zeros((1, clock.n_samples))
    for onset in onsets:
        _add_burst(course, clock, onset, BLINK_SECONDS, rng.uniform(0.7, 1.3))
    size = _size(visit, "blinks")

    def gain(coils: Coils) -> FloatArray:
        moments = size * np.array([EYE_MOMENT] * 2)
        return coils.magnetic_dipoles(visit.head.warp(EYES), moments).sum(axis=1, keepdims=True)

    events = [Event("blink", onset, BLINK_SECONDS) for onset in onsets]
    return Artifact(gain, course, events, size)


def heartbeats(visit: Visit) -> Artifact:
    """The QRS complex and the T wave point in different directions, so the field has rank 2."""
    rng, person, clock = visit.rng("heart"), visit.person_rng("heart"), visit.clock
    axes = np.array([-0.6, 0.3, -0.7]) + 0.25 * directions(person, 2)
    size = _size(visit, "heart")
    # The chest stays where it is when the head moves.
    gain = visit.coils.magnetic_dipoles(np.array([HEART] * 2), size * HEART_MOMENT * axes)
    courses = np.zeros((2, clock.n_samples))
    rate = visit.design.artifacts.beats_per_minute * person.uniform(0.85, 1.15) / 60
    if rate == 0:
        return Artifact(lambda coils: gain, courses, [], size)
    intervals = (1 + 0.05 * rng.standard_normal(int(2 * rate * clock.seconds) + 1)) / rate
    peaks = intervals.cumsum() - rng.uniform(0, 0.5) / rate
    peaks = peaks[peaks < clock.seconds - BEAT_SECONDS]
    times = clock.times
    for peak in peaks:
        near = slice(*np.searchsorted(times, [peak - BEAT_SECONDS, peak + BEAT_SECONDS]))
        for course, waves in zip(courses, (QRS_WAVES, (T_WAVE,)), strict=True):
            for delay, width, height in waves:
                course[near] += height * np.exp(-(((times[near] - peak - delay) / width) ** 2) / 2)
    events = [Event("heartbeat", peak, 0.0) for peak in peaks.tolist()]
    return Artifact(lambda coils: gain, courses, events, size)


def muscle_bursts(visit: Visit) -> Artifact:
    rng, clock = visit.rng("muscle"), visit.clock
    rate = visit.design.artifacts.muscle_bursts_per_minute
    events = [
        Event("muscle", onset, rng.uniform(*MUSCLE_SECONDS))
        for onset in _onsets(rng, clock, rate, MUSCLE_SECONDS[1])
    ]
    envelope = np.zeros(clock.n_samples)
    for event in events:
        _add_burst(envelope, clock, event.onset, event.duration, 1.0)
    places = np.resize(TEMPLES, (MUSCLE_FIBRES, 3))
    positions = visit.head.warp(places + rng.uniform(-1, 1, places.shape) * TEMPLE_EXTENT)
    moments = MUSCLE_NAM * NANO * tangents(rng, positions, visit.head.centre)
    firing = band_noise(rng, clock, MUSCLE_BAND, MUSCLE_FIBRES).real
    return Artifact(visit.dipoles(positions, moments), firing * np.sqrt(envelope), events)


def jumps(visit: Visit, system: mne.Info) -> Artifact:
    """Steps in single sensors, which decay as they would behind a high-pass filter."""
    rng, clock = visit.rng("jumps"), visit.clock
    onsets = _onsets(rng, clock, visit.design.artifacts.jumps_per_minute, 0.0)
    rows = rng.choice(mne.pick_types(system, meg=True, ref_meg=False), len(onsets))
    gain = np.diag(JUMP_TESLA * noise_scales(system))[:, rows]
    since = clock.times - np.array(onsets)[:, None]
    courses = (since >= 0) * np.exp(-np.abs(since) / JUMP_DECAY_SECONDS)
    events = [
        Event("jump", onset, 0.0, system.ch_names[row])
        for onset, row in zip(onsets, rows, strict=True)
    ]
    return Artifact(lambda coils: gain, courses, events)


def nearby_source(visit: Visit, system: mne.Info) -> Artifact:
    """A wobbling magnet, too near to the sensors for any expansion of distant fields."""
    position = visit.head.warp(np.array([IMPLANT] * 2))
    moments = directions(visit.person_rng("nearby"), 2)
    picks = mne.pick_types(system, meg=True, ref_meg=False)
    seen = visit.coils.magnetic_dipoles(position, moments) / noise_scales(system)[:, None]
    moments *= visit.design.artifacts.nearby_pt * 1e-12 / np.linalg.norm(seen[picks], axis=1).max()
    courses = _one_over_f(visit.rng("nearby"), visit.clock, 2)
    return Artifact(lambda coils: coils.magnetic_dipoles(position, moments), courses, [])


def choose_bad_channels(visit: Visit, system: mne.Info) -> dict[str, str]:
    """Which sensors are faulty on the day of the visit, and how."""
    rng = visit.rng("bad channels")
    count = _round_by_chance(rng, visit.design.artifacts.bad_channels)
    rows = rng.choice(mne.pick_types(system, meg=True, ref_meg=False), count, replace=False)
    if kinds := visit.design.artifacts.faults:
        turn = count * (visit.participant * visit.design.sessions + visit.session)
        return {system.ch_names[row]: kinds[(turn + n) % len(kinds)] for n, row in enumerate(rows)}
    return {system.ch_names[row]: "flat" if rng.uniform() < 0.3 else "noisy" for row in rows}


def spoil_channels(
    rng: np.random.Generator, data: FloatArray, system: mne.Info, faults: dict[str, str]
) -> None:
    clock = Clock(data.shape[1], system["sfreq"])
    for name, fault in faults.items():
        row = system.ch_names.index(name)
        if fault == "flat":
            data[row] = 0
        else:
            data[row] += NOISY_TESLA * noise_scales(system)[row] * _fault(rng, clock, fault)


def _fault(rng: np.random.Generator, clock: Clock, kind: str) -> FloatArray:
    """What a fault adds to its sensor, with an RMS of 1 while it lasts."""
    if kind == "drifting":
        return _one_over_f(rng, clock, 1)[0]
    if kind == "popping":
        return (-1.0) ** np.cumsum(
            rng.uniform(size=clock.n_samples) < POPS_PER_SECOND / clock.sfreq
        )
    noise = rng.normal(size=clock.n_samples)
    if kind == "intermittent":
        noise *= (clock.times / FAULT_PERIOD_SECONDS + rng.uniform()) % 1 < FAULT_SHARE
    return noise


def _one_over_f(rng: np.random.Generator, clock: Clock, count: int) -> FloatArray:
    """Courses of RMS 1 whose amplitude falls as 1/f."""
    density = 1 / (clock.frequencies**2 + KNEE_HZ**2)
    courses = to_samples(mixed_spectrum(rng, np.eye(count), density), clock)
    return courses / rms(courses)


def _size(visit: Visit, what: str) -> float:
    spreads, purpose = visit.design.artifacts, f"size of {what}"
    own = spreads.person_spread * visit.person_rng(purpose).standard_normal()
    return float(np.exp(own + spreads.visit_spread * visit.rng(purpose).standard_normal()))


def _round_by_chance(rng: np.random.Generator, expected: float) -> int:
    return int(expected + rng.uniform())


def _onsets(
    rng: np.random.Generator, clock: Clock, per_minute: float, duration: float
) -> list[float]:
    """Random times of events that do not overlap, and keep half a second from either end."""
    room = clock.seconds - 1
    count = _round_by_chance(rng, per_minute * clock.seconds / 60)
    if count * duration > room:
        count = int(room / duration)
    pauses = np.sort(rng.uniform(0, room - count * duration, count))
    return (0.5 + pauses + duration * np.arange(count)).tolist()


def _add_burst(
    course: FloatArray, clock: Clock, onset: float, duration: float, height: float
) -> None:
    first, length = round(onset * clock.sfreq), round(duration * clock.sfreq)
    course[..., first : first + length] += height * np.hanning(length)
