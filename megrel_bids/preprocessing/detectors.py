"""Blanks, and FieldTrip's jumps, muscle and eye artefacts, found at the recording's own rate."""

import math

import numpy as np
from numba import njit
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.sample_store import Samples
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


def find_jumps(data: Samples, rows: IntArray, timeline: Timeline, limit: float) -> BoolArray:
    """Find outlying steps in any channel's running median, after FieldTrip's jump detector.

    Parameters
    ----------
    data : Samples, shape (n_channels, n_samples)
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
    steps = np.empty(len(samples) + 1, data.dtype)
    for row in map(data.row, rows):
        done = 0
        for start, stop in spans:
            done += median_steps(row[start:stop], steps[done:])
        flagged[samples[_outliers(steps[:-1], limit)]] = True
    return flagged


def find_blanks(data: Samples, weights: FloatArray, timeline: Timeline) -> BoolArray:
    """Find where the sensors are far quieter than usual, for about 0.1 s or longer.

    MaxFilter blanks what it cannot compensate, and a later filter makes those zeros tiny values.

    Parameters
    ----------
    data : Samples, shape (n_channels, n_samples)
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
    average = np.full(size, 1 / size, data.dtype)
    for start, stop in spans:
        pieces = (data.row(int(row), slice(start, stop)) for row in rows)
        means = np.array([piece.reshape(-1, size) @ average for piece in pieces])
        # Steps, because a high-pass leaves a slow swing in a blank.
        steps = _medians(np.multiply(abs(np.diff(means)).T, weights[rows], order="C"))[:, 0]
        levels.append(maximum_filter1d(np.r_[steps, steps[-1]], _BLANK_BLOCKS))
    quiet, loud = np.quantile(np.concatenate(levels), [0.25, 0.95])
    # Where much of the recording is blank, the quiet level is a blank's own.
    limit = _BLANK_SHARE * max(quiet, min(loud, _LIVE_STEP))
    for (start, stop), level in zip(spans, levels, strict=True):
        flagged[start:stop] = np.repeat(level < limit, size)
    return flagged


@njit(cache=True)
def median_steps(signal: FloatArray, steps: FloatArray) -> int:
    """Begin `steps` with the sizes of the steps in the running median of nine, and count them.

    A sorting network, far faster than SciPy's filter. `steps` needs room for one more.
    """
    count = len(signal) - _MEDIAN_SAMPLES
    for t in range(count + 1):
        a = _in_order(signal[t], signal[t + 1], signal[t + 2])
        b = _in_order(signal[t + 3], signal[t + 4], signal[t + 5])
        c = _in_order(signal[t + 6], signal[t + 7], signal[t + 8])
        low, high = _in_order(a[0], b[0], c[0])[2], _in_order(a[2], b[2], c[2])[0]
        steps[t] = _in_order(low, _in_order(a[1], b[1], c[1])[1], high)[1]
    for t in range(count):
        steps[t] = abs(steps[t + 1] - steps[t])
    return count


def muscle_band(options: Artifacts, low_pass: float) -> tuple[float, float] | None:
    """The muscle band, slid down under a recording's low-pass; None if there is no room."""
    low, high = options.muscle_band
    excess = max(high - low_pass, 0)
    fits = not excess or low - excess >= _LOWEST_MUSCLE_HZ
    return (low - excess, high - excess) if fits else None


