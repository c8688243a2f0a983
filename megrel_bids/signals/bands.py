"""Clean signals, and their analytic signals in a band."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from math import ceil

import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray, IntArray
from megrel_bids.errors import ArgumentError, MegrelError
from megrel_bids.signals import fourier
from megrel_bids.signals.rows import Rows, between

FEWEST_SEGMENTS = 5
_FEWEST_EPOCH_SAMPLES = 32
# Transforms are kept up to a multiple of this frequency, so that bands up to 50 Hz share one.
_KEPT_HZ = 52.0
_ROWS_AT_ONCE, _SAMPLES_AT_ONCE = 8, 2**15
_STEPS = [step for step in range(1, fourier.LENGTH_UNIT + 1) if fourier.LENGTH_UNIT % step == 0]


class CleanSignals:
    """Signals of which only the clean spans affect any result.

    Parameters
    ----------
    data : array, shape (n_signals, n_samples)
        In any unit.
    sfreq : float
        In Hz.
    spans, epochs : array, shape (n, 2)
        Sample ranges in time order, the end excluded. Each epoch lies inside a span.
    continuous : bool
        Whether the epochs are whole spans. Epochs of different lengths always count as such.
    """

    def __init__(
        self,
        data: Rows,
        sfreq: float,
        spans: IntArray,
        epochs: IntArray,
        continuous: bool = False,
    ) -> None:
        self.data = data
        self.sfreq = float(sfreq)
        self.spans = _checked_ranges("spans", spans, data.shape[1])
        self.epochs = _checked_ranges("epochs", epochs, data.shape[1])
        self._span_of = np.searchsorted(self.spans[:, 0], self.epochs[:, 0], side="right") - 1
        if self._span_of[0] < 0 or np.any(self.epochs[:, 1] > self.spans[self._span_of, 1]):
            raise ArgumentError("Each epoch must lie inside one clean span.")
        self._lengths = self.epochs[:, 1] - self.epochs[:, 0]
        self.continuous = continuous or bool(np.ptp(self._lengths))
        self._span_spectra: dict[tuple[int, float], tuple[ComplexArray, int]] = {}
        self._hann_spectra: dict[tuple[bytes, float], ComplexArray] = {}

    @property
    def seconds(self) -> float:
        """The time that the epochs cover."""
        return float(self._lengths.sum() / self.sfreq)

    def first(self, seconds: float) -> "CleanSignals":
        """The start of the clean data, as if the recording ended there.

        Parameters
        ----------
        seconds : float
            The clean time to keep. Epochs stay whole unless the data are continuous, so their
            number is rounded to the nearest, and is at least one.

        Returns
        -------
        CleanSignals
            These very signals, if they are no longer than that.
        """
        wanted = max(1, round(seconds * self.sfreq))
        covered = np.cumsum(self._lengths)
        if wanted >= covered[-1]:
            return self
        if self.continuous:
            epochs = self.epochs[: np.searchsorted(covered, wanted) + 1].copy()
            epochs[-1, 1] -= covered[len(epochs) - 1] - wanted
        else:
            epochs = self.epochs[: max(1, round(wanted / self._lengths[0]))]
        last = self._span_of[len(epochs) - 1]
        spans = self.spans[: last + 1].copy()
        edge = self.epochs[self._span_of == last][0, 0] - spans[last, 0]
        spans[last, 1] = min(spans[last, 1], epochs[-1, 1] + edge)
        return CleanSignals(self.data, self.sfreq, spans, epochs, self.continuous)

    def forget_transforms(self) -> None:
        """Free the transforms that the bands share. They are made again if they are needed."""
        self._span_spectra.clear()
        self._hann_spectra.clear()

    def covariance(self) -> FloatArray:
        """The covariance (n_signals, n_signals) over the epochs, at all frequencies."""
        products = np.zeros((len(self.data), len(self.data)))
        for first, stop in self.stretches():
            start, end = self.epochs[first, 0], self.epochs[stop - 1, 1]
            edges = [*range(start, end, _SAMPLES_AT_ONCE), end]
            blocks = [(slice(None), slice(*pair)) for pair in pairwise(edges)]
            mean = sum(self.data[block].sum(axis=1) for block in blocks) / (end - start)
            for block in blocks:
                centred = self.data[block] - mean[:, np.newaxis]
                products += centred @ centred.T
        return products / self._lengths.sum()

    def stretches(self) -> IntArray:
        """Ranges (n, 2) of the indices of epochs that follow each other without a break."""
        broken = (self.epochs[1:, 0] != self.epochs[:-1, 1]) | (np.diff(self._span_of) != 0)
        bounds = np.r_[0, np.flatnonzero(broken) + 1, len(self.epochs)]
        return np.column_stack([bounds[:-1], bounds[1:]])

    def cut(self, length: int) -> IntArray:
        """Pieces of one length, laid end to end in each unbroken run of epochs.

        Parameters
        ----------
        length : int
            In samples.

        Returns
        -------
        array, shape (n_pieces, 2)
            Sample ranges, the end excluded. There may be none.
        """
        starts = np.concatenate(
            [
                np.arange(self.epochs[first, 0], self.epochs[stop - 1, 1] - length + 1, length)
                for first, stop in self.stretches()
            ]
        )
        return np.column_stack([starts, starts + length])

    def segments(self, seconds: float) -> IntArray:
        """Equally long ranges for spectra: the epochs, or pieces of continuous data.

        Parameters
        ----------
        seconds : float
            The length of the pieces. It is halved until there are five, but not to under a second.

        Returns
        -------
        array, shape (n_segments, 2)
            Sample ranges, the end excluded.
        """
        if not self.continuous:
            return self.epochs
        length = min(round(seconds * self.sfreq), int(self._lengths.max()))
        while len(self.cut(length)) < FEWEST_SEGMENTS and length // 2 >= int(self.sfreq):
            length //= 2
        return self.cut(length)

    def hann_spectra(self, segments: IntArray, high: float) -> tuple[FloatArray, ComplexArray]:
        """The Fourier transform of each centred segment under a Hann window.

        Parameters
        ----------
        segments : array, shape (n_segments, 2)
            Sample ranges of one length, in time order.
        high : float
            The highest frequency that is needed, in Hz. More may be returned.

        Returns
        -------
        frequencies : array, shape (n_bins,)
            In Hz, from 0.
        spectra : complex array, shape (n_bins, n_signals, n_segments)
            Not scaled to a density. Later calls get the same array, so do not write to it.
        """
        length = int(segments[0, 1] - segments[0, 0])
        top = _KEPT_HZ * ceil(high / _KEPT_HZ)
        frequencies = np.fft.rfftfreq(length, 1 / self.sfreq)[: int(top * length / self.sfreq) + 2]
        key = (segments.tobytes(), top)
        if key not in self._hann_spectra:
            self._hann_spectra[key] = fourier.tapered_spectra(
                self.data, segments, np.hanning(length)[np.newaxis], len(frequencies)
            )
        return frequencies, self._hann_spectra[key]

    def band(
        self, low: float, high: float, oversampling: float = 4.0, transition: float = 2.0
    ) -> "BandSignals":
        """The analytic signals of a band. Each span is filtered by itself, with zero phase.

        Parameters
        ----------
        low, high : float
            The frequencies of half amplitude, in Hz.
        oversampling : float
            The least sampling rate, in multiples of the band's width with its slopes.
            ``inf`` keeps every sample.
        transition : float
            The width of each slope in Hz. It shrinks to `low`, and to half of the band's width.

        Returns
        -------
        BandSignals
            In the unit of the data, at a whole fraction of their sampling rate.
        """
        if not 0 <= low < high <= self.sfreq / 2:
            raise MegrelError(
                f"The band {low:g}–{high:g} Hz does not fit in the 0–{self.sfreq / 2:g} Hz that "
                f"a sampling rate of {self.sfreq:g} Hz holds. Choose other bands."
            )
        if oversampling < 1 or transition <= 0:
            raise ArgumentError("oversampling must be at least 1, and transition above 0 Hz.")
        width = min(transition, (high - low) / 2, low or np.inf)
        longest_step = min(
            self.sfreq / (oversampling * (high - low + width)),
            self._lengths.max() / _FEWEST_EPOCH_SAMPLES,
            self._lengths.min(),
        )
        step = max(step for step in _STEPS if step <= max(1, longest_step))
        bounds = np.r_[0, np.cumsum(self._lengths // step)]
        return BandSignals(
            partial(self._analytic, (low, high, width), step, bounds),
            self.sfreq / step,
            low,
            high,
            epochs=np.column_stack([bounds[:-1], bounds[1:]]),
            stretches=bounds[self.stretches()],
            unfiltered=self,
        )

    def _analytic(
        self, band: tuple[float, float, float], step: int, bounds: IntArray
    ) -> ComplexArray:
        low, high, width = band
        analytic = np.empty((len(self.data), bounds[-1]), complex)
        for span in np.unique(self._span_of):
            spectrum, length = self._span_spectrum(span, high + width / 2)
            frequencies = np.arange(spectrum.shape[1]) * (self.sfreq / length)
            gain = fourier.band_gain(frequencies, low, high, width)
            own = np.flatnonzero(self._span_of == span)
            firsts = -((self.spans[span, 0] - self.epochs[own, 0]) // step)
            columns = slice(bounds[own[0]], bounds[own[-1] + 1])
            shifts = np.repeat(firsts - bounds[own], np.diff(bounds)[own])
            kept = np.arange(columns.start, columns.stop) + shifts
            for first in range(0, len(spectrum), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                samples = fourier.analytic_samples(spectrum[rows], gain, length, step)
                analytic[rows, columns] = samples.take(kept, axis=1)
        return analytic

    def _span_spectrum(self, span: int, high: float) -> tuple[ComplexArray, int]:
        top = _KEPT_HZ * ceil(high / _KEPT_HZ)
        if (span, top) not in self._span_spectra:
            start, stop = self.spans[span]
            self._span_spectra[span, top] = fourier.span_spectrum(
                between(self.data, start, stop), self.sfreq, top
            )
        return self._span_spectra[span, top]


@dataclass(frozen=True, eq=False)
class BandSignals:
    """The analytic signals of one band, with the epochs laid end to end.

    Attributes
    ----------
    compute : callable
        Gives `analytic` at its first use. Measures of spectra never ask for it.
    sfreq : float
        The band's own sampling rate in Hz.
    low, high : float
        The band in Hz.
    epochs, stretches : array, shape (n, 2)
        Ranges of columns: of each epoch, and of each unbroken run of epochs.
    unfiltered : CleanSignals
        What the band was taken from.
    weights : array, shape (n_nodes, n_signals), or None
        What turns the unfiltered signals into the nodes, if they are not the nodes themselves.
    """

    compute: Callable[[], ComplexArray]
    sfreq: float
    low: float
    high: float
    epochs: IntArray
    stretches: IntArray
    unfiltered: CleanSignals
    weights: FloatArray | None = None

    @cached_property
    def analytic(self) -> ComplexArray:
        """The signals, of shape (n_nodes, n_samples)."""
        return self.compute()

    @property
    def n_samples(self) -> int:
        """The number of columns of `analytic`."""
        return int(self.epochs[-1, 1])

    def covariance(self) -> FloatArray:
        """The covariance (n_nodes, n_nodes) of the real band signals, over the epochs."""
        # The real and imaginary parts have the same covariance. Their mean does not alias.
        parts = self.analytic.view(np.float64)
        return parts @ parts.T / parts.shape[1]

    def project(self, weights: FloatArray) -> "BandSignals":
        """Weighted sums of the nodes, which are computed at their first use.

        Parameters
        ----------
        weights : array, shape (n_new_nodes, n_nodes)
            Real spatial filters.

        Returns
        -------
        BandSignals
        """
        weights = np.array(weights, dtype=np.float64)
        return replace(
            self,
            compute=lambda: _mix(weights, self.analytic),
            weights=weights if self.weights is None else weights @ self.weights,
        )

    def spectra(self, segments: IntArray) -> ComplexArray:
        """The Hann spectra of the unfiltered nodes in the band, both of its edges included.

        Parameters
        ----------
        segments : array, shape (n_segments, 2)
            Ranges of unfiltered samples, of one length.

        Returns
        -------
        complex array, shape (n_bins, n_nodes, n_segments)
        """
        frequencies, spectra = self.unfiltered.hann_spectra(segments, self.high)
        inside = fourier.band_bins(frequencies, self.low, self.high, closed=True)
        # At 0 Hz and at the Nyquist frequency a spectrum is real, and has no phase lag.
        inside[0] = False
        inside &= 2 * np.arange(len(inside)) < segments[0, 1] - segments[0, 0]
        spectra = spectra[inside.argmax() :][: inside.sum()]
        return spectra if self.weights is None else _mix(self.weights, spectra)


def leakage_slopes(seeds: ComplexArray, targets: ComplexArray) -> FloatArray:
    """The real least-squares coefficient of each target on each seed: ``Re(Σ y·x̄) / Σ|x|²``.

    Parameters
    ----------
    seeds, targets : complex array, shape (n_seeds or n_targets, n_samples)
        Analytic signals, in double precision.

    Returns
    -------
    array, shape (n_seeds, n_targets)
        0 for a flat seed.
    """
    x, y = seeds.view(np.float64), targets.view(np.float64)
    power = np.einsum("it,it->i", x, x)
    return x @ y.T / np.where(power > 0, power, 1.0)[:, np.newaxis]


def _mix(weights: FloatArray, values: ComplexArray) -> ComplexArray:
    """``weights @ values`` as a real product, which is half the work of a complex one."""
    return (weights @ values.view(np.float64)).view(np.complex128)


def _checked_ranges(name: str, ranges: IntArray, n_samples: int) -> IntArray:
    ranges = np.asarray(ranges, dtype=np.int64).reshape(-1, 2)
    if not len(ranges):
        raise MegrelError(f"There are no clean {name} to measure.")
    steps = np.diff(np.r_[0, ranges.ravel(), n_samples])
    if np.any(steps < 0) or np.any(steps[1::2] == 0):
        raise ArgumentError(f"The {name} must be in order, apart, not empty and inside the data.")
    return ranges
