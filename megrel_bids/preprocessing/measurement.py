"""A recording's samples, with the faults that make them unusable found."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from numba import njit

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.dataset.events import is_rejection
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.detectors import find_blanks
from megrel_bids.preprocessing.headers import node_name
from megrel_bids.preprocessing.helmet import MAGNETOMETER_SCALE, Helmet
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.timeline import Timeline, blame, runs, span_mask
from megrel_bids.wording import listed

_VALUES_AT_ONCE = 2**21
_SHORTEST_SECONDS = 0.25
_STILL_SAMPLES = 3
# Seconds over which a filter blurs the ends of a blank.
_BLANK_PADDING = 0.25
_SAMPLES_FOR_A_LOOK = 5000


@dataclass(frozen=True)
class Measurement:
    """A recording or its empty room at its own rate, with a row for each channel of the helmet.

    Attributes
    ----------
    history : list of dict
        The header's ``proc_history``, as far as it is believed.
    data : Samples, shape (n_channels, n_samples)
        In SI units and single precision, less an offset. The rows of absent channels are zero.
    absent, bad : array, shape (n_channels,)
        The absent channels are among the bad ones.
    """

    info: mne.Info
    history: list[dict]
    data: Samples
    timeline: Timeline
    absent: BoolArray
    bad: BoolArray

    @property
    def sfreq(self) -> float:
        return self.timeline.sfreq

    def some_samples(self, rows: IntArray) -> FloatArray:
        """A few thousand clean samples from all over the recording, less each span's mean."""
        step = math.ceil(self.timeline.mask.sum() / _SAMPLES_FOR_A_LOOK)
        pieces = [
            np.array([self.data.row(row, slice(a, b))[::step].astype(float) for row in rows])
            for a, b in self.timeline.spans
        ]
        return np.hstack([piece - piece.mean(axis=1, keepdims=True) for piece in pieces])


def load_measurement(
    raw: mne.io.BaseRaw, helmet: Helmet, scratch: Path | None, notes: Notes
) -> Measurement:
    """Read the helmet's channels, matched by name, and refuse data that hold no signal."""
    info = raw.info
    seconds = raw.n_times / info["sfreq"]
    if seconds < _SHORTEST_SECONDS:
        raise MegrelError(f"the recording lasts only {seconds:.2g} s. Is the file truncated?")
    index = {(ch["kind"], node_name(ch)): pick for pick, ch in enumerate(info["chs"])}
    picks = np.array([index.get((ch["kind"], node_name(ch)), -1) for ch in helmet.channels])
    absent = picks < 0
    if absent[: len(helmet.sensors)].all():
        raise MegrelError("none of its sensors has the name of one in the rest recording.")
    bad = absent | np.isin(np.array(info["ch_names"])[picks], info["bads"])

    timeline = _annotated(raw)
    require_clean_time(timeline)
    data = Samples.zeros((len(picks), int(raw.n_times)), np.float32, scratch)
    broken = _read(raw, picks, timeline, data)
    _check_finite(broken & ~bad, helmet, notes)
    for row in np.flatnonzero(broken):
        data[row : row + 1, :] = 0
    bad |= broken

    stretches = _still_stretches(data.part(slice(len(helmet.sensors))))
    timeline = timeline.rejecting(span_mask(stretches, raw.n_times), "flat")
    if not timeline.mask.any():
        raise MegrelError("the MEG data are all zero or constant. Check the file and its export.")
    weights = ~bad[: len(helmet.sensors)] * helmet.scale[:, 0] / MAGNETOMETER_SCALE
    timeline = timeline.rejecting(find_blanks(data, weights, timeline), "flat", _BLANK_PADDING)
    require_clean_time(timeline)
    return Measurement(info, list(info["proc_history"]), data, timeline, absent, bad)


def require_clean_time(timeline: Timeline) -> None:
    if np.diff(timeline.spans).max(initial=0) < _SHORTEST_SECONDS * timeline.sfreq / 2:
        raise MegrelError(f"no clean data are left.\n{blame(timeline.shares())}")


