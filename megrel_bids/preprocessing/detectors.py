"""Blanks, and FieldTrip's jumps, muscle and eye artefacts, found at the recording's own rate."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.timeline import Timeline, runs, span_mask
from megrel_bids.settings.cleaning_settings import Artifacts

_ENVELOPE_RATE = 100.0
_KINK_SECONDS = 0.04
_MEDIAN_SAMPLES = 9
_SD_PER_MAD = 1.4826
# Below this the muscle band would hold the brain's own rhythms.
_LOWEST_MUSCLE_HZ = 45.0
# Wide, so that a burst does not ring on through the notch.
_MUSCLE_NOTCH_WIDTH = 8.0
# A blank lasts this many blocks or more, under this share of the usual step between blocks.
_BLOCK_SECONDS, _BLANK_BLOCKS, _BLANK_SHARE = 0.01, 9, 0.15
# The step that a sensor's own noise makes, in tesla.
_LIVE_STEP = 3e-14
_MOST_BLANK_SENSORS = 64


def find_jumps(data: FloatArray, rows: IntArray, timeline: Timeline, limit: float) -> BoolArray:
    """Find outlying steps in any channel's running median, after FieldTrip's jump detector.

    Parameters
    ----------
    data : array, shape (n_channels, n_samples)
    rows : array, shape (n_rows,)
        The channels to search, each by itself, in the clean spans of `timeline`.
    limit : float
        The z-score of a step's size over which it is a jump.

    Returns
    -------
    array of bool, shape (n_samples,)
    """
    spans = [(a, b) for a, b in timeline.spans if b - a > _MEDIAN_SAMPLES]
    flagged = np.zeros(data.shape[1], dtype=bool)
    if not spans:
        return flagged
    half = _MEDIAN_SAMPLES // 2
    samples = np.concatenate([np.arange(a + half + 1, b - half) for a, b in spans])
    for row in rows:
        steps = np.concatenate([abs(np.diff(median_of_nine(data[row, a:b]))) for a, b in spans])
        flagged[samples[_outliers(steps, limit)]] = True
    return flagged


def find_blanks(data: FloatArray, weights: FloatArray, timeline: Timeline) -> BoolArray:
    """Find where the sensors are far quieter than usual, for about 0.1 s or longer.

    MaxFilter blanks what it cannot compensate, and a later filter makes those zeros tiny values.

    Parameters
    ----------
    data : array, shape (n_channels, n_samples)
        In SI units, the sensors first.
    weights : array, shape (n_sensors,)
        From each sensor to tesla, or their like; 0 for a bad one.

    Returns
    -------
    array of bool, shape (n_samples,)
    """
    size, rows = max(round(_BLOCK_SECONDS * timeline.sfreq), 1), np.flatnonzero(weights)
    spans = [(a, a + (b - a) // size * size) for a, b in timeline.spans if b - a > 2 * size]
    flagged = np.zeros(data.shape[1], dtype=bool)
    if not spans or not len(rows):
        return flagged
    rows, levels = rows[:: math.ceil(len(rows) / _MOST_BLANK_SENSORS) | 1], []
    for start, stop in spans:
        means = np.array([data[row, start:stop].reshape(-1, size).mean(axis=1) for row in rows])
        # Steps, because a high-pass leaves a slow swing in a blank.
        steps = np.median(abs(np.diff(means)) * weights[rows, None], axis=0)
        levels.append(maximum_filter1d(np.r_[steps, steps[-1]], _BLANK_BLOCKS))
    quiet, loud = np.quantile(np.concatenate(levels), [0.25, 0.95])
    # Where much of the recording is blank, the quiet level is a blank's own.
    limit = _BLANK_SHARE * max(quiet, min(loud, _LIVE_STEP))
    for (start, stop), level in zip(spans, levels, strict=True):
        flagged[start:stop] = np.repeat(level < limit, size)
    return flagged


def median_of_nine(signal: FloatArray) -> FloatArray:
    """The running median, eight samples shorter. A sorting network, far faster than SciPy's."""
    low, high = np.minimum(signal[:-2], signal[1:-1]), np.maximum(signal[:-2], signal[1:-1])
    middle = np.maximum(low, np.minimum(high, signal[2:]))
    low, high = np.minimum(low, signal[2:]), np.maximum(high, signal[2:])
    return _median_of_three(
        np.maximum(np.maximum(low[:-6], low[3:-3]), low[6:]),
        _median_of_three(middle[:-6], middle[3:-3], middle[6:]),
        np.minimum(np.minimum(high[:-6], high[3:-3]), high[6:]),
    )


