"""What the surrogate test and the sliding windows share: signals sampled finely enough to shift."""

import numpy as np

from megrel_bids.features.dynamics.maths.surrogates import (
    LARGEST_REACH,
    SURROGATE_METRICS,
    SurrogateTest,
    draw_cuts,
)
from megrel_bids.features.registry import COUPLINGS
from megrel_bids.measuring.analysis import Analysis, Band, Place
from megrel_bids.signals.bands import BandSignals, CleanSignals


def tested_metrics(analysis: Analysis) -> list[str]:
    """The chosen metrics that have surrogates and windows."""
    chosen = analysis.settings.connectivity.metrics
    if others := [each for each in chosen if each in COUPLINGS and each not in SURROGATE_METRICS]:
        analysis.notes.warn(
            f"Surrogates and windows exist for {' and '.join(SURROGATE_METRICS)} only. The graphs "
            f"of {', '.join(others)} are static, and hold untested links."
        )
    return [metric for metric in chosen if metric in SURROGATE_METRICS]


def whole_stretches(analysis: Analysis) -> CleanSignals:
    """The components with touching epochs joined, so that no sample is lost between them."""

    def join() -> CleanSignals:
        clean = analysis.main.signals
        first, stop = clean.stretches().T
        joined = np.column_stack([clean.epochs[first, 0], clean.epochs[stop - 1, 1]])
        return CleanSignals(clean.data, clean.sfreq, clean.spans, joined, continuous=True)

    signals = analysis.main.signals
    return signals if signals.continuous else analysis.once("whole stretches", join)


def node_signals(analysis: Analysis, place: Place, band: Band, least_hz: float = 0) -> BandSignals:
    """The nodes' signals at `least_hz` or more, and with a cut of its own for each surrogate."""
    clean, surrogates = whole_stretches(analysis), analysis.settings.surrogates
    if surrogates.enabled:
        reach = min(surrogates.cut_seconds, LARGEST_REACH * clean.seconds)
        # A little more, since the ends of the stretches lose a part of a sample.
        least_hz = max(least_hz, 1.01 * surrogates.count / (2 * reach))
    section = analysis.settings.connectivity
    signals = clean.band(*band, section.oversampling, section.transition_hz)
    factor = section.oversampling
    # A band computes nothing until it is read, so trying rates is free.
    while signals.sfreq < min(least_hz, clean.sfreq):
        factor *= 1.05
        signals = clean.band(*band, factor, section.transition_hz)
    return signals.project(place.weights(band))


def surrogate_test(analysis: Analysis, signals: BandSignals) -> SurrogateTest | None:
    """The test that the settings ask for, on signals of this rate and length."""
    section, notes = analysis.settings.surrogates, analysis.notes
    if not section.enabled:
        return None
    seconds = signals.unfiltered.seconds
    reach = min(section.cut_seconds, LARGEST_REACH * seconds)
    if reach < section.cut_seconds:
        notes.warn(
            f"With {seconds:.0f} s of clean data, surrogates were cut within {reach:.2g} s of the "
            f"middle, not {section.cut_seconds:g} s, so more links pass by chance."
        )
    seed = analysis.settings.random_seed
    cuts = draw_cuts(signals.n_samples, reach * signals.sfreq, section.count, seed)
    if len(cuts) < section.count:
        notes.warn(f"The data hold only {len(cuts)} different surrogates, not {section.count}.")
    plus_one = section.p_value == "plus_one"
    notes.method(
        f"Each link was tested against {len(cuts)} surrogates, in which one of its signals was cut "
        f"within {reach:.2g} s of the middle and the halves were swapped [@aru2015]; p was "
        f"{'(b + 1)/(n + 1)' if plus_one else 'b/n'} for b of n surrogates as large as the link, "
        f"and the false discovery rate was {section.fdr:g} in each graph [@benjamini1995]."
    )
    return SurrogateTest(cuts, section.fdr, plus_one)
