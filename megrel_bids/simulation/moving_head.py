"""A head that moves during a recording, and the fields that move with it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from mne.transforms import rot_to_quat
from scipy.spatial.transform import Rotation

from megrel_bids.arrays import FloatArray
from megrel_bids.simulation.design import Heads
from megrel_bids.simulation.fields import Coils
from megrel_bids.simulation.waveforms import Clock

# Gains are computed this often, and are interpolated in between.
STEP_SECONDS = 2.0
DEGREES_PER_MM = 0.4


@dataclass(frozen=True)
class Source:
    """Time courses (n, n_samples), and their gain (n_sensors, n) at coils in the head's frame."""

    gain: Callable[[Coils], FloatArray]
    courses: FloatArray

    @classmethod
    def fixed(cls, gain: FloatArray, courses: FloatArray) -> "Source":
        """A source that stays where it is when the head moves."""
        return cls(lambda coils: gain, courses)


@dataclass(frozen=True)
class Track:
    """Transforms (n, 4, 4) from the device to the person, at `times` in seconds."""

    times: FloatArray
    poses: FloatArray

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        start: FloatArray,
        centre: FloatArray,
        heads: Heads,
        clock: Clock,
    ) -> "Track":
        """A slow drift with a random walk upon it, in position and in angle."""
        times = np.linspace(0, clock.seconds, int(np.ceil(clock.seconds / STEP_SECONDS)) + 1)
        steps = rng.standard_normal((len(times) - 1, 2, 3)) + 0.3 * rng.standard_normal((2, 3))
        walks = np.concatenate([np.zeros((1, 2, 3)), steps.cumsum(axis=0)])
        walks *= heads.movement_mm / np.linalg.norm(walks, axis=2, keepdims=True).max(axis=0)
        moves = np.tile(np.eye(4), (len(times), 1, 1))
        turns = Rotation.from_rotvec(DEGREES_PER_MM * walks[:, 0], degrees=True).as_matrix()
        moves[:, :3, :3] = turns
        moves[:, :3, 3] = centre - turns @ centre + walks[:, 1] / 1000
        return cls(times, moves @ start)

    def field(self, sources: list[Source], device: Coils, clock: Clock) -> FloatArray:
        """What the coils of the `device` record of the sources, shape (n_sensors, n_samples)."""
        courses = single(np.vstack([source.courses for source in sources]))
        gains = (gain_of(sources, device.moved(pose)) for pose in self.poses)
        edges = np.round(self.times * clock.sfreq).astype(int)
        pieces = []
        for (before, after), (start, stop) in zip(pairwise(gains), pairwise(edges), strict=True):
            ramp = np.linspace(0, 1, stop - start, endpoint=False, dtype=np.float32)
            piece = courses[:, start:stop]
            pieces.append(before @ piece + (after - before) @ (piece * ramp))
        return np.hstack(pieces)

    def table(self, to_head: FloatArray) -> FloatArray:
        """The positions in MaxFilter's format, shape (n - 1, 10).

        A row holds until the next, so it gives the position halfway there, as a fit would.
        """
        poses = to_head @ self.poses
        turns = Rotation.from_matrix(poses[:, :3, :3])
        halfway = turns[:-1] * Rotation.from_rotvec((turns[:-1].inv() * turns[1:]).as_rotvec() / 2)
        shifts = poses[:, :3, 3]
        speeds = np.linalg.norm(np.diff(shifts, axis=0), axis=1) / np.diff(self.times)
        quaternions = rot_to_quat(halfway.as_matrix())
        goodness, error = np.ones(len(speeds)), np.zeros(len(speeds))
        middles = (shifts[:-1] + shifts[1:]) / 2
        return np.c_[self.times[:-1], quaternions, middles, goodness, error, speeds]


def gain_of(sources: list[Source], coils: Coils) -> FloatArray:
    return np.hstack([source.gain(coils) for source in sources], dtype=np.float32)


def single(courses: FloatArray) -> FloatArray:
    # The far tails of pulses would give subnormal products, which are many times slower.
    return np.where(np.abs(courses) < 1e-12, 0, courses).astype(np.float32)
