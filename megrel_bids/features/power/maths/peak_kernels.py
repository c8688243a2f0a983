"""Compiled search for the Gaussian peaks of flattened spectra."""

import numpy as np
from numba import njit

from megrel_bids.arrays import FloatArray

# The model's own constants, in standard deviations of a peak: how near an end of the range it may
# lie, how far two may overlap, and how far the fit may move its centre.
_EDGE, _OVERLAP, _MOVE = 1.0, 0.75, 3.0
_HALF_WIDTH = np.sqrt(2 * np.log(2))
# Further out than this many standard deviations, a Gaussian is under 1e-10 of its height.
_REACH = 7.0
_MOST_STEPS, _TOLERANCE, _FIRST_DAMPING = 500, 1e-10, 0.01


@njit(cache=True)
def fit_peaks(
    frequencies: FloatArray,
    flat: FloatArray,
    spreads: tuple[float, float],
    least_height: float,
    threshold: float,
    peaks: FloatArray,
) -> None:
    """Find each spectrum's peaks one by one, then fit them together.

    Parameters
    ----------
    frequencies : array, shape (n_bins,)
        Evenly spaced, in Hz.
    flat : array, shape (n_spectra, n_bins)
        Logarithms of power, less an aperiodic fit.
    spreads : tuple of float
        The least and the greatest standard deviation of a peak, in Hz.
    least_height, threshold : float
        What a peak must exceed: in the unit of `flat`, and in standard deviations of what is left.
    peaks : array, shape (n_spectra, most_peaks, 3)
        Gets each peak's centre, height and standard deviation. Unused rows stay as they are.
    """
    for row in range(len(flat)):
        guesses = np.empty((peaks.shape[1], 3))
        count = _guess(frequencies, flat[row].copy(), spreads, least_height, threshold, guesses)
        count = _drop_overlaps(guesses, count)
        values, low, high = np.empty(3 * count), np.empty(3 * count), np.empty(3 * count)
        for peak in range(count):
            at, centre, move = 3 * peak, guesses[peak, 0], _MOVE * guesses[peak, 2]
            values[at], values[at + 1], values[at + 2] = centre, guesses[peak, 1], guesses[peak, 2]
            low[at] = max(centre - move, frequencies[0])
            high[at] = min(centre + move, frequencies[-1])
            low[at + 1], high[at + 1] = 0.0, np.inf
            low[at + 2], high[at + 2] = spreads
        _descend(frequencies, flat[row], values, low, high)
        for index in range(3 * count):
            peaks[row, index // 3, index % 3] = values[index]


@njit(cache=True)
def _guess(
    frequencies: FloatArray,
    left: FloatArray,
    spreads: tuple[float, float],
    least_height: float,
    threshold: float,
    guesses: FloatArray,
) -> int:
    """Take the highest point off `left` again and again. Keeps `guesses` in order of frequency."""
    count, n = 0, len(left)
    for _ in range(len(guesses)):
        top = np.argmax(left)
        centre, height = frequencies[top], left[top]
        if height <= max(threshold * np.std(left), least_height):
            break
        # The nearer side gives the width, since another peak may prop up the further one.
        spread = spreads[0] + spreads[1]
        for bins in range(1, n):
            below = top - bins > 0 and left[top - bins] <= height / 2
            if below or (top + bins < n and left[top + bins] <= height / 2):
                spread = bins * (frequencies[1] - frequencies[0]) / _HALF_WIDTH
                break
        spread = min(max(spread, spreads[0]), spreads[1])
        for k in range(n):
            left[k] -= height * np.exp(-0.5 * ((frequencies[k] - centre) / spread) ** 2)
        if min(centre - frequencies[0], frequencies[-1] - centre) > _EDGE * spread:
            at = count
            while at and guesses[at - 1, 0] > centre:
                for column in range(3):
                    guesses[at, column] = guesses[at - 1, column]
                at -= 1
            guesses[at, 0], guesses[at, 1], guesses[at, 2] = centre, height, spread
            count += 1
    return count


@njit(cache=True)
def _drop_overlaps(guesses: FloatArray, count: int) -> int:
    """Of two neighbours that overlap, the lower goes."""
    dropped = np.zeros(count)
    for first in range(count - 1):
        one, other = guesses[first], guesses[first + 1]
        if one[0] + _OVERLAP * one[2] > other[0] - _OVERLAP * other[2]:
            dropped[first + (other[1] < one[1])] = 1
    kept = 0
    for peak in range(count):
        if not dropped[peak]:
            for column in range(3):
                guesses[kept, column] = guesses[peak, column]
            kept += 1
    return kept


@njit(cache=True)
def _descend(
    frequencies: FloatArray, flat: FloatArray, values: FloatArray, low: FloatArray, high: FloatArray
) -> None:
    """Least squares within bounds, in place, by Levenberg and Marquardt's damped steps.

    A parameter is damped the more, the nearer it is to the bound that it heads for (Coleman and
    Li, 1996). One that ran into its bound at once would often stay there, in a poorer minimum.
    """
    size = len(values)
    slopes, residuals = np.zeros((size, len(flat))), np.empty(len(flat))
    curvature, system = np.empty((size, size)), np.empty((size, size))
    gradient, step, trial = np.empty(size), np.empty(size), np.empty(size)
    cost = _evaluate(frequencies, flat, values, residuals, slopes)
    damping, has_moved = _FIRST_DAMPING, True
    for _ in range(_MOST_STEPS):
        if has_moved:
            _normal_equations(slopes, residuals, curvature, gradient)
        for i in range(size):
            for j in range(i + 1):
                system[i, j] = curvature[i, j]
            room = high[i] - values[i] if gradient[i] > 0 else values[i] - low[i]
            if room == np.inf:
                system[i, i] += damping
            else:
                system[i, i] += (damping + abs(gradient[i])) / max(room, 1e-12)
        _solve(system, gradient, step)
        for i in range(size):
            # A step stops just short of a bound.
            least, most = 0.995 * (low[i] - values[i]), 0.995 * (high[i] - values[i])
            trial[i] = values[i] + min(max(step[i], least), most)
        new = _evaluate(frequencies, flat, trial, residuals, slopes)
        if abs(cost - new) <= _TOLERANCE * cost:
            return
        has_moved = new < cost
        damping = max(damping / 3, 1e-9) if has_moved else damping * 4
        if has_moved:
            cost = new
            for i in range(size):
                values[i] = trial[i]


@njit(cache=True)
def _evaluate(
    frequencies: FloatArray,
    flat: FloatArray,
    values: FloatArray,
    residuals: FloatArray,
    slopes: FloatArray,
) -> float:
    """The sum of squares. `slopes` gets the model's derivative by each parameter."""
    for k in range(len(flat)):
        residuals[k] = flat[k]
    for at in range(0, len(values), 3):
        height, inverse = values[at + 1], 1 / values[at + 2]
        for k in range(len(flat)):
            z = (frequencies[k] - values[at]) * inverse
            bell = np.exp(-0.5 * z * z) if abs(z) < _REACH else 0.0
            residuals[k] -= height * bell
            slopes[at, k] = height * bell * z * inverse
            slopes[at + 1, k] = bell
            slopes[at + 2, k] = slopes[at, k] * z
    return _dot(residuals, residuals)


@njit(cache=True)
def _normal_equations(
    slopes: FloatArray, residuals: FloatArray, curvature: FloatArray, gradient: FloatArray
) -> None:
    for i in range(len(slopes)):
        gradient[i] = _dot(slopes[i], residuals)
        for j in range(i + 1):
            curvature[i, j] = _dot(slopes[i], slopes[j])


@njit(cache=True, fastmath={"reassoc"})
def _dot(first: FloatArray, second: FloatArray) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@njit(cache=True)
def _solve(system: FloatArray, right: FloatArray, solution: FloatArray) -> None:
    """By Cholesky's method, on the lower triangle and in place."""
    size = len(right)
    for i in range(size):
        for j in range(i + 1):
            rest = system[i, j]
            for k in range(j):
                rest -= system[i, k] * system[j, k]
            system[i, j] = np.sqrt(max(rest, 1e-14)) if i == j else rest / system[j, j]
        rest = right[i]
        for k in range(i):
            rest -= system[i, k] * solution[k]
        solution[i] = rest / system[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            solution[i] -= system[k, i] * solution[k]
        solution[i] /= system[i, i]
