"""The step that stores a graph for each sliding window."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from megrel_bids.arrays import IntArray
from megrel_bids.derivatives.archives import ARCHIVE, write_arrays
from megrel_bids.features.dynamics.maths.surrogates import live_pairs, uncoupled
from megrel_bids.features.dynamics.maths.window_sweep import sweep_windows
from megrel_bids.features.dynamics.maths.windows import (
    WindowCoupling,
    WindowGraphs,
    lay_windows,
    share_kept,
    window_graphs,
)
from megrel_bids.features.dynamics.surrogate_step import Row, write_shares
from megrel_bids.features.dynamics.tested_signals import (
    node_signals,
    surrogate_test,
    tested_metrics,
)
from megrel_bids.measuring.analysis import Analysis, Place
from megrel_bids.notes import logger
from megrel_bids.signals.bands import BandSignals

# Any two samples correlate perfectly.
_FEWEST_SAMPLES = 3


def measure_windows(analysis: Analysis) -> None:
    section = analysis.settings.windows
    if not (section.enabled or section.search):
        return
    metrics = tested_metrics(analysis)
    known = {key for m in metrics for b in analysis.settings.bands for key in (b, f"{m}-{b}")}
    if unknown := sorted(set(section.per_band) - known):
        analysis.notes.warn(f"windows.per_band names no band in use with {', '.join(unknown)}.")
    for place in analysis.places():
        jobs = [_Job(analysis, place, metric, b) for b in analysis.bands for metric in metrics]
        rows = [row for job in jobs if section.enabled and (row := job.store_graphs())]
        if rows:
            write_shares(analysis, place, "windowed", rows)
        for job in jobs if section.search and not analysis.data else ():
            job.store_search()


@dataclass(frozen=True)
class _Job:
    analysis: Analysis
    place: Place
    metric: str
    band: str

    @property
    def cycle(self) -> float:
        """In seconds, at the band's centre."""
        return 2 / sum(self.analysis.bands[self.band])

    def window(self) -> tuple[float, float]:
        """The length and the step, in seconds."""
        section = self.analysis.settings.windows
        for key in (f"{self.metric}-{self.band}", self.band):
            if key in section.per_band:
                self.analysis.notes.method(
                    "Some bands had windows of a length and step of their own."
                )
                return section.per_band[key][0] * self.cycle, section.per_band[key][1] * self.cycle
        self.analysis.notes.method(
            f"Windows of {section.cycles:g} cycles of a band's centre were moved by "
            f"{section.step_cycles:g} cycles, or by {section.min_step_seconds:g} s if that was "
            "longer, inside the clean spans."
        )
        step = max(section.step_cycles * self.cycle, section.min_step_seconds)
        return section.cycles * self.cycle, step

    def signals(self, seconds: float, step: float) -> BandSignals:
        rate = max(self.analysis.settings.windows.min_samples / seconds, 1 / step)
        return node_signals(self.analysis, self.place, self.analysis.bands[self.band], rate)

    def store_graphs(self) -> Row | None:
        """Write the windows, and return the shares of links that passed, unless it is a control."""
        analysis, (seconds, step) = self.analysis, self.window()
        signals = self.signals(seconds, step)
        length = _length(signals, seconds)
        starts, stretches = lay_windows(signals.stretches, length, step * signals.sfreq)
        if len(starts) < 2:
            analysis.notes.warn(
                f"The clean spans do not hold two {self.band} windows of {seconds:.3g} s, so that "
                "band has no windowed graphs."
            )
            return None
        test = surrogate_test(analysis, signals)
        graphs = window_graphs(signals.analytic, self.metric, length, starts, test)
        self._write_graphs(signals, graphs, starts, stretches, (length / signals.sfreq, step))
        if not test or analysis.data:
            return None
        turned, apart = uncoupled(signals.analytic, analysis.settings.random_seed)
        some = starts[:: -(-len(starts) // analysis.settings.surrogates.uncoupled_windows)]
        by_chance = share_kept(WindowCoupling(turned, self.metric, length), some, test, apart)
        n_pairs = live_pairs(signals.analytic).sum()
        return {
            "metric": self.metric,
            "band": self.band,
            "graphs": len(starts),
            "kept": graphs.kept,
            "kept_uncoupled": by_chance,
            "kept_in_trees": graphs.link_counts.mean() / n_pairs if n_pairs else np.nan,
            "empty": np.mean(graphs.link_counts == 0),
        }

    def _write_graphs(
        self,
        signals: BandSignals,
        graphs: WindowGraphs,
        starts: IntArray,
        stretches: IntArray,
        window: tuple[float, float],
    ) -> None:
        clean = signals.unfiltered
        into_stretch = (starts - signals.stretches[stretches, 0]) / signals.sfreq
        first_samples = clean.epochs[clean.stretches()[:, 0], 0]
        arrays: dict[str, ArrayLike] = {
            "nodes": self.place.nodes,
            "onsets": first_samples[stretches] / clean.sfreq + into_stretch,
            "stretches": stretches.astype(np.int32),
            "eigenvalues": graphs.eigenvalues,
            "link_counts": graphs.link_counts,
            "links": graphs.links,
            "weights": graphs.weights,
        }
        description = (
            "Each window's onset, unbroken stretch, ascending Laplacian eigenvalues and count of "
            "links; then the nodes (from 0) and the weight of every link, window after window"
        )
        sidecar = {"WindowSeconds": window[0], "StepSeconds": window[1], "Windows": len(starts)}
        self._write("windows", iter(arrays.items()), sidecar | {"Description": description})

    def store_search(self) -> None:
        description = (
            "For the windows of length i of `cycles`: `stretches_i`; `ranks_i`, how many "
            "eigenvalues are not 0; those, in `values_i`; and `hops_i_j`, whose running sum gives "
            "the windows that step j of `step_cycles` visits"
        )
        logger.info("%s: searching %s windows in %s", self.analysis.stem, self.metric, self.band)
        self._write("windowsearch", self._search_arrays(), {"Description": description})

    def _search_arrays(self) -> Iterator[tuple[str, ArrayLike]]:
        section = self.analysis.settings.windows
        lengths, steps = sorted(section.search_cycles), sorted(section.search_step_cycles)
        yield from (("nodes", self.place.nodes), ("cycles", lengths), ("step_cycles", steps))
        signals = self.signals(lengths[0] * self.cycle, steps[0] * self.cycle)
        test, per_cycle = surrogate_test(self.analysis, signals), self.cycle * signals.sfreq
        samples = [_length(signals, cycles * self.cycle) for cycles in lengths]

        def laid(length: int) -> list[IntArray]:
            return [lay_windows(signals.stretches, length, step * per_cycle)[0] for step in steps]

        # The steps share most of their windows, which are computed once.
        starts = [np.unique(np.concatenate(laid(length))) for length in samples]
        found = sweep_windows(signals.analytic, self.metric, samples, starts, test)
        for i, (length, own, spectra) in enumerate(zip(samples, starts, found, strict=True)):
            yield f"ranks_{i}", spectra.counts.astype(np.uint16)
            # Three digits are far more than tell one state from another, at half the size.
            yield f"values_{i}", spectra.values.astype(np.float16)
            stretches = np.searchsorted(signals.stretches[:, 1], own, side="right")
            yield f"stretches_{i}", stretches.astype(np.int32)
            for j, visited in enumerate(laid(length)):
                hops = np.diff(np.searchsorted(own, visited), prepend=0)
                yield f"hops_{i}_{j}", hops.astype(np.min_scalar_type(hops.max(initial=0)))

    def _write(
        self, suffix: str, arrays: Iterator[tuple[str, ArrayLike]], sidecar: dict[str, object]
    ) -> None:
        analysis = self.analysis
        analysis.notes.method(
            "Each window's graph was thinned to its most cost-efficient orthogonal spanning trees "
            "[@dimitriadis2017], and described by its Laplacian's eigenvalues [@dimitriadis2018]."
        )
        name = analysis.name(
            suffix, self.place.where, meas=self.metric, desc=self.band, extension=ARCHIVE
        )
        common = {
            "Units": "Onsets are in seconds; weights and eigenvalues are dimensionless",
            "Method": f"{self.metric}, with no smoothing and no logarithm",
            "BandHz": analysis.bands[self.band],
        }
        analysis.writer.file(name, partial(write_arrays, arrays=arrays), sidecar | common)


def _length(signals: BandSignals, seconds: float) -> int:
    return max(round(seconds * signals.sfreq), _FEWEST_SAMPLES)
