"""The sources that a simulation plants. Subclass `Planted` for time courses of your own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.simulation.traits import LogNormal, Trait
from megrel_bids.simulation.waveforms import Band, Clock, band_noise, rms, slow_pair

Place: TypeAlias = str | tuple[float, float, float]
"""A Desikan-Killiany region such as ``precentral-lh``, or fsaverage (MNI305) x, y, z in mm."""


@dataclass(frozen=True)
class Planted(ABC):
    """A dipole at each of `places`, governed by one value per recording that `trait` draws."""

    name: str
    places: tuple[Place, ...]
    band: Band
    trait: Trait | LogNormal
    extent_mm: float = field(default=0.0, kw_only=True)
    """Above 0, each moment is spread over the cortex within this distance, normal to it."""

    @abstractmethod
    def time_courses(self, rng: np.random.Generator, clock: Clock, value: float) -> FloatArray:
        """The dipoles' moments in nAm, shape (n_places, n_samples)."""


@dataclass(frozen=True)
class Rhythm(Planted):
    """Independent band noise at each place. The value is its power, in nAm².

    `modulation` is the standard deviation of the logarithm of a slow envelope.
    """

    modulation: float = 0.0

    def time_courses(self, rng: np.random.Generator, clock: Clock, value: float) -> FloatArray:
        signals = band_noise(rng, clock, self.band, len(self.places)).real
        for signal in signals:
            signal *= np.exp(self.modulation * slow_pair(rng, clock, 0)[0])
        return np.sqrt(value) * signals / rms(signals)


@dataclass(frozen=True)
class PhaseCoupling(Planted):
    """The second place follows the first by `lag_degrees`. The value is their coherence, 0 to 1."""

    moment_nam: float = 8.0
    lag_degrees: float = 90.0

    def time_courses(self, rng: np.random.Generator, clock: Clock, value: float) -> FloatArray:
        leader, other = band_noise(rng, clock, self.band, 2)
        delayed = leader * np.exp(-1j * np.deg2rad(self.lag_degrees))
        follower = value * delayed + np.sqrt(1 - value**2) * other
        return self.moment_nam * np.array([leader.real, follower.real])


@dataclass(frozen=True)
class EnvelopeCoupling(Planted):
    """Two places with independent phases. The value is the correlation of their log envelopes.

    That is, of the slow modulation, whose standard deviation is `modulation`: the carriers' own
    fluctuations make a measured envelope correlation a little lower.
    """

    moment_nam: float = 6.0
    modulation: float = 0.5

    def time_courses(self, rng: np.random.Generator, clock: Clock, value: float) -> FloatArray:
        carriers = band_noise(rng, clock, self.band, 2).real
        signals = carriers * np.exp(self.modulation * slow_pair(rng, clock, value))
        return self.moment_nam * signals / rms(signals)


@dataclass(frozen=True, eq=False)
class Recorded(Planted):
    """Given `signals`, shape (n_places, n), at `sfreq`. The value is their mean power, in nAm².

    Each visit takes a stretch from a random start. The signals are not filtered to `band`.
    """

    signals: FloatArray
    sfreq: float

    def time_courses(self, rng: np.random.Generator, clock: Clock, value: float) -> FloatArray:
        # It takes a second to load, in every worker.
        from scipy.signal import resample_poly

        ratio = Fraction(clock.sfreq / self.sfreq).limit_denominator(1000)
        given = np.atleast_2d(np.asarray(self.signals, float))
        signals = resample_poly(given, *ratio.as_integer_ratio(), axis=1, padtype="line")
        spare = signals.shape[1] - clock.n_samples
        if spare < 0:
            raise MegrelError(
                f"The signals of {self.name!r} last {given.shape[1] / self.sfreq:g} s, and a "
                f"recording {clock.seconds:g} s. Give longer signals, or simulate less.",
                ExitCode.USAGE,
            )
        stretch = signals[:, rng.integers(spare + 1) :][:, : clock.n_samples]
        stretch = stretch - stretch.mean(axis=1, keepdims=True)
        return np.sqrt(value / np.mean(stretch**2)) * stretch