def _annotated(raw: mne.io.BaseRaw) -> Timeline:
    sfreq, marks = raw.info["sfreq"], raw.annotations
    flagged = {cause: np.zeros(raw.n_times, dtype=bool) for cause in ("skip", "annotation")}
    for onset, duration, text in zip(marks.onset, marks.duration, marks.description, strict=True):
        if is_rejection(text):
            start = round((onset - raw.first_time) * sfreq)
            stop = max(round((onset - raw.first_time + np.nan_to_num(duration)) * sfreq), start + 1)
            cause = "skip" if text.upper() == "BAD_ACQ_SKIP" else "annotation"
            flagged[cause][max(start, 0) : max(stop, 0)] = True
    timeline = Timeline.clean(raw.n_times, sfreq)
    for cause, mask in flagged.items():
        timeline = timeline.rejecting(mask, cause)
    return timeline


def _still_stretches(sensors: Samples) -> IntArray:
    """The sample ranges in which no sensor changes."""
    still = np.ones(sensors.shape[1] - 1, dtype=bool)
    for row in map(sensors.row, range(len(sensors))):
        still &= row[1:] == row[:-1]
        if not still.any():
            break
    stretches = runs(still)
    return stretches[stretches[:, 1] - stretches[:, 0] >= _STILL_SAMPLES] + np.array([0, 1])


def _read(raw: mne.io.BaseRaw, picks: IntArray, timeline: Timeline, out: Samples) -> BoolArray:
    """Fill `out` inside the clean spans. Returns the rows in which a value is not finite."""
    # MNE is quickest in the file's own order, and reads a whole buffer for any part of it.
    in_order = np.unique(picks[picks >= 0])
    sources = np.where(picks >= 0, np.searchsorted(in_order, picks), -1)
    step = _block_length(raw)
    broken = np.zeros(len(picks), dtype=bool)
    for first, last in timeline.spans:
        offset = None
        for start, stop in pairwise([first, *range((first // step + 1) * step, last, step), last]):
            try:
                block = raw.get_data(in_order, start, stop, verbose="error")
            except (OSError, ValueError, RuntimeError, AssertionError, IndexError) as error:
                disk = isinstance(error, OSError) and error.errno is not None
                raise MegrelError(
                    f"the data cannot be read after {start / timeline.sfreq:.1f} s ({error}). "
                    "The file may be truncated: copy or download it again.",
                    ExitCode.IO if disk else ExitCode.BAD_DATA,
                ) from error
            # A SQUID's offset can be so large that single precision would lose the signal.
            offset = block[:, 0].copy() if offset is None else offset
            block = np.ascontiguousarray(block, float)
            out[:, start:stop] = _less_offset(block, sources, offset, broken)
    return broken


def _block_length(raw: mne.io.BaseRaw) -> int:
    """In samples: a whole number of the file's buffers, unless one of them is too large."""
    wanted = math.ceil(_VALUES_AT_ONCE / len(raw.ch_names))
    buffer = max(round(raw.buffer_size_sec * raw.info["sfreq"]), 1)
    return min(max(wanted // buffer, 1) * buffer, 4 * wanted)


@njit(cache=True)
def _less_offset(
    block: FloatArray, sources: IntArray, offset: FloatArray, broken: BoolArray
) -> FloatArray:
    """The rows `sources`, or zeros for −1, in single precision. Marks those that are not finite."""
    single = np.zeros((len(sources), block.shape[1]), np.float32)
    for row, source in enumerate(sources):
        if source >= 0:
            values, out, level, n_finite = block[source], single[row], offset[source], 0
            for t in range(len(values)):
                out[t] = values[t] - level
                n_finite += abs(out[t]) < np.inf
            broken[row] |= n_finite < len(values)
    return single


def _check_finite(broken: BoolArray, helmet: Helmet, notes: Notes) -> None:
    names = [node_name(helmet.channels[row]) for row in np.flatnonzero(broken)]
    if count := int(broken[: helmet.n_meg].sum()):
        raise MegrelError(
            f"the data hold NaN or infinite values in {count} MEG channels "
            f"({listed(names[:count], 3)}). Mark those channels bad, or those stretches BAD."
        )
    if names:
        notes.warn(f"NaN or infinite values in {listed(names)}: not used.")
