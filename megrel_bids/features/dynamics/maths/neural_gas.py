"""Recurring states of a graph, learned by neural gas, and the statistics of their sequence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from megrel_bids.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class NeuralGas:
    """Martinetz's vector quantiser, and the rule for the number of states.

    Attributes
    ----------
    max_error : float
        The least number of states, from 2 to `max_states`, with a smaller error is taken.
    updates : int
        How many windows, drawn at random, the prototypes are moved towards.
    step : (float, float)
        The first and the last share of the way that the nearest prototype moves.
    neighbourhood : (float, float)
        The range of ranks that move along: at first per state, and at last in all.
    """

    max_error: float = 0.04
    max_states: int = 20
    updates: int = 40_000
    step: tuple[float, float] = (0.5, 0.005)
    neighbourhood: tuple[float, float] = (0.3, 0.01)

    def prototypes(self, points: FloatArray, n_states: int, seed: int) -> FloatArray:
        """Learn a given number of states (Martinetz et al., 1993).

        Parameters
        ----------
        points : array, shape (n_points, n_values)
        n_states : int
        seed : int
            Of the first prototypes and of the order of the points.

        Returns
        -------
        array, shape (n_states, n_values)
            By ascending sum.
        """
        random = np.random.default_rng(seed)
        draws = random.integers(len(points), size=n_states + self.updates)
        prototypes = points[draws[:n_states]].astype(np.float64)
        steps = np.geomspace(*self.step, self.updates)
        first, last = self.neighbourhood
        ranges = np.geomspace(first * n_states, last, self.updates)
        _adapt(prototypes, points, draws[n_states:], steps, ranges)
        return prototypes[np.argsort(prototypes.sum(axis=1), kind="stable")]

    def codebooks(self, groups: Sequence[FloatArray], seed: int) -> list["Codebook"]:
        """A codebook for each group of points, all of one size and matched to the first.

        Parameters
        ----------
        groups : sequence of arrays, each of shape (n_points, n_values)
        seed : int

        Returns
        -------
        list of Codebook
            With the fewest states that bring every group's error under `max_error`, or else with
            `max_states`. Matching makes the summed distance to the first one's states least.
        """
        # In sparse graphs the lowest eigenvalues are always 0, and so are those of any state.
        first = min(int(points.any(axis=0).argmax()) for points in groups)
        groups = [np.ascontiguousarray(points[:, first:]) for points in groups]
        for n_states in range(2, self.max_states + 1):
            learned = [self.prototypes(points, n_states, seed) for points in groups]
            errors = list(map(reconstruction_error, groups, learned))
            if max(errors) < self.max_error:
                break
        matched = [own[linear_sum_assignment(cdist(learned[0], own))[1]] for own in learned]
        return [
            Codebook(np.pad(own, ((0, 0), (first, 0))), error, centred_error(points, error))
            for own, error, points in zip(matched, errors, groups, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Codebook:
    """Prototypes (n_states, n_values), their `reconstruction_error` and `centred_error`."""

    prototypes: FloatArray
    error: float
    centred_error: float


@njit(cache=True, fastmath={"reassoc", "contract"})
def _adapt(
    prototypes: FloatArray,
    points: FloatArray,
    draws: IntArray,
    steps: FloatArray,
    ranges: FloatArray,
) -> None:
    n_states, n_values = prototypes.shape
    distances = np.empty(n_states)
    for update in range(len(draws)):
        point = points[draws[update]]
        for state in range(n_states):
            total = 0.0
            for v in range(n_values):
                total += (point[v] - prototypes[state, v]) ** 2
            distances[state] = total
        for state in range(n_states):
            rank = np.int64(0)
            for other in range(n_states):
                tied = distances[other] == distances[state] and other < state
                rank += distances[other] < distances[state] or tied
            share = steps[update] * np.exp(-rank / ranges[update])
            # A smaller share moves nothing, and its products are slow.
            if share > 1e-20:
                for v in range(n_values):
                    prototypes[state, v] += share * (point[v] - prototypes[state, v])


def nearest_states(points: FloatArray | csr_array, prototypes: FloatArray) -> IntArray:
    """The prototype that is nearest to each point, by Euclidean distance.

    Parameters
    ----------
    points : array or sparse array, shape (n_points, n_values)
    prototypes : array, shape (n_states, n_values)

    Returns
    -------
    array, shape (n_points,)
        Rows of `prototypes`.
    """
    gains = points @ prototypes.T
    gains -= np.sum(prototypes**2, axis=1) / 2
    return np.argmax(gains, axis=1)


def reconstruction_error(points: FloatArray, prototypes: FloatArray) -> float:
    """``Σ‖x − x̂‖² / Σ‖x‖²``, with each point's nearest prototype as ``x̂``.

    Parameters
    ----------
    points : array, shape (n_points, n_values)
    prototypes : array, shape (n_states, n_values)

    Returns
    -------
    float
        0 if all points are zero.
    """
    total = np.einsum("ij,ij->", points, points, dtype=np.float64)
    gains = (2 * prototypes) @ points.T
    gains -= np.sum(prototypes**2, axis=1, keepdims=True)
    return max(0.0, float(1 - gains.max(axis=0).sum() / total)) if total else 0.0


def centred_error(points: FloatArray, error: float) -> float:
    """A `reconstruction_error` as a share of ``Σ‖x − x̄‖²``, which one state leaves whole.

    Parameters
    ----------
    points : array, shape (n_points, n_values)
    error : float
        Their `reconstruction_error`.

    Returns
    -------
    float
        NaN if all points are equal.
    """
    spread = float(points.var(axis=0).sum()) * len(points)
    return error * float(np.einsum("ij,ij->", points, points)) / spread if spread else np.nan


@dataclass(frozen=True, eq=False)
class StateStatistics:
    """What one recording's sequence of states gives.

    Attributes
    ----------
    transition_rate : float
        The share of the steps from one window to the next that change the state.
    occupancy : array, shape (n_states,)
        The share of the windows in each state.
    markov : array, shape (n_states, n_states)
        The chance of each next state (column) given the state (row); NaN if no step starts there.
    """

    transition_rate: float
    occupancy: FloatArray
    markov: FloatArray


def state_statistics(states: IntArray, stretches: IntArray, n_states: int) -> StateStatistics:
    """The transition rate, occupancy and Markov matrix of a sequence (Dimitriadis et al., 2018).

    Parameters
    ----------
    states : array, shape (n_windows,)
        In time order, counted from 0.
    stretches : array, shape (n_windows,)
        The unbroken stretch of each window. No step leads from one stretch to another.
    n_states : int

    Returns
    -------
    StateStatistics
    """
    joined = stretches[1:] == stretches[:-1]
    steps = np.bincount((states[:-1] * n_states + states[1:])[joined], minlength=n_states**2)
    steps = steps.reshape(n_states, n_states)
    with np.errstate(invalid="ignore"):
        return StateStatistics(
            float((steps.sum() - np.trace(steps)) / steps.sum()),
            np.bincount(states, minlength=n_states) / len(states),
            steps / steps.sum(axis=1, keepdims=True),
        )
