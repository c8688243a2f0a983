"""The temporal extension of signal space separation (Taulu and Simola, 2006).

Waveforms are sought in the samples as recorded: after a low-pass the residual holds too little
noise, and a strong rhythm passes for an artefact. A waveform is a weighted sum of the sensors, so
the same sum then takes it out of the filtered samples.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack, orth

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.components import Filtered, complement, rank_at_cliff
from megrel_bids.preprocessing.headers import recorded_band
from megrel_bids.preprocessing.maxwell import Separation
from megrel_bids.preprocessing.measurement import Measurement
from megrel_bids.preprocessing.multipoles import column_pinv, moment_power, n_moments
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.settings.cleaning_settings import Maxwell

_NEGLIGIBLE = 1e-13
_CHANCE_MARGIN = 0.1
# The mains keeps its phase for this long.
_TONE_SECONDS = 1.0
# What a brain can make: random currents in a sphere of this radius (less, if the sensors are
# nearer), to this degree. Patterns with under this share of the mean variance are beyond it.
_BRAIN_RADIUS, _SHARE_OF_NEAREST, _BRAIN_DEGREE, _BEYOND_BRAIN = 0.085, 0.9, 13, 1e-3
_UNIFORM_FIELDS = n_moments(1)


@dataclass(frozen=True)
class Views:
    """What tSSS takes from the recorded values at one head position.

    Attributes
    ----------
    inside, residual : array, shape (n, n_sensors)
        To orthonormal coordinates of each.
    foreign : callable
        Gives a quadratic form, (n_sensors, n_sensors), that is positive for the patterns that no
        brain makes. It is costly, and many windows have no shared waveform to judge.
    """

    inside: FloatArray
    residual: FloatArray
    foreign: Callable[[], FloatArray]

    @classmethod
    def at(cls, separation: Separation, pose: FloatArray, brain_misfit: float) -> "Views":
        """The views of a separation with the head at one pose.

        Parameters
        ----------
        pose : array, shape (4, 4)
            From the device to the head, in metres.
        brain_misfit : float
            A pattern is the brain's if sources there explain all but this share of its norm.
        """
        basis, n_inside = separation.basis(pose), len(separation.expansion.moments)
        basis /= np.linalg.norm(basis, axis=0)
        inside = np.linalg.qr(basis[:, :n_inside], mode="r") @ column_pinv(basis)[:n_inside]
        return cls(
            inside @ separation.decoupled,
            complement(basis) @ separation.decoupled,
            cache(partial(_foreign, separation, pose, brain_misfit)),
        )

    def artefacts(self, gram: FloatArray, limit: float) -> FloatArray:
        """The shared waveforms that are not the brain's.

        Parameters
        ----------
        gram : array, shape (n_sensors, n_sensors)
            ``X Xᵀ`` of a window's recorded samples.
        limit : float
            The least canonical correlation between inside and residual that counts as shared.

        Returns
        -------
        array, shape (n_waveforms, n_sensors)
            Weights ``W``, for which the waveforms ``W X`` are orthonormal.
        """
        weights = shared_waveforms(gram, self.inside, self.residual, limit)
        if not len(weights):
            return weights
        patterns = gram @ weights.T
        excess, turned = np.linalg.eigh(patterns.T @ self.foreign() @ patterns)
        return turned[:, excess > 0].T @ weights


def remove_nearby_sources(
    data: Filtered,
    recorded: Measurement,
    separation: Separation,
    pose_at: Callable[[FloatArray], FloatArray],
    options: Maxwell,
    what: str,
    notes: Notes,
) -> Filtered:
    """Apply tSSS in half-overlapping windows, or warn that it cannot work (Taulu and Simola, 2006).

    Parameters
    ----------
    data : Filtered
        Its sensors' rows are changed in place.
    recorded : Measurement
        The same clean time before filtering, in which the waveforms are sought.
    pose_at : callable
        From the times of a window, in seconds, to the head's usual pose in it.
    what : str
        The data's name in a warning.

    Returns
    -------
    Filtered
        The same samples. Its ``tsss_seconds`` stays 0 if tSSS did not run.
    """
    n_sensors, sfreq = separation.space.shape[1], data.timeline.sfreq
    samples = np.flatnonzero(data.timeline.mask)
    wanted = round(options.window_seconds * sfreq)
    length = min(wanted, len(samples))
    if not _long_enough(recorded, separation, length / sfreq, options.correlation):
        notes.warn(
            f"A window of {length / sfreq:.1f} s in the recorded band is too short for tSSS, "
            f"which would remove signals by chance; {what} had SSS alone."
        )
        return data
    edges = half_window_edges(len(samples), length)
    starts = np.ceil(samples[edges[1:-1]] * recorded.sfreq / sfreq - 1e-6).astype(int)
    halves = _grams(recorded, n_sensors, np.r_[0, starts, recorded.data.shape[1]], data.tones)
    sensors, pose = data.data.part(slice(n_sensors)), None
    waiting: list[tuple[slice, FloatArray, FloatArray]] = []
    for (window, fade), grams in zip(overlapping_windows(edges), pairwise(halves), strict=True):
        gram = grams[0] + grams[1]
        if pose is None and _lacks_sensor_noise(separation.space @ gram @ separation.space.T):
            notes.warn(
                f"Most dimensions of {what} are empty, as after an earlier cleaning. tSSS would "
                "remove its signal, so it had SSS alone."
            )
            return data
        usual = pose_at(samples[window] / sfreq)
        if pose is None or not np.array_equal(usual, pose):
            pose, views = usual, Views.at(separation, usual, options.brain_misfit)
        weights = views.artefacts(gram, options.correlation)
        found: list[tuple[slice, FloatArray, FloatArray]] = []
        if len(weights):
            found.append((window, gram @ weights.T, weights @ sensors[:, window] * fade))
        # Windows overlap, so nothing is taken out until the next has been looked at.
        _take_out(sensors, waiting)
        waiting = found
    _take_out(sensors, waiting)
    if length < wanted:
        notes.warn(f"The tSSS window of {what} was shortened to {length / sfreq:.1f} s.")
    return replace(data, tsss_seconds=length / sfreq)


def can_separate(n_values: float, n_inside: int, n_residual: int, limit: float) -> bool:
    """Whether chance keeps the canonical correlations of a window 0.1 under the limit.

    Between unrelated signals the largest tends to ``√(a(1 − b)) + √(b(1 − a))``, where ``a`` and
    ``b`` are their dimensions over the number of values (Wachter, 1980).

    Parameters
    ----------
    n_values : float
        The independent values in the window: twice the bandwidth times its length.
    n_inside, n_residual : int
        The dimensions of the two spaces.
    limit : float
        tSSS's correlation limit.
    """
    a, b = n_inside / n_values, n_residual / n_values
    return a + b < 1 and np.sqrt(a * (1 - b)) + np.sqrt(b * (1 - a)) < limit - _CHANCE_MARGIN


def half_window_edges(n_samples: int, length: int) -> IntArray:
    """Where the halves of windows of at least `length` samples begin, and the last one ends."""
    return np.linspace(0, n_samples, max(2 * n_samples // length, 2) + 1).round().astype(int)


def overlapping_windows(edges: IntArray) -> Iterator[tuple[slice, FloatArray]]:
    """Each two neighbouring halves as a window, with a sin² fade.

    Parameters
    ----------
    edges : array, shape (n_halves + 1,)
        From `half_window_edges`.

    Yields
    ------
    window : slice
    weights : array, shape (n_window_samples,)
        At each sample they sum to one over all windows.
    """
    for start, middle, stop in zip(edges, edges[1:], edges[2:], strict=False):
        rise, fall = (
            np.sin(np.pi / 2 * (np.arange(size) + 0.5) / size) ** 2
            for size in (middle - start, stop - middle)
        )
        weights = np.r_[np.maximum(rise, start == 0), np.maximum(1 - fall, stop == edges[-1])]
        yield slice(start, stop), weights


def shared_waveforms(
    gram: FloatArray, inside: FloatArray, residual: FloatArray, limit: float
) -> FloatArray:
    """The residual's waveforms that correlate with the inside's by `limit` or more.

    These are the canonical variates of Taulu and Simola (2006). The sensors' Gram matrix stands in
    for the tall SVDs of the usual algorithm.

    Parameters
    ----------
    gram : array, shape (n_sensors, n_sensors)
        ``X Xᵀ`` of a window's samples.
    inside, residual : array, shape (n_coordinates, n_sensors)
        From the sensors to each of the two spaces.
    limit : float
        The least canonical correlation.

    Returns
    -------
    array, shape (n_waveforms, n_sensors)
        Weights ``W``, for which the waveforms ``W X`` are orthonormal.
    """
    both, n = np.vstack([inside, residual]), len(inside)
    joint = both @ gram @ both.T
    to_inside, to_residual = _whitener(joint[:n, :n]), _whitener(joint[n:, n:])
    cross = to_inside @ joint[:n, n:] @ to_residual.T
    squares, directions = np.linalg.eigh(cross @ cross.T)
    shared = squares >= limit**2
    return (directions[:, shared] / np.sqrt(squares[shared])).T @ cross @ to_residual @ residual


def _take_out(sensors: Samples, found: list[tuple[slice, FloatArray, FloatArray]]) -> None:
    for window, patterns, waveforms in found:
        sensors[:, window] = sensors[:, window] - patterns @ waveforms


def _whitener(gram: FloatArray) -> FloatArray:
    """To orthonormal waveforms, without the negligible ones."""
    factor, failed = lapack.dpotrf(gram, lower=True)
    if not failed:
        # Cholesky is many times quicker, and will do if these bounds show that none is negligible.
        inverse = lapack.dtrtri(factor, lower=True)[0]
        if _NEGLIGIBLE * np.trace(gram) * np.sum(inverse**2) < 1:
            return inverse
    values, vectors = np.linalg.eigh(gram)
    kept = values > _NEGLIGIBLE * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def _long_enough(recorded: Measurement, fit: Separation, seconds: float, limit: float) -> bool:
    low, high = recorded_band(recorded.info)
    n_inside = len(fit.expansion.moments)
    n_residual = len(fit.space) - n_inside - n_moments(fit.expansion.external)
    return can_separate(2 * (high - low) * seconds, n_inside, n_residual, limit)


def _lacks_sensor_noise(gram: FloatArray) -> bool:
    """Then the residual is a mere copy of the inside."""
    return rank_at_cliff(np.linalg.eigvalsh(gram)[::-1]) is not None


def _grams(
    recorded: Measurement, n_sensors: int, edges: IntArray, tones: tuple[float, ...]
) -> Iterator[FloatArray]:
    """The sensors' Gram matrix of the clean samples between each two edges, less the tones.

    Notches take those; to remove them here as well would only add the residual's noise.
    """
    spans, sfreq = recorded.timeline.spans, recorded.sfreq
    for first, last in pairwise(edges):
        gram, amplitudes = np.zeros((n_sensors, n_sensors)), [np.zeros((n_sensors, 0))]
        for start, stop in np.clip(spans, first, last):
            if stop > start:
                piece = recorded.data[:n_sensors, start:stop].astype(float)
                piece -= piece.mean(axis=1, keepdims=True)
                n_blocks = max(round((stop - start) / (_TONE_SECONDS * sfreq)), 1)
                for block in np.array_split(piece, n_blocks, axis=1) if tones else ():
                    amplitudes.append(block @ _orthonormal_waves(block.shape[1], sfreq, tones))
                gram += piece @ piece.T
        tonal = np.hstack(amplitudes)
        yield gram - tonal @ tonal.T


@lru_cache(maxsize=8)
def _orthonormal_waves(n_samples: int, sfreq: float, tones: tuple[float, ...]) -> FloatArray:
    phases = 2 * np.pi / sfreq * np.outer(np.arange(n_samples), tones)
    return orth(np.hstack([np.cos(phases), np.sin(phases)]), 1e-6)


def _foreign(separation: Separation, pose: FloatArray, misfit: float) -> FloatArray:
    """A pattern's power beyond the brain's model, less `misfit` squared of all its power."""
    coils, frame = separation.calibration.coils, separation.expansion.frame @ pose
    nearest = np.linalg.norm(coils.points @ frame[:3, :3].T + frame[:3, 3], axis=1).min()
    radius = min(_BRAIN_RADIUS, _SHARE_OF_NEAREST * nearest)
    fields = separation.space @ coils.basis(frame, _BRAIN_DEGREE, 1)
    # The room's field is so strong that chance puts some of it into every pattern.
    rest = complement(fields[:, -_UNIFORM_FIELDS:])
    brain = rest @ fields[:, :-_UNIFORM_FIELDS] * np.sqrt(moment_power(_BRAIN_DEGREE, radius))
    covariance, identity = brain @ brain.T, np.eye(len(brain))
    beyond = np.linalg.inv(covariance / (_BEYOND_BRAIN * np.diag(covariance).mean()) + identity)
    to_rest = rest @ separation.decoupled
    return to_rest.T @ (beyond - misfit**2 * identity) @ to_rest