def find_muscle(
    data: Samples, rows: IntArray, timeline: Timeline, band: BandFilter, options: Artifacts
) -> BoolArray:
    """Find where the sensors' smoothed envelopes are high together.

    As in FieldTrip (Oostenveld et al., 2011), the sensors' z-scores are summed and divided by the
    root of their number. Here they rest on the median and the MAD, and a sum that spreads by more
    than 1 is scaled down to that.

    Parameters
    ----------
    data : Samples, shape (n_channels, n_samples)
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
    envelopes = _envelopes(data.part(slice(rows.max() + 1)), timeline, band, width)
    summed = np.zeros(envelopes.shape[1], envelopes.dtype)
    for row in rows:
        summed += _robust_z(envelopes[row : row + 1, :])[0]
    summed = summed / np.sqrt(len(rows))
    # Sensors that share their noise widen the sum, which would flag clean data.
    summed -= np.median(summed)
    summed /= max(_SD_PER_MAD * np.median(abs(summed)), 1)
    return _at_own_rate(summed > options.muscle_z, timeline)


def find_ocular(eog: Samples, timeline: Timeline, high: float, options: Artifacts) -> BoolArray:
    """Find where an EOG channel's envelope stays over ``options.ocular_z``, by median and MAD.

    Parameters
    ----------
    eog : Samples, shape (n_leads, n_samples)
    high : float
        The highest frequency that the recording holds, in Hz.

    Returns
    -------
    array of bool, shape (n_samples,)
    """
    band = BandFilter(options.ocular_band[0], min(options.ocular_band[1], high))
    z = _robust_z(_envelopes(eog, timeline, band)[:, :]).max(axis=0)
    found = runs(z > options.ocular_z)
    lasting = found[:, 1] - found[:, 0] >= options.ocular_min_seconds * _ENVELOPE_RATE
    return _at_own_rate(span_mask(found[lasting], len(z)), timeline)


@njit(inline="always")
def _in_order(a: float, b: float, c: float) -> tuple[float, float, float]:
    # Unlike min and max, plain comparisons compile to vector instructions.
    low, high = (a, b) if a < b else (b, a)
    middle, high = (c, high) if c < high else (high, c)
    return (low, middle, high) if low < middle else (middle, low, high)


def _outliers(values: FloatArray, limit: float) -> IntArray:
    """z-scores over a limit, taken again without the outliers so that none hides a smaller one."""
    # Squares of tesla are too small for single precision.
    values = values / max(values.max(), np.finfo(values.dtype).tiny)
    rest, threshold = values, np.inf
    while True:
        mean = rest.mean()
        centred = rest - mean
        spread = np.sqrt(np.square(centred, out=centred).mean())
        if not (spread > 0 and rest.max() > mean + limit * spread):
            return np.flatnonzero(values > threshold)
        threshold = mean + limit * spread
        rest = rest[rest <= threshold]


def _medians(values: FloatArray) -> FloatArray:
    """Of each row, as a column. NumPy sorts in a third of the time that its median takes."""
    n_values = values.shape[1]
    return np.sort(values)[:, (n_values - 1) // 2 : n_values // 2 + 1].mean(axis=1, keepdims=True)


def _robust_z(values: FloatArray) -> FloatArray:
    """z-scores along each row, by median and MAD, which the artefacts themselves hardly move."""
    # Envelopes are smooth, so every fifth sample tells as much.
    sample = values[:, ::5]
    centre = _medians(sample)
    spread = _SD_PER_MAD * _medians(abs(sample - centre))
    return (values - centre) / np.where(spread > 0, spread, np.inf)


def _envelope_times(n_samples: int, sfreq: float) -> FloatArray:
    last = (n_samples - 1) / sfreq
    times = np.arange(int(last * _ENVELOPE_RATE) + 1) / _ENVELOPE_RATE
    # Where a span meets its mirror image there is a kink, which looks like a burst.
    return np.clip(times, _KINK_SECONDS, last - _KINK_SECONDS)


def _envelopes(data: Samples, timeline: Timeline, band: BandFilter, width: int = 1) -> Samples:
    """Those of the clean spans, each smoothed over `width` values, and joined."""
    times = [_envelope_times(stop - start, timeline.sfreq) for start, stop in timeline.spans]
    joined = Samples.zeros((len(data), sum(map(len, times))), data.dtype, data.scratch)
    done = 0
    for span, own in zip(timeline.spans, times, strict=True):
        for rows, block in band.envelopes(data.part(samples=slice(*span)), timeline.sfreq, own):
            smooth = uniform_filter1d(block, width) if width > 1 else block
            joined[rows, done : done + len(own)] = smooth
        done += len(own)
    return joined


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
