"""One worker's peak memory for 5 and for 40 minutes of 306 channels at 1 kHz, and its estimate.

The empty room lasts 2 minutes. The 40 minutes are copies of the 5, which fade into each other.
They need about 9 GB of disk.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from benchmarks.bounds import Figure
from benchmarks.commands import compile_kernels, participant_level, simulated
from benchmarks.long_recordings import lengthen
from megrel_bids.settings.all_settings import Settings
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.simulation.systems import sensor_header
from megrel_bids.workflows.participant.memory import Extent, recording_memory_mb

_DESIGN = CohortDesign(1, 1, seconds=300, sfreq=1000, empty_room_seconds=120)
# Those of the template head under the default atlas.
_SOURCES, _REGIONS = 4700, 68


def figures(folder: Path) -> Iterator[Figure]:
    compile_kernels(folder)
    bids = simulated(folder / "bids", _DESIGN)
    yield from _peak(bids, folder / "results5", minutes=5, most_gigabytes=1)
    with ProcessPoolExecutor(1) as pool:
        pool.submit(lengthen, bids, 40 * 60).result()
    yield from _peak(bids, folder / "results40", minutes=40, most_gigabytes=2)


def _peak(bids: Path, output: Path, minutes: int, most_gigabytes: float) -> Iterator[Figure]:
    cost, estimate = participant_level(bids, output), _estimate_gigabytes(60 * minutes)
    yield Figure(f"{minutes} minutes, CPU s", cost.cpu)
    yield Figure(f"{minutes} minutes, peak memory, GB", cost.gigabytes, at_most=most_gigabytes)
    yield Figure(f"{minutes} minutes, its estimate, GB", estimate)
    yield Figure(f"{minutes} minutes, estimate over peak", estimate / cost.gigabytes, 1, 1.6)


def _estimate_gigabytes(seconds: float) -> float:
    settings, header = Settings(), sensor_header(None, _DESIGN.sfreq)
    recording = Extent.of(header, round(seconds * _DESIGN.sfreq), settings)
    room = replace(recording, seconds=_DESIGN.empty_room_seconds)
    return recording_memory_mb(recording, room, _SOURCES, _REGIONS, settings) * 2**20 / 1e9
