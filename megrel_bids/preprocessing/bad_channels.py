"""Finding flat and noisy channels."""

import math

import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.preprocessing.filtering import BandFilter
from megrel_bids.preprocessing.headers import maxwell_record, recorded_band
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.measurement import Measurement
from megrel_bids.preprocessing.timeline import spread_windows
from megrel_bids.settings.cleaning_settings import RATE_PER_LOW_PASS, Channels

_MOST_WINDOWS = 20
_HIGH_PASS = 0.5
_NEIGHBOURS = 8
_REFITS = 2
# A magnetometer and two gradiometers lie within this many metres, and can share a fault.
_SAME_SITE = 0.005
_TINY = np.finfo(float).tiny ** 0.5
# A sensor is predicted from up to this many others, with this many independent values for each.
_MOST_PREDICTORS, _VALUES_PER_PREDICTOR = 100, 5
# A strong source near a sensor also escapes the multipoles. So the sensor must have this many
# times the usual noise as well, or be wrong by this share of the field around it.
_NOISIER, _WRONG_SHARE = 2.0, 0.25


def find_bad_channels(
    measurement: Measurement, helmet: Helmet, basis: FloatArray | None, options: Channels
) -> BoolArray:
    """The channels that were bad already, and those that stand out in enough windows.

    A sensor stands out if it is flat, if it has much noise that its neighbours do not predict, or
    if the multipoles that the others give miss it.

    Parameters
    ----------
    basis : array, shape (n_sensors, n_moments), or None
        The multipole fields as the sensors record them, where the system has such a model.

    Returns
    -------
    array of bool, shape (n_channels,)
        Over the rows of the measurement.
    """
    sfreq, n_sensors = measurement.sfreq, len(helmet.sensors)
    band = BandFilter(_HIGH_PASS, min(options.low_pass, recorded_band(measurement.info)[1]))
    rate = min(RATE_PER_LOW_PASS * band.high, sfreq)
    length = round(options.window_seconds * sfreq)
    ranges = spread_windows(measurement.timeline.spans, length, _MOST_WINDOWS)
    needed = max(math.ceil(options.window_fraction * len(ranges)), min(2, len(ranges)))

    bad = measurement.bad.copy()
    bad |= sum(np.ptp(measurement.data[:, a:b], axis=1) == 0 for a, b in ranges) >= needed
    good = ~bad[:n_sensors]
    pieces = [band.apply(measurement.data[: helmet.n_meg, a:b], sfreq, rate) for a, b in ranges]
    windows: list[FloatArray] = [piece[:n_sensors] * helmet.scale for piece in pieces]
    alone = (_without_references(piece, n_sensors) for piece in pieces)
    good &= sum(_flat(window, good, helmet, options) for window in alone) < needed
    # An earlier Maxwell filter has rebuilt its bad channels, and left no residual to judge by.
    if options.detect and not maxwell_record(measurement.history) and good.sum() > _NEIGHBOURS:
        n_values = 2 * band.high * np.diff(ranges).sum() / sfreq
        noise = _own_noise(windows, good, helmet, n_values)
        good &= np.sum(noise > options.noise_ratio, axis=0) < needed
        if basis is not None and good.sum() > basis.shape[1]:
            misses = _multipole_misses(windows, good, helmet, basis, options.maxwell_z)
            wrong = misses > _WRONG_SHARE * _field_around(windows, good, helmet)
            good &= np.sum(wrong | ((misses > 0) & (noise > _NOISIER)), axis=0) < needed
    bad[:n_sensors] = ~good
    return bad


def _without_references(piece: FloatArray, n_sensors: int) -> FloatArray:
    """A dead sensor is not flat once the references have been subtracted from it, as on CTF."""
    sensors, references = piece[:n_sensors].astype(float), piece[n_sensors:].astype(float)
    if not 0 < _VALUES_PER_PREDICTOR * len(references) < piece.shape[1]:
        return sensors
    span = np.linalg.qr(references.T)[0]
    return sensors - sensors @ span @ span.T


def _flat(window: FloatArray, good: BoolArray, helmet: Helmet, options: Channels) -> BoolArray:
    amplitude = window.std(axis=1)
    flat = np.zeros(len(window), dtype=bool)
    for of_type in helmet.by_type.values():
        if (rows := of_type & good).any():
            flat[rows] = amplitude[rows] < options.flat_ratio * np.median(amplitude[rows])
    return flat


