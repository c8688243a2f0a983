"""Values that differ between people and visits, with a chosen reliability."""

from dataclasses import dataclass

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import ExitCode, MegrelError


@dataclass(frozen=True)
class Trait:
    """A value from `low` to `high` whose ICC(1,1) over the cohort is exactly `icc`.

    An `icc` of 1 is the same at every visit; one of 0 is drawn anew at each.
    """

    low: float
    high: float
    icc: float = 1.0

    def __post_init__(self) -> None:
        if not (self.low <= self.high and 0 <= self.icc <= 1):
            raise MegrelError(f"{self} needs low ≤ high and an ICC from 0 to 1.", ExitCode.USAGE)

    @property
    def varies(self) -> bool:
        return self.low < self.high

    def draw(self, rng: np.random.Generator, participants: int, visits: int) -> FloatArray:
        """The cohort's values, shape (participants, visits).

        The sample ICC of ten people scatters by 0.3 around a population value of 0. The two mean
        squares are therefore set to their expectations, so that a small cohort has a sharp truth.
        """
        between = self._people(rng, participants)
        scores = _scores(between, rng.uniform(size=(participants, visits)), self.icc)
        if np.ptp(scores) == 0:
            return np.full(scores.shape, (self.low + self.high) / 2)
        return self.low + (self.high - self.low) * (scores - scores.min()) / np.ptp(scores)

    def _people(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.uniform(size=(count, 1))


@dataclass(frozen=True)
class MostlyHigh(Trait):
    """A `Trait` with fixed steps between people, who crowd towards `high`.

    Only their order is random, so a small cohort has a high mean and a wide spread at any seed.
    """

    def _people(self, rng: np.random.Generator, count: int) -> FloatArray:
        return rng.permutation(1 - np.linspace(0, 1, count) ** 2)[:, None]


@dataclass(frozen=True)
class LogNormal:
    """A value whose logarithm is Gaussian, with an SD of `spread` and an ICC(1,1) of `icc`.

    As for a `Trait`, the cohort's two mean squares are exactly their expectations.
    """

    median: float
    spread: float
    icc: float = 1.0

    def __post_init__(self) -> None:
        if not (self.median > 0 and self.spread >= 0 and 0 <= self.icc <= 1):
            raise MegrelError(
                f"{self} needs a median above 0, a spread of 0 or more and an ICC from 0 to 1.",
                ExitCode.USAGE,
            )

    @property
    def varies(self) -> bool:
        return self.spread > 0

    def draw(self, rng: np.random.Generator, participants: int, visits: int) -> FloatArray:
        """The cohort's values, shape (participants, visits)."""
        between = rng.standard_normal((participants, 1))
        scores = _scores(between, rng.standard_normal((participants, visits)), self.icc)
        return self.median * np.exp(self.spread * scores)


def _scores(between: FloatArray, within: FloatArray, icc: float) -> FloatArray:
    """The sum of both draws, scaled to the mean squares of a variance of 1 with this ICC."""
    participants, visits = within.shape
    between = between - between.mean()
    within = within - within.mean(axis=1, keepdims=True)
    if participants > 1:
        between *= np.sqrt((1 + (visits - 1) * icc) / visits) / between.std(ddof=1)
    if visits > 1:
        within *= np.sqrt((1 - icc) / within.var(axis=1, ddof=1).mean())
    return between + within


def realised_icc(values: FloatArray) -> float:
    """ICC(1,1) of a complete table (participants, visits); NaN where it is undefined."""
    participants, visits = values.shape
    if participants < 2 or visits < 2 or np.ptp(values) == 0:
        return float("nan")
    between = visits * values.mean(axis=1).var(ddof=1)
    within = values.var(axis=1, ddof=1).mean()
    return float((between - within) / (between + (visits - 1) * within))
