"""What the sensors record with nobody in the helmet."""

import mne
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.simulation.design import Noise
from megrel_bids.simulation.fields import MU0_OVER_4PI, Coils, directions
from megrel_bids.simulation.random_streams import stream
from megrel_bids.simulation.systems import noise_scales
from megrel_bids.simulation.waveforms import Clock, mixed_spectrum, to_samples

FEMTO, PICO = 1e-15, 1e-12
DISTANT_SOURCES = 6
DISTANCES = (3.0, 6.0)
ROOM_KNEE_HZ = 0.1
# Cables pick up the mains too. No spatial filter removes that share, as it is not a field.
LINE_PICKUP = 0.03
LINE_HARMONICS = 3
# The mains wander in phase by this many radians in a second.
LINE_WANDER = 0.05


def sensor_noise(
    rng: np.random.Generator, system: mne.Info, clock: Clock, noise: Noise
) -> FloatArray:
    """White noise, shape (n_sensors, n_samples)."""
    deviation = noise.sensor_ft * FEMTO * np.sqrt(clock.sfreq / 2) * noise_scales(system)
    samples = rng.standard_normal((len(deviation), clock.n_samples), dtype=np.float32)
    samples *= deviation[:, None].astype(np.float32)
    return samples


def interference(
    rng: np.random.Generator, system: mne.Info, coils: Coils, clock: Clock, noise: Noise, seed: int
) -> list[tuple[FloatArray, FloatArray]]:
    """Gains and time courses of the room and the mains. The whole cohort shares one room."""
    site = stream(seed, "site")
    density = 1 / (clock.frequencies**2 + ROOM_KNEE_HZ**2)
    drifts = to_samples(mixed_spectrum(rng, np.eye(DISTANT_SOURCES), density), clock)
    room = _distant(site, coils, DISTANT_SOURCES) / np.sqrt(DISTANT_SOURCES)
    sources = [(noise.room_pt * PICO * room, drifts)]

    wander = LINE_WANDER / np.sqrt(clock.sfreq) * rng.standard_normal(clock.n_samples).cumsum()
    phase = 2 * np.pi * (noise.line_hz * clock.times + rng.uniform()) + wander
    for harmonic in range(1, LINE_HARMONICS + 1):
        if harmonic * noise.line_hz < clock.sfreq / 2:
            pickup = noise_scales(system)[:, None] * site.standard_normal((len(room), 2))
            gain = _distant(site, coils, 2) + LINE_PICKUP * pickup
            waves = np.array([np.cos(harmonic * phase), np.sin(harmonic * phase)])
            sources.append((noise.line_pt * PICO / harmonic**2 * gain, waves))
    return sources


def _distant(rng: np.random.Generator, coils: Coils, count: int) -> FloatArray:
    """Gain of far sources that each give a field of about 1 T at the helmet."""
    distances = rng.uniform(*DISTANCES, (count, 1))
    moments = directions(rng, count) * distances**3 / MU0_OVER_4PI
    return coils.magnetic_dipoles(directions(rng, count) * distances, moments)
