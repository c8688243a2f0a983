"""The variance of people, of their visits, of the runs in a visit, and of noise."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.reliability.maths.anova import jackknife_error

_BLOCK_SIZE = 1 << 15


@dataclass(frozen=True)
class Shares:
    """Arrays of shape (1 + people, sets): with everyone, then without each. Nothing is clipped.

    Attributes
    ----------
    person
        The mean over a set's features of the person's share of the variance.
    visit, noise
        Their shares of the rest, which also holds the runs. `noise` is NaN without halves.
    counted : bool array, shape (people, sets)
    """

    person: FloatArray
    visit: FloatArray
    noise: FloatArray
    counted: np.ndarray

    def interval(
        self, shares: FloatArray, confidence: float, people: int | None = None
    ) -> FloatArray:
        """The estimate of one of the shares, and its jackknife interval.

        Parameters
        ----------
        shares : array, shape (1 + people, sets)
        confidence : float
        people : int, optional
            How many have the repeats that the share rests on, if not all. It sets the degrees of
            freedom.

        Returns
        -------
        array, shape (3, sets)
            The estimate, the low end and the high end, each within 0 and 1. The interval reaches
            around the bias-corrected value too.
        """
        n = self.counted.sum(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            bias = (n - 1) * (np.sum(shares[1:], axis=0, where=self.counted) / n - shares[0])
        half = stdtrit(np.minimum(n, people or n) - 1, (1 + confidence) / 2) * jackknife_error(
            shares[1:], self.counted
        )
        ends = shares[0] + np.array([np.minimum(-bias, 0) - half, np.maximum(-bias, 0) + half])
        return np.clip([shares[0], *ends], 0, 1)


def variance_shares(
    values: FloatArray, gaps: FloatArray, person: IntArray, visit: IntArray, sets: IntArray
) -> Shares:
    """Split each feature's variance by Henderson's (1953) first method, and pool over each set.

    That method is unbiased for any numbers of visits and runs, and equals REML if they are equal.
    A feature's estimates are not cut at zero, since that would add up over thousands of links.

    Parameters
    ----------
    values : array, shape (recordings, features)
        NaN is missing.
    gaps : array, shape (recordings, features)
        Half of the difference between a recording's two halves. Its variance is the noise of the
        whole recording. A shift that all recordings share is not counted.
    person, visit : array, shape (recordings,)
        Each counted from 0. No two people share a visit's number.
    sets : array, shape (features,)
        The set of each feature, counted from 0.

    Returns
    -------
    Shares
        If no visit has two runs, `visit` is 1.
    """
    people, n_sets = int(person.max()) + 1, int(sets.max()) + 1
    sums, members = np.zeros((6, people + 1, n_sets)), np.zeros((people, n_sets))
    owner = np.zeros(visit.max() + 1, np.int64)
    owner[visit] = person
    by_person, by_visit, by_owner = map(_adder, (person, visit, owner))
    step = max(32, _BLOCK_SIZE // len(values))
    for block in (slice(start, start + step) for start in range(0, len(sets), step)):
        with np.errstate(invalid="ignore", divide="ignore"):
            # Power is 1e-27, and its squares must not vanish.
            size = np.fmax.reduce(np.abs(values[:, block]), axis=0)
            scaled = values[:, block] / size
            of_person, of_visit, of_run = _components(scaled, by_person, by_visit, by_owner)
            noise, within = _variance(gaps[:, block] / size, by_person), of_visit + of_run
            total = of_person + within
            # A weight that only one of two parts enters would bias their ratio.
            weight = 1 / (total + np.nan_to_num(noise))
            known = (total > 0) & (total[0] > 0)
            has_noise = known & ~np.isnan(noise)
            parts = [of_person / total, np.ones_like(total), of_visit * weight, within * weight]
            parts = [np.where(known, part, 0.0) for part in parts]
            parts += [np.where(has_noise, part * weight, 0.0) for part in (noise, within)]
        membership = (sets[block, None] == np.arange(n_sets)).astype(np.float64)
        sums += [part @ membership for part in parts]
        members += by_person @ ((~np.isnan(scaled) & known[0]) @ membership)
    with np.errstate(invalid="ignore", divide="ignore"):
        people_share, visit_share, noise_share = sums[::2] / sums[1::2]
    return Shares(people_share, visit_share, noise_share, members > 0)


def _adder(group: IntArray) -> csr_array:
    """The matrix that adds up the rows of each group."""
    return csr_array((np.ones(len(group)), (group, np.arange(len(group)))))


def _totals(parts: FloatArray) -> FloatArray:
    """From (people, features) to the sum over everyone, and the sums without each."""
    whole = parts.sum(axis=0, keepdims=True)
    return np.concatenate([whole, whole - parts])


def _centred(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """With 0 for NaN; and 1 for each value that is there, in one column if all features agree."""
    absent = np.isnan(values)
    present = 1.0 - (absent[:, :1] if (absent == absent[:, :1]).all() else absent)
    centred = np.where(absent, 0.0, values)
    centred -= centred.sum(axis=0) / present.sum(axis=0)
    centred[absent] = 0.0
    return centred, present


def _variance(values: FloatArray, by_person: csr_array) -> FloatArray:
    centred, present = _centred(values)
    n, plain, squares = (_totals(by_person @ each) for each in (present, centred, centred**2))
    return np.where(n > 1, (squares - plain**2 / n) / (n - 1), np.nan)


def _components(
    values: FloatArray, by_person: csr_array, by_visit: csr_array, by_owner: csr_array
) -> list[FloatArray]:
    """The first two matrices add up recordings, and `by_owner` each person's visits."""
    centred, present = _centred(values)
    runs, visit_sums = by_visit @ present, by_visit @ centred
    count, person_sums = by_owner @ runs, by_owner @ visit_sums
    squared_runs, some = by_owner @ runs**2, np.maximum(count, 1)
    n, visits, people = map(_totals, (count, by_owner @ np.sign(runs), np.sign(count)))

    of_all = _totals(by_person @ centred**2)
    of_visits = _totals(by_owner @ (visit_sums**2 / np.maximum(runs, 1)))
    of_people, of_mean = _totals(person_sums**2 / some), _totals(person_sums) ** 2 / n
    nested = _totals(squared_runs / some)
    run = np.where(n > visits, (of_all - of_visits) / (n - visits), 0.0)
    between = of_visits - of_people - (visits - people) * run
    of_visit = np.where(visits > people, between / (n - nested), np.where(n > visits, 0.0, np.nan))
    left = (
        of_people - of_mean - (nested - _totals(squared_runs) / n) * of_visit - (people - 1) * run
    )
    return [np.where(people > 1, left / (n - _totals(count**2) / n), np.nan), of_visit, run]