def _nearest(positions: FloatArray, count: int) -> IntArray:
    """For each place its own index, then those of the `count` nearest others."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) - np.eye(len(positions))
    return np.argsort(distances, axis=1, kind="stable")[:, : count + 1]


def _own_noise(
    windows: list[FloatArray], good: BoolArray, helmet: Helmet, n_values: float
) -> FloatArray:
    """Each sensor's own noise over the usual, shape (n_windows, n_sensors).

    Any field reaches many sensors, so what a regression on them leaves is the sensor's alone,
    however strong the brain is under it.
    """
    rows = np.flatnonzero(good)
    count = int(np.clip(n_values / _VALUES_PER_PREDICTOR, _NEIGHBOURS, _MOST_PREDICTORS))
    groups = _nearest(helmet.positions[rows], count)
    grams = np.array([window[rows] @ window[rows].T for window in windows])
    power = np.einsum("wii->wi", grams)
    for _ in range(_REFITS):
        # A burst in one window would bend the weights, and so spoil the sensor in all windows.
        excess = np.max(power / (np.median(power, axis=0) + _TINY), axis=1)
        to_residual = _regression(np.tensordot(1 / np.maximum(excess, 1), grams, 1), groups)
        power = np.maximum(np.einsum("wij,ij->wi", to_residual @ grams, to_residual), 0)
    noise = np.zeros((len(windows), len(good)))
    noise[:, rows] = np.sqrt(power)
    for of_type in helmet.by_type.values():
        if len(alike := np.flatnonzero(of_type & good)):
            own = noise[:, alike]
            around = np.median(own[:, _nearest(helmet.positions[alike], 2 * _NEIGHBOURS)], axis=2)
            usual = np.maximum(around, np.median(own, axis=1, keepdims=True))
            noise[:, alike] = own / (usual + _TINY)
    return noise


def _regression(gram: FloatArray, groups: IntArray) -> FloatArray:
    """From all signals to what each group's first has beyond the rest of its group."""
    gram = gram + np.diag(1e-12 * np.diag(gram) + _TINY)
    to_residual = np.zeros_like(gram)
    for group in groups:
        weights = np.linalg.solve(gram[np.ix_(group, group)], np.eye(len(group), 1))[:, 0]
        to_residual[group[0], group] = weights / weights[0]
    return to_residual


def _field_around(windows: list[FloatArray], good: BoolArray, helmet: Helmet) -> FloatArray:
    """The RMS over each sensor's nearest gradiometers, shape (n_windows, n_sensors).

    Magnetometers would mostly show the room.
    """
    rows = np.flatnonzero(good & helmet.by_type.get("grad", good))
    power = np.array([window[rows].var(axis=1) for window in windows])
    distances = np.linalg.norm(helmet.positions[:, None] - helmet.positions[rows], axis=2)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]
    return np.sqrt(power[:, nearest].mean(axis=2))


def _multipole_misses(
    windows: list[FloatArray], good: BoolArray, helmet: Helmet, basis: FloatArray, limit: float
) -> FloatArray:
    """The RMS by which the others' multipoles miss a sensor, shape (n_windows, n_sensors).

    It is 0 unless the sensor stands out, by something that the sensors around it do not show.
    Eyes and implants are too near for the multipoles, but they do show there.
    """
    rows = np.flatnonzero(good)
    fields = (basis * helmet.scale)[rows]
    span = np.linalg.qr(fields / np.linalg.norm(fields, axis=0))[0]
    outside, places = np.eye(len(rows)) - span @ span.T, helmet.positions[rows]
    misses = np.zeros((len(windows), len(good)))
    for window, missed in zip(windows, misses, strict=True):
        whole = outside @ window[rows]
        left, residual = _without_outliers(whole, outside, basis.shape[1] + 1, limit)
        odd = np.flatnonzero(~left)
        spread = np.linalg.inv(outside[np.ix_(odd, odd)])
        noise = np.median(residual[left].std(axis=1) / np.sqrt(np.diag(outside)[left]))
        for row, miss, gain in zip(odd, spread @ whole[odd], np.diag(spread), strict=True):
            distances = np.linalg.norm(places - places[row], axis=1)
            elsewhere = np.flatnonzero(left & (distances > _SAME_SITE))
            around = residual[elsewhere[np.argsort(distances[elsewhere])[: 3 * _NEIGHBOURS]]].T
            # At the rim the others must extrapolate, and so miss a sound sensor by more.
            own = np.std(miss - around @ np.linalg.lstsq(around, miss)[0]) / np.sqrt(gain)
            missed[rows[row]] = own if own > _NOISIER * noise else 0
    return misses


def _without_outliers(
    residual: FloatArray, projector: FloatArray, fewest: int, limit: float
) -> tuple[BoolArray, FloatArray]:
    """The sensors whose residual's range does not stand out, as MaxFilter judges it, and theirs."""
    left = np.ones(len(residual), dtype=bool)
    while left.sum() > fewest:
        ranges = np.where(left, np.ptp(residual, axis=1), 0)
        worst = ranges.argmax()
        if ranges[worst] - ranges[left].mean() <= limit * ranges[left].std():
            break
        # Leaving a sensor out of the fit is a rank-one change of the residual.
        spread = projector[:, worst] / projector[worst, worst]
        residual = residual - np.outer(spread, residual[worst])
        projector = projector - np.outer(spread, projector[worst])
        left[worst] = False
    return left, residual
