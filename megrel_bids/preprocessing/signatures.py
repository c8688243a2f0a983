"""How much a component looks like blinks or heartbeats. Sources have unit variance."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.recurrence import peaks_over

# A blink has most of its power under this frequency.
_BLINK_HZ, _MOST = 6.0, 0.5
_BLINK_BAND = (1.0, 4.0)
# Seconds between heartbeats, from 180 to 35 a minute.
_FASTEST, _SLOWEST = 0.33, 1.7
_PEAK_SD, _PEAK_SHARE = 2.5, 0.6
# In a pulse, this share of the time lies in intervals this close to the median one.
_REGULAR_SHARE, _REGULAR_SPREAD = 0.6, 0.25
_FEWEST_BEATS = 8
# A QRS complex is over within this time of its peak; a burst of a rhythm is not.
_QRS_SECONDS, _QRS_HZ = 0.06, 5.0
# A blink, with the troughs that a high-pass digs beside it, lies within this time of its peak.
BLINK_SECONDS, _TROUGH_SHARE = 0.5, 0.6


def eog_correlation(sources: FloatArray, eog: FloatArray) -> FloatArray:
    """Each source's largest absolute Pearson correlation with an EOG channel.

    Parameters
    ----------
    sources : array, shape (n_sources, n_samples)
        Of zero mean and unit variance.
    eog : array, shape (n_leads, n_samples)

    Returns
    -------
    array, shape (n_sources,)
        Zeros if there is no lead.
    """
    if not len(eog):
        return np.zeros(len(sources))
    return abs(sources @ standardised(eog).T).max(axis=1) / sources.shape[1]


def skewness(sources: FloatArray) -> FloatArray:
    """The absolute third moment. Blinks all go one way, while a rhythm swings evenly.

    Parameters
    ----------
    sources : array, shape (n_sources, n_samples)
        Of zero mean and unit variance.

    Returns
    -------
    array, shape (n_sources,)
    """
    return abs(np.mean(sources * sources * sources, axis=1))


def is_slow(sources: FloatArray, sfreq: float) -> BoolArray:
    """Whether each row of (n_sources, n_samples) has most of its power under 6 Hz."""
    power = abs(fft.rfft(sources)) ** 2
    slow = power[:, fft.rfftfreq(sources.shape[1], 1 / sfreq) < _BLINK_HZ].sum(axis=1)
    return slow > _MOST * power.sum(axis=1)


def find_pulse(signals: FloatArray, sfreq: float) -> IntArray | None:
    """The heartbeats of the signal that shows them best.

    A pulse is 8 or more sharp peaks of either sign, 35 to 180 a minute, and mostly regular.

    Parameters
    ----------
    signals : array, shape (n_signals, n_samples)
        Of unit variance.
    sfreq : float
        In Hz.

    Returns
    -------
    array, shape (n_beats,), or None
        Sample numbers; None if no signal has a pulse.
    """
    best, found = 0.0, None
    for signal in signals:
        for upright in (signal, -signal):
            beats = _regular_peaks(upright, sfreq)
            if beats is not None and (height := float(np.median(upright[beats]))) > best:
                best, found = height, beats
    return found


def qrs_band(signals: FloatArray, sfreq: float) -> FloatArray:
    """Without the slow waves, under which a beat is hidden."""
    return BandFilter(_QRS_HZ, sfreq / 2).apply(signals, sfreq, sfreq)


def blink_band(signals: FloatArray, sfreq: float) -> FloatArray:
    """Where a blink stands out most from the brain."""
    return BandFilter(*_BLINK_BAND).apply(signals, sfreq, sfreq)


def one_sided(score: FloatArray, peaks: IntArray, sfreq: float) -> bool:
    """Whether the peaks stand far above the troughs, beside them and elsewhere.

    Parameters
    ----------
    score : array, shape (n_samples,)
    peaks : array, shape (n_peaks,)
        The sample numbers of its positive peaks.
    sfreq : float
        In Hz.
    """
    reach = round(BLINK_SECONDS * sfreq)
    mean = score.take(peaks[:, None] + np.arange(-reach, reach + 1), mode="clip").mean(axis=0)
    cubes = score[peaks_over(abs(score), score[peaks].min(), reach)] ** 3
    return bool(-mean.min() < _TROUGH_SHARE * mean.max() and cubes.sum() > _MOST * abs(cubes).sum())


def frontal_share(patterns: FloatArray, frontal: BoolArray) -> FloatArray:
    """Of each pattern's power, the share on the frontal sensors.

    Parameters
    ----------
    patterns : array, shape (n_sensors, n_patterns)
    frontal : array of bool, shape (n_sensors,)

    Returns
    -------
    array, shape (n_patterns,)
    """
    return np.sum(patterns[frontal] ** 2, axis=0) / np.sum(patterns**2, axis=0)


def standardised(signals: FloatArray) -> FloatArray:
    """Each row at zero mean and unit variance; a constant one becomes zero."""
    centred = signals - signals.mean(axis=1, keepdims=True)
    spread = centred.std(axis=1, keepdims=True)
    return centred / np.where(spread > 0, spread, 1)


def _regular_peaks(signal: FloatArray, sfreq: float) -> IntArray | None:
    typical = np.median(maximum_filter1d(signal, round(_SLOWEST * sfreq)))
    if typical < _PEAK_SD:
        return None
    peaks = peaks_over(signal, max(_PEAK_SD, _PEAK_SHARE * typical), round(_FASTEST * sfreq))
    if len(peaks) < _FEWEST_BEATS:
        return None
    intervals = np.diff(peaks)
    usual = np.median(intervals)
    regular = intervals[abs(intervals - usual) <= _REGULAR_SPREAD * usual].sum()
    if usual > _SLOWEST * sfreq or regular < _REGULAR_SHARE * len(signal):
        return None
    lags = np.arange(-round(3 * _QRS_SECONDS * sfreq), round(3 * _QRS_SECONDS * sfreq) + 1)
    mean_beat = signal.take(peaks[:, None] + lags, mode="clip").mean(axis=0)
    sharp = abs(mean_beat[abs(lags) > _QRS_SECONDS * sfreq]).max() < _MOST * mean_beat.max()
    return peaks if sharp else None
