"""How many repeats and participants a new study needs. Each answer is NaN if none will do."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from megrel_bids.arrays import BoolArray, FloatArray

_POINTS_IN_RANGE = 17


def with_range(answer: Callable[[FloatArray], FloatArray], iccs: FloatArray) -> FloatArray:
    """An answer at an ICC, with its least and greatest value over the ICC's interval.

    Parameters
    ----------
    answer : callable
        From an array of ICCs to an array of the same shape.
    iccs : array, shape (3, sets)
        The estimate, and the lower and upper end of its interval.

    Returns
    -------
    array, shape (3, sets)
        The answer, the least and the greatest. The greatest is NaN if the interval holds an ICC at
        which nothing will do.
    """
    estimate, low, high = iccs
    # The participants for a width rise and then fall with the ICC, so the ends are not enough.
    answers = answer(np.vstack([estimate, np.linspace(low, high, _POINTS_IN_RANGE)]))
    least = np.where(np.isnan(low + high), np.nan, np.fmin.reduce(answers))
    return np.array([answers[0], least, answers.max(axis=0)])


def with_more_runs(
    iccs: FloatArray, of_one_run: FloatArray, runs: float, planned: int
) -> FloatArray:
    """From the ICC of a mean of some runs to that of a mean of more.

    The error over the true variance, ``1/ICC - 1``, is a straight line in ``1/runs``. The interval
    reaches from no gain at all to that which is had if the runs hold all of the error.

    Parameters
    ----------
    iccs : array, shape (3, sets)
        The estimate, and the lower and upper end of its interval.
    of_one_run : array, shape (sets,)
        The ICC of single runs.
    runs : float
        The runs in each mean behind `iccs`; above 1.
    planned : int
        The runs that there will be.

    Returns
    -------
    array, shape (3, sets)
        As `iccs`. What is not above 0 stays as it is.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        errors, of_one = 1 / iccs - 1, np.where(of_one_run > 0, 1 / of_one_run - 1, np.inf)
        least = errors * runs / planned
        line = errors[0] - (of_one - errors[0]) * (1 / runs - 1 / planned) / (1 - 1 / runs)
        planned_errors = np.array([np.clip(line, least[0], errors[0]), errors[1], least[2]])
        return np.where(iccs > 0, 1 / (1 + planned_errors), iccs)


def repeats_for_icc(iccs: FloatArray, target: float) -> FloatArray:
    """The repeats to average for their mean to reach an ICC, by the Spearman–Brown formula.

    Parameters
    ----------
    iccs : array
        Of one repeat.
    target : float
        Between 0 and 1.

    Returns
    -------
    array
        ``target·(1 − icc) / (icc·(1 − target))``, rounded up. NaN unless the ICC is above 0.
    """
    single = np.where(iccs > 0, iccs, np.nan)
    exact = target * (1 - single) / (single * (1 - target))
    return np.maximum(np.ceil(np.round(exact, 9)), 1)


def participants_for_width(
    iccs: FloatArray, repeats: int, width: float, confidence: float
) -> FloatArray:
    """The participants for which one feature's ICC has an interval this wide (Bonett, 2002).

    Parameters
    ----------
    iccs : array
        A negative estimate is planned for as 0, the least that a true ICC can be.
    repeats : int
        Of each participant; two or more.
    width : float
        From the lower end of the interval to the upper.
    confidence : float
        The interval's coverage.

    Returns
    -------
    array
        Whole numbers, at least 2, of the shape of `iccs`.
    """
    rho, z = np.maximum(iccs, 0), ndtri((1 + confidence) / 2)
    spread = ((1 - rho) * (1 + (repeats - 1) * rho)) ** 2 / (repeats * (repeats - 1))
    n = 8 * z**2 * spread / width**2 + 1
    if repeats == 2:
        n = n + np.where(rho >= 0.7, 5 * rho, 0)
    return np.maximum(np.ceil(n), 2)


def participants_for_effect(
    iccs: FloatArray, effect: float, power: float, alpha: float
) -> FloatArray:
    """The participants in each of two groups for a two-sided t test on one recording each.

    Parameters
    ----------
    iccs : array
    effect : float
        Cohen's d of the true values. Measurement error shrinks it by the root of the ICC.
    power : float
        The wanted chance of a significant result.
    alpha : float
        The level of the test.

    Returns
    -------
    array
        Whole numbers, at least 2, of the shape of `iccs`. NaN unless the ICC is above 0.
    """
    # Imported here, so that only the group level loads statsmodels.
    from statsmodels.stats.power import TTestIndPower

    # One NaN among its degrees of freedom would make all of statsmodels' answers NaN.
    reliable = iccs > 0
    observed = effect * np.sqrt(iccs[reliable])

    def reaches_power(effects: FloatArray, n: FloatArray) -> BoolArray:
        tail = partial(TTestIndPower().power, alpha=alpha / 2)
        # For large effects SciPy's noncentral t gives NaN where a tail's chance is 1 or 0.
        chance = np.nan_to_num(tail(effects, n, alternative="larger"), nan=1.0)
        # The far tail adds less than its level.
        if (near := (chance < power) & (chance + alpha >= power)).any():
            chance[near] += np.nan_to_num(tail(effects[near], n[near], alternative="smaller"))
        return chance >= power

    # `solve_power` takes one effect at a time, and a plan has tens of thousands. So the normal
    # approximation brackets all the answers, and the brackets are halved together.
    normal = 2 * ((ndtri(1 - alpha / 2) + ndtri(power)) / observed) ** 2
    too_few, enough = np.maximum(np.floor(normal / 2), 1), np.ceil(normal) + 50
    while len(wide := np.flatnonzero(enough - too_few > np.maximum(1, 1e-12 * enough))):
        middle = np.ceil((too_few[wide] + enough[wide]) / 2)
        reached = reaches_power(observed[wide], middle)
        too_few[wide[~reached]], enough[wide[reached]] = middle[~reached], middle[reached]
    needed = np.full(iccs.shape, np.nan)
    needed[reliable] = enough
    return needed
