"""The cleaned data and their forward model's channels, as MNE objects."""

from collections.abc import Callable

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.coil_table import coil_type, is_placed
from megrel_bids.dataset.events import is_rejection
from megrel_bids.fif_tags import encode, storable_date
from megrel_bids.preprocessing.components import Filtered
from megrel_bids.preprocessing.helmet import Helmet, as_plain_sensor, header_with
from megrel_bids.preprocessing.history import history_block
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.preprocessing.suppression import Suppressed
from megrel_bids.preprocessing.timeline import in_real_time


class _MixedRaw(mne.io.BaseRaw):
    """A recording whose samples are computed as they are read, as MNE's readers do from files."""

    def __init__(
        self, header: mne.Info, first_sample: int, length: int, read: Callable[..., FloatArray]
    ) -> None:
        units = np.array([[channel["range"] * channel["cal"]] for channel in header["chs"]])
        super().__init__(
            header,
            first_samps=[first_sample],
            last_samps=[first_sample + length - 1],
            raw_extras=[{"read": read, "first": first_sample, "units": units}],
            verbose="error",
        )

    def _read_segment_file(
        self,
        data: FloatArray,
        idx: IntArray | slice,
        fi: int,
        start: int,
        stop: int,
        cals: FloatArray | None,
        mult: FloatArray | None,
    ) -> None:
        own = self._raw_extras[fi]
        values = own["read"](start - own["first"], stop - own["first"])[idx]
        data[:] = values if mult is None else mult @ (values / own["units"][idx])


def as_raw(
    source: mne.io.BaseRaw, header: mne.Info, data: Filtered, mixing: FloatArray, signals: Samples
) -> mne.io.BaseRaw:
    """The cleaned sensors and the filtered other channels, with the rejected time annotated."""
    timeline, spans = data.timeline, data.timeline.spans
    others = Samples(data.data[len(mixing) :, :].copy())

    def read(start: int, stop: int) -> FloatArray:
        sensors = mixing @ in_real_time(signals, spans, start, stop)
        return np.vstack([sensors, in_real_time(others, spans, start, stop)])

    raw = _MixedRaw(header, round(source.first_time * timeline.sfreq), len(timeline.codes), read)
    raw.set_meas_date(storable_date(source.info))
    marks = [
        (mark["onset"] - source.first_time, mark["duration"], _as_event(mark["description"]))
        for mark in source.annotations
        if not is_rejection(mark["description"])
    ] + [
        (start / timeline.sfreq, (stop - start) / timeline.sfreq, f"BAD_{cause}")
        for start, stop, cause in timeline.rejections()
    ]
    if marks:
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)), verbose="error")
    return raw


def cleaned_header(
    data: Filtered, helmet: Helmet, passband: tuple[float, float], result: Suppressed
) -> mne.Info:
    """The recording's header with the helmet's channels, and what the cleaning has changed."""
    info = data.info
    # A sensor taken from another repeat may have been stored at another grade of compensation.
    grade = (info.compensation_grade or 0) << 16
    sensors = [ch | {"coil_type": coil_type(ch) | grade} for ch in helmet.sensors]
    header = header_with(
        info,
        sensors + helmet.references + helmet.electrodes,
        encode(FIFF.FIFF_SFREQ, float(data.timeline.sfreq)),
        encode(FIFF.FIFF_HIGHPASS, float(passband[0])),
        encode(FIFF.FIFF_LOWPASS, float(passband[1])),
        history_block(result.history + data.history),
    )
    return _posed(header, result.destination)


def forward_model(
    info: mne.Info, helmet: Helmet, result: Suppressed
) -> tuple[mne.Info, FloatArray]:
    """The channels whose fields to compute, and the operator that cleans those fields.

    A reference with no position in the header, such as KIT's, is taken to see no brain.
    """
    components = result.components
    rows = [
        row
        for row, channel in enumerate(helmet.channels[: helmet.n_meg])
        if row < len(helmet.sensors) or (is_placed(channel) and components.gain[:, row].any())
    ]
    channels = [as_plain_sensor(helmet.channels[row]) for row in rows]
    header = header_with(info, channels, without=[FIFF.FIFFB_MNE_CTF_COMP])
    return _posed(header, result.pose), components.mixing @ components.gain[:, rows]


def _posed(header: mne.Info, pose: FloatArray | None) -> mne.Info:
    if pose is not None:
        header["dev_head_t"] = mne.Transform("meg", "head", pose)
    return header


def _as_event(description: str) -> str:
    """MNE leaves out the time of any annotation that starts like a mark, even ``badminton``."""
    return (
        f"event {description}" if description.lower().startswith(("bad", "edge")) else description
    )
