"""Field patterns that recur at events, judged against the recording's own chance level.

An average over events finds a pattern that is far too weak to become one of ICA's components.
All signals here are white: uncorrelated, and of unit variance.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.preprocessing.sample_store import row_blocks

_SD_PER_MAD = 1.4826
_STARTS, _SEARCH_STEPS = 24, 8
_SURROGATES = 20
# A mean event must have this many times the power of the largest that random signs give.
_OVER_CHANCE = 1.2
_SMOOTHED_BINS = 50
# Of the mean power. Outside the pass band there is nothing, and nothing to learn.
_LEAST_NOISE = 0.1


def whitened(signals: FloatArray, ridge: float = 0.0) -> FloatArray:
    """The principal components, each divided by its standard deviation.

    Parameters
    ----------
    signals : array, shape (n_rows, n_samples)
        Of zero mean.
    ridge : float
        This share of the mean variance is added to each, so that empty dimensions stay small.

    Returns
    -------
    array, shape (n_rows, n_samples)
    """
    values, vectors = np.linalg.eigh(signals @ signals.T / signals.shape[1])
    return (vectors / np.sqrt(values + ridge * values.mean())).T @ signals


def robust_z(signal: FloatArray) -> FloatArray:
    """The z-scores of (n_samples,) by median and MAD."""
    centred = signal - np.median(signal)
    # Where over half of the samples are equal, as in a lead with no noise, the MAD is 0.
    spread = max(_SD_PER_MAD * np.median(abs(centred)), 0.01 * centred.std())
    return centred / spread if spread > 0 else centred


def peaks_over(signal: FloatArray, limit: float, apart: int) -> IntArray:
    """The samples over a limit that are the highest within `apart` on either side."""
    return np.flatnonzero((signal == maximum_filter1d(signal, 2 * apart + 1)) & (signal > limit))


def likeness(
    white: FloatArray, events: IntArray, reach: int, signs: FloatArray | None = None
) -> FloatArray:
    """How much each sample's pattern looks like those at the events.

    Parameters
    ----------
    white : array, shape (n_rows, n_samples)
    events : array, shape (n_events,)
        Sample numbers.
    reach : int
        Within this many samples of an event, only the other events count. So the score at an event
        is high only if its pattern recurs.
    signs : array, shape (n_events,), optional
        −1 for an event that is upside down.

    Returns
    -------
    array, shape (n_samples,)
        Robust z-scores.
    """
    patterns = white[:, events] * (1 if signs is None else signs)
    score = patterns.sum(axis=1) @ white
    near = np.clip(events[:, None] + np.arange(-reach, reach + 1), 0, white.shape[1] - 1)
    for pattern, samples in zip(patterns.T, near, strict=True):
        score[samples] -= pattern @ white[:, samples]
    return robust_z(score)


def recurring(white: FloatArray, limit: float, apart: int) -> Iterator[FloatArray]:
    """Search for patterns that recur, starting from each of the most unusual samples.

    Parameters
    ----------
    white : array, shape (n_rows, n_samples)
    limit : float
        The z-score of `likeness` over which a peak is an event.
    apart : int
        The fewest samples between events.

    Yields
    ------
    array, shape (n_samples,)
        The `likeness` of each search that ends with three events or more.
    """
    white = white.astype(np.float32)
    size = sum((row**2 for row in white), np.zeros(white.shape[1], white.dtype))
    starts = peaks_over(size, 0, apart)
    taken = np.zeros(white.shape[1], dtype=bool)
    for start in starts[np.argsort(-size[starts])[:_STARTS]]:
        if taken[start]:
            continue
        events = np.array([start])
        for step in range(_SEARCH_STEPS):
            score = likeness(white, events, apart)
            # One event is a poor guide, so the first step takes what is merely likely.
            found = peaks_over(score, limit - (step == 0), apart)
            if np.array_equal(found, events) or len(found) < 2:
                break
            events = found
        if len(found) > 2:
            taken[found] = True
            yield score


def mean_event(white: FloatArray, events: IntArray, lags: IntArray) -> FloatArray:
    """Shape (n_rows, n_lags). The events must lie clear of the ends."""
    return np.column_stack([white[:, events + lag].mean(axis=1) for lag in lags])


def regression(white: FloatArray, course: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each row's slope on a time course, by weighted least squares over frequencies.

    A frequency counts the less, the more of other things the row has there.

    Parameters
    ----------
    white : array, shape (n_rows, n_samples)
    course : array, shape (n_samples,)

    Returns
    -------
    slopes, standard_errors : array, shape (n_rows,)
    """
    wanted = fft.rfft(course)
    noise, products = np.empty((2, len(white), len(wanted)))
    for rows in row_blocks(*white.shape):
        spectra = fft.rfft(white[rows])
        rest = spectra - np.outer(white[rows] @ course / (course @ course), wanted)
        uniform_filter1d(rest.real**2 + rest.imag**2, _SMOOTHED_BINS, output=noise[rows])
        products[rows] = (spectra * wanted.conj()).real
    noise += _LEAST_NOISE * noise.mean(axis=1, keepdims=True) + _LEAST_NOISE**4 * noise.mean()
    weights = np.reciprocal(noise, out=noise)
    precision = weights @ abs(wanted) ** 2
    return np.einsum("rf,rf->r", products, weights) / precision, 1 / np.sqrt(2 * precision)


def locked_waveform(
    white: FloatArray, events: IntArray, lags: IntArray, seed: int
) -> FloatArray | None:
    """The mean event's strongest waveform, if it is beyond chance.

    Chance is what the same stretches give when half of them are turned upside down.

    Parameters
    ----------
    white : array, shape (n_rows, n_samples)
    events : array, shape (n_events,)
        Sample numbers, clear of the ends.
    lags : array, shape (n_lags,)
        In samples from each event.

    Returns
    -------
    array, shape (n_lags,), or None
        Of unit length and arbitrary sign.
    """
    signs = np.random.default_rng(seed).permuted(
        np.tile(np.resize([1.0, -1.0], len(events)), (_SURROGATES, 1)), axis=1
    )
    weights = np.vstack([np.ones(len(events)), signs])
    sums = np.stack([weights @ white[:, events + lag].T for lag in lags], axis=2)
    powers, waveforms = np.linalg.eigh(sums.transpose(0, 2, 1) @ sums)
    return waveforms[0, :, -1] if powers[0, -1] > _OVER_CHANCE * powers[1:, -1].max() else None
