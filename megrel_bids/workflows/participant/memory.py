"""The memory that a task will need, from headers alone. The manual has the measured peaks."""

from dataclasses import dataclass
from typing import Self

import mne

from megrel_bids.measuring.analysis import LEAST_TOP_HZ
from megrel_bids.preprocessing.headers import system_of
from megrel_bids.preprocessing.multipoles import n_moments
from megrel_bids.preprocessing.sample_store import MOST_BYTES_IN_MEMORY
from megrel_bids.settings.all_settings import Settings

PAGE_MB = 650
_HEAD_MB = {"none": 400, "template": 400, "freesurfer": 900, "t1w": 900}
_LIBRARIES_MB = 400
_MARGIN = 1.2
# Four channels are filtered together, each in three copies.
_FILTER_BYTES_PER_SAMPLE = 4 * 3 * 8


@dataclass(frozen=True)
class Extent:
    """The size of a recording or an empty room. `ranks` has an entry for each type of sensor."""

    channels: int
    sfreq: float
    seconds: float
    sensors: dict[str, int]
    ranks: list[int]

    @classmethod
    def of(cls, info: mne.Info, n_samples: int, settings: Settings) -> Self:
        types = info.get_channel_types()
        sensors = {kind: types.count(kind) for kind in ("mag", "grad") if kind in types}
        ranks = list(sensors.values())
        if system_of(info) == "MEGIN" and settings.maxwell.method != "off":
            ranks = [min(rank, n_moments(settings.maxwell.internal_order)) for rank in ranks]
        channels = sum(sensors.values()) + types.count("ref_meg")
        return cls(channels, info["sfreq"], n_samples / info["sfreq"], sensors, ranks)


def head_memory_mb(anatomy_kind: str, settings: Settings) -> int:
    """With room for an image finer than 1 mm, and for four copies of the conductor's matrix."""
    shells = settings.head.shells if anatomy_kind == "freesurfer" else 1
    matrix = 8 * (shells * settings.head.shell_vertices) ** 2
    return _HEAD_MB[anatomy_kind] + round(4 * matrix / 2**20)


def recording_memory_mb(
    recording: Extent, room: Extent | None, n_sources: int, n_regions: int, settings: Settings
) -> int:
    """The largest of its stages, each a few copies of its arrays, with a margin."""
    rate = min(settings.filter.sampling_rate, recording.sfreq)
    extents = [recording, room] if room else [recording]
    samples = rate * sum(each.seconds for each in extents)
    components = [8 * rank * rate * each.seconds for rank in recording.ranks for each in extents]
    # Larger arrays go to scratch files.
    held = sum(size for size in components if size <= MOST_BYTES_IN_MEMORY)

    as_recorded = [each.sfreq * each.seconds for each in extents]
    channels = min(12 * recording.channels * sum(as_recorded), 2 * MOST_BYTES_IN_MEMORY)
    filtering = channels + _FILTER_BYTES_PER_SAMPLE * max(as_recorded)
    unmixing = channels + 12 * max(recording.ranks) * rate * recording.seconds
    lead_field = 24 * recording.channels * n_sources
    forward = held + 2 * lead_field
    measuring = (
        2 * held
        + 2.5 * _cross_spectra_bytes(recording, settings)
        + 4 * _band_bytes(recording, n_regions, rate, settings)
    )
    saving = 16 * (sum(recording.ranks) * samples + n_regions * rate * recording.seconds)
    saving = (saving + 4 * lead_field) * settings.sources.save
    largest = max(filtering, unmixing, forward, measuring, saving)
    return round(_MARGIN * (_LIBRARIES_MB + largest / 2**20))


def _cross_spectra_bytes(recording: Extent, settings: Settings) -> float:
    top_hz = max(LEAST_TOP_HZ, *(high for _, high in settings.bands.values()))
    seconds = min(settings.epochs.seconds or settings.power.segment_seconds, recording.seconds)
    return 16 * top_hz * seconds * sum(rank**2 for rank in recording.ranks)


def _band_bytes(recording: Extent, n_regions: int, rate: float, settings: Settings) -> float:
    """The analytic signals of the widest band, at the sensors or the regions."""
    section, sensors = settings.connectivity, recording.sensors
    nodes = max(sensors.get(section.sensor_type, sum(sensors.values())), n_regions)
    width = max(high - low for low, high in settings.bands.values()) + section.transition_hz
    return 16 * nodes * min(section.oversampling * width, rate) * recording.seconds