def muscle_band(options: Artifacts, low_pass: float) -> tuple[float, float] | None:
    """The muscle band, slid down under a recording's low-pass; None if there is no room."""
    low, high = options.muscle_band
    excess = max(high - low_pass, 0)
    fits = not excess or low - excess >= _LOWEST_MUSCLE_HZ
    return (low - excess, high - excess) if fits else None


def find_muscle(
    data: FloatArray, rows: IntArray, timeline: Timeline, band: BandFilter, options: Artifacts
) -> BoolArray:
    """Find where the sensors' smoothed envelopes are high together.

    As in FieldTrip (Oostenveld et al., 2011), the sensors' z-scores are summed and divided by the
    root of their number. Here they rest on the median and the MAD, and a sum that spreads by more
    than 1 is scaled down to that.

    Parameters
    ----------
    data : array, shape (n_channels, n_samples)
    rows : array, shape (n_rows,)
        The good sensors.
    band : BandFilter
        The muscle band. Its notches are widened to 8 Hz.

    Returns
    -------
    array of bool, shape (n_samples,)
    """
    band = BandFilter(band.low, band.high, band.notches, _MUSCLE_NOTCH_WIDTH)
    width = max(round(options.muscle_smoothing_seconds * _ENVELOPE_RATE), 1)
    envelopes = [uniform_filter1d(e[rows], width) for e in _envelopes(data, timeline, band)]
    summed = _robust_z(np.hstack(envelopes)).sum(axis=0) / np.sqrt(len(rows))
    # Sensors that share their noise widen the sum, which would flag clean data.
    summed -= np.median(summed)
    summed /= max(_SD_PER_MAD * np.median(abs(summed)), 1)
    return _at_own_rate(summed > options.muscle_z, timeline)


def find_ocular(eog: FloatArray, timeline: Timeline, high: float, options: Artifacts) -> BoolArray:
    """Find where an EOG channel's envelope stays over ``options.ocular_z``, by median and MAD.

    Parameters
    ----------
    eog : array, shape (n_leads, n_samples)
    high : float
        The highest frequency that the recording holds, in Hz.

    Returns
    -------
    array of bool, shape (n_samples,)
    """
    band = BandFilter(options.ocular_band[0], min(options.ocular_band[1], high))
    z = _robust_z(np.hstack(_envelopes(eog, timeline, band))).max(axis=0)
    found = runs(z > options.ocular_z)
    lasting = found[:, 1] - found[:, 0] >= options.ocular_min_seconds * _ENVELOPE_RATE
    return _at_own_rate(span_mask(found[lasting], len(z)), timeline)


def _median_of_three(a: FloatArray, b: FloatArray, c: FloatArray) -> FloatArray:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _outliers(values: FloatArray, limit: float) -> BoolArray:
    """z-scores over a limit, taken again without the outliers so that none hides a smaller one."""
    # Squares of tesla are too small for single precision.
    values = values / max(values.max(), np.finfo(values.dtype).tiny)
    rest, threshold = values, np.inf
    while (spread := rest.std()) > 0 and rest.max() > rest.mean() + limit * spread:
        threshold = rest.mean() + limit * spread
        rest = rest[rest <= threshold]
    return values > threshold


def _robust_z(values: FloatArray) -> FloatArray:
    """z-scores along each row, by median and MAD, which the artefacts themselves hardly move."""
    # Envelopes are smooth, so every fifth sample tells as much.
    sample = values[:, ::5]
    centre = np.median(sample, axis=1, keepdims=True)
    spread = _SD_PER_MAD * np.median(abs(sample - centre), axis=1, keepdims=True)
    return (values - centre) / np.where(spread > 0, spread, np.inf)


def _envelope_times(n_samples: int, sfreq: float) -> FloatArray:
    last = (n_samples - 1) / sfreq
    times = np.arange(int(last * _ENVELOPE_RATE) + 1) / _ENVELOPE_RATE
    # Where a span meets its mirror image there is a kink, which looks like a burst.
    return np.clip(times, _KINK_SECONDS, last - _KINK_SECONDS)


def _envelopes(data: FloatArray, timeline: Timeline, band: BandFilter) -> list[FloatArray]:
    sfreq = timeline.sfreq
    return [
        band.envelope(data[:, a:b], sfreq, _envelope_times(b - a, sfreq)) for a, b in timeline.spans
    ]


def _at_own_rate(joined: BoolArray, timeline: Timeline) -> BoolArray:
    """Flags on the joined envelopes, as flags on the recording's samples."""
    flagged = np.zeros(len(timeline.codes), dtype=bool)
    done = 0
    for start, stop in timeline.spans:
        count = len(_envelope_times(stop - start, timeline.sfreq))
        nearest = np.round(np.arange(stop - start) * _ENVELOPE_RATE / timeline.sfreq).astype(int)
        flagged[start:stop] = joined[done + np.minimum(nearest, count - 1)]
        done += count
    return flagged
