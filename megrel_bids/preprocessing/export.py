"""The cleaned data and their forward model's channels, as MNE objects."""

from datetime import datetime

import mne
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.events import is_rejection
from megrel_bids.preprocessing.components import Filtered
from megrel_bids.preprocessing.headers import is_placed
from megrel_bids.preprocessing.helmet import Helmet, as_plain_sensor, header_with
from megrel_bids.preprocessing.history import completed
from megrel_bids.preprocessing.suppression import Suppressed


def as_raw(
    source: mne.io.BaseRaw,
    header: mne.Info,
    data: Filtered,
    mixing: FloatArray,
    signals: FloatArray,
) -> mne.io.RawArray:
    """The cleaned sensors and the filtered other channels, with the rejected time annotated."""
    timeline, n_sensors = data.timeline, len(mixing)
    values = np.zeros((len(data.data), len(timeline.codes)))
    done = 0
    for start, stop in timeline.spans:
        joined = slice(done, done + stop - start)
        np.matmul(mixing, signals[:, joined], out=values[:n_sensors, start:stop])
        values[n_sensors:, start:stop] = data.data[n_sensors:, joined]
        done = joined.stop
    first_sample = round(source.first_time * timeline.sfreq)
    raw = mne.io.RawArray(values, header, first_sample, verbose="error")
    raw.set_meas_date(_storable_date(source.info))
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
    info: mne.Info, helmet: Helmet, rate: float, passband: tuple[float, float], changes: dict
) -> mne.Info:
    # A sensor taken from another repeat may have been stored at another grade of compensation.
    grade = (info.compensation_grade or 0) << 16
    sensors = [
        ch | {"coil_type": as_plain_sensor(ch)["coil_type"] | grade} for ch in helmet.sensors
    ]
    channels = sensors + helmet.references + helmet.electrodes
    low, high = passband
    history = changes.get("proc_history", info["proc_history"])
    changes = changes | {"proc_history": [completed(entry) for entry in history]}
    header = header_with(info, channels, sfreq=rate, highpass=low, lowpass=high, **changes)
    return header.set_meas_date(_storable_date(info))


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
    pose = info["dev_head_t"] if result.pose is None else mne.Transform("meg", "head", result.pose)
    channels = [as_plain_sensor(helmet.channels[row]) for row in rows]
    header = header_with(info, channels, comps=[], dev_head_t=pose, maxshield=False)
    return header.set_meas_date(_storable_date(info)), components.mixing @ components.gain[:, rows]


def _as_event(description: str) -> str:
    """MNE leaves out the time of any annotation that starts like a mark, even ``badminton``."""
    return (
        f"event {description}" if description.lower().startswith(("bad", "edge")) else description
    )


def _storable_date(info: mne.Info) -> datetime | None:
    """FIF holds only the years 1902 to 2037, and anonymised recordings are often dated earlier."""
    date = info["meas_date"]
    return date if date is not None and abs(date.timestamp()) < 2**31 else None
