"""The options of the coupling metrics, and how they are fitted to a recording."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from megrel_bids.arrays import IntArray
from megrel_bids.features.connectivity.maths import smoothing
from megrel_bids.features.connectivity.maths.envelopes import EnvelopeRecipe
from megrel_bids.features.entries import Metric
from megrel_bids.notes import Notes
from megrel_bids.signals.argument_checks import check_choice
from megrel_bids.signals.bands import FEWEST_SEGMENTS, BandSignals

Envelope = Literal["lowpass", "moving_average", "means", "none"]

_FEWEST_POINTS = 20


@dataclass(frozen=True)
class CouplingOptions:
    """How envelopes are smoothed, and how long the segments of spectra are.

    Attributes
    ----------
    envelope : str
        ``lowpass``: low-pass, resample, take the logarithm, and correlate over all clean time.
        ``moving_average``: average the absolute correlation in each epoch.
        ``means``: correlate the means of windows over all clean time. ``none``: no smoothing.
    lowpass_hz, delta_lowpass_hz : float
        The cut-off of ``lowpass``, and that for a delta band.
    resample_factor : float
        The rate after ``lowpass``, in multiples of the cut-off.
    log_floor : float
        The share of its mean under which an envelope is clipped before the logarithm.
    window_seconds : float
        The window of ``moving_average`` and ``means``.
    segment_seconds : float
        For metrics of spectra: the length to which epochs are joined for a delta band, and into
        which continuous data are cut.
    delta_hz : float
        A band that ends at or under this frequency is a delta band.
    single : bool
        As in `EnvelopeRecipe`, for ``lowpass``.
    """

    envelope: Envelope = "lowpass"
    lowpass_hz: float = 0.5
    delta_lowpass_hz: float = 0.25
    resample_factor: float = 2.5
    log_floor: float = 0.05
    window_seconds: float = 0.5
    segment_seconds: float = 4.0
    delta_hz: float = 4.0
    single: bool = False

    def __post_init__(self) -> None:
        check_choice("envelope", self.envelope, get_args(Envelope))


def envelope_recipe(signals: BandSignals, options: CouplingOptions, notes: Notes) -> EnvelopeRecipe:
    """The envelope steps for a band, shortened or left out where the recording is too short.

    Parameters
    ----------
    signals : BandSignals
    options : CouplingOptions
    notes : Notes
        Gets the methods sentence, and a warning for each step that was changed.

    Returns
    -------
    EnvelopeRecipe
        For any signals with the same samples.
    """
    if options.envelope == "lowpass":
        return _lowpass_recipe(signals, options, notes)
    if options.envelope == "moving_average":
        return _moving_average_recipe(signals, options.window_seconds, notes)
    if options.envelope == "means":
        return _means_recipe(signals, options.window_seconds, notes)
    notes.method("Envelopes were correlated over all clean time, without smoothing.")
    return EnvelopeRecipe(smoothing.unsmoothed(signals.n_samples))


def _lowpass_recipe(signals: BandSignals, options: CouplingOptions, notes: Notes) -> EnvelopeRecipe:
    asked = options.delta_lowpass_hz if signals.high <= options.delta_hz else options.lowpass_hz
    n_samples = signals.n_samples
    seconds = signals.unfiltered.seconds
    cutoff = max(asked, _FEWEST_POINTS / (options.resample_factor * seconds))
    too_short = f"{seconds:.3g} s of clean data are too short for a {asked:g} Hz envelope filter"
    if cutoff * options.resample_factor >= signals.sfreq:
        reason = too_short if cutoff > asked else f"A {asked:g} Hz envelope filter is too fast"
        notes.warn(f"{reason}; it was left out in the {_name(signals)}.")
        notes.method("The logarithms of unsmoothed envelopes were correlated over all clean time.")
        return EnvelopeRecipe(smoothing.unsmoothed(n_samples), options.log_floor)
    if cutoff > asked:
        notes.warn(f"{too_short}; {cutoff:.3g} Hz was used.")
    bands = "Delta-band envelopes" if signals.high <= options.delta_hz else "Envelopes"
    notes.method(
        f"{bands} were low-passed at {cutoff:.3g} Hz and resampled at "
        f"{cutoff * options.resample_factor:.3g} Hz, and their logarithms were correlated over "
        "all clean time [@pourmotabbed2022]."
    )
    smoother = smoothing.lowpass(signals.stretches, signals.sfreq / cutoff, options.resample_factor)
    return EnvelopeRecipe(smoother, options.log_floor, single=options.single)


def _moving_average_recipe(signals: BandSignals, asked: float, notes: Notes) -> EnvelopeRecipe:
    # Under four windows to an epoch, any two smoothed envelopes correlate.
    longest = np.diff(signals.unfiltered.epochs).max()
    seconds = asked
    if longest + 1 < 4 * asked * signals.unfiltered.sfreq:
        seconds = longest / signals.unfiltered.sfreq / 4
        notes.warn(
            f"Epochs of {4 * seconds:.3g} s are too short for a {asked:g} s moving average of "
            f"envelopes; {seconds:.3g} s was used."
        )
    notes.method(
        f"Envelopes were smoothed with a {seconds:.3g} s moving average, and their absolute "
        "correlation was averaged over epochs [@garces2016]."
    )
    smoother = smoothing.moving_average(signals.stretches, seconds * signals.sfreq)
    epochs = np.searchsorted(smoother.times, signals.epochs)
    # Continuous data may hold a span too short to give a correlation.
    return EnvelopeRecipe(smoother, epochs=epochs[np.diff(epochs).ravel() > 2])


def _means_recipe(signals: BandSignals, asked: float, notes: Notes) -> EnvelopeRecipe:
    seconds = asked
    while seconds * signals.sfreq > 1:
        smoother = smoothing.window_means(signals.stretches, seconds * signals.sfreq)
        if len(smoother.times) >= _FEWEST_POINTS:
            break
        seconds /= 2
    else:
        seconds = 1 / signals.sfreq
        smoother = smoothing.unsmoothed(signals.n_samples)
    if seconds != asked:
        notes.warn(
            f"The clean data do not give {_FEWEST_POINTS} envelope means of {asked:g} s; "
            f"{seconds:.3g} s was used in the {_name(signals)}."
        )
    notes.method(
        f"Envelopes were averaged in windows of {seconds:.3g} s and correlated over all clean "
        "time [@wens2014]."
    )
    return EnvelopeRecipe(smoother)


def spectral_segments(
    signals: BandSignals, metric: Metric, options: CouplingOptions, notes: Notes
) -> IntArray:
    """The segments that are the observations of a metric of spectra.

    Parameters
    ----------
    signals : BandSignals
    metric : Metric
    options : CouplingOptions
    notes : Notes
        Gets the methods sentence, and a warning if the segments are shorter than was asked.

    Returns
    -------
    array, shape (n_segments, 2)
        Ranges of unfiltered samples, of one length.
    """
    clean, asked = signals.unfiltered, options.segment_seconds
    segments = clean.segments(asked)
    length = int(segments[0, 1] - segments[0, 0])
    to_join = round(asked * clean.sfreq / length)
    if to_join > 1 and (clean.continuous or signals.high <= options.delta_hz):
        joined = clean.cut(to_join * length)
        if len(joined) >= FEWEST_SEGMENTS:
            segments, length = joined, to_join * length
        else:
            notes.warn(
                f"There is too little unbroken data for {metric.name} on segments of {asked:g} s "
                f"in the {_name(signals)}; {length / clean.sfreq:.3g} s was used."
            )
    bands = " in the delta band" if signals.high <= options.delta_hz else ""
    notes.method(
        f"The {metric.description.lower()}{bands} was taken from Hann-tapered spectra of "
        f"{length / clean.sfreq:.3g} s segments."
    )
    return segments


def _name(signals: BandSignals) -> str:
    return f"{signals.low:g}–{signals.high:g} Hz band"
