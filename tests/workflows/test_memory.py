"""The estimate of a recording's memory, against measured peaks and its own arithmetic."""

from dataclasses import replace

import pytest

from megrel_bids.settings.all_settings import Settings
from megrel_bids.simulation.systems import sensor_header
from megrel_bids.workflows.participant.memory import Extent, head_memory_mb, recording_memory_mb

MEGIN = Extent(306, 1000, 600, {"mag": 102, "grad": 204}, [80, 80])
CTF = Extent(301, 1000, 600, {"mag": 273}, [273])
DK = 4700, 68


def test_a_header_gives_the_sensors_and_their_rank():
    info = sensor_header(None, 1000.0)
    assert Extent.of(info, 600_000, Settings()) == MEGIN
    assert Extent.of(info, 600_000, Settings(maxwell={"method": "off"})).ranks == [102, 204]


@pytest.mark.parametrize(
    ("system", "sfreq", "seconds", "room_seconds", "peak_mb"),
    [
        (MEGIN, 1000, 120, 60, 579),
        (MEGIN, 1000, 300, 120, 749),
        (MEGIN, 1000, 2400, 120, 1532),
        (CTF, 300, 90, 60, 1123),
        (CTF, 300, 600, 60, 1691),
    ],
)
def test_the_estimate_is_a_little_over_each_measured_peak(
    system, sfreq, seconds, room_seconds, peak_mb
):
    extents = (replace(system, sfreq=sfreq, seconds=each) for each in (seconds, room_seconds))
    assert 1.15 < recording_memory_mb(*extents, *DK, Settings()) / peak_mb < 1.5


def test_a_fast_recording_or_empty_room_counts_at_its_own_rate():
    short, fast = replace(MEGIN, seconds=60), replace(MEGIN, sfreq=20_000)
    expected = round(1.2 * (400 + 256 + 96 * 20_000 * 600 / 2**20))
    assert recording_memory_mb(fast, short, *DK, Settings()) == expected
    assert recording_memory_mb(short, fast, *DK, Settings()) == expected


def test_long_epochs_fine_grids_and_large_atlases_count():
    short = replace(CTF, seconds=60)
    spectra = 45 * 30 * 273**2 * 16 / 2**20
    assert recording_memory_mb(short, None, *DK, Settings(epochs={"seconds": 30})) > 3 * spectra
    assert recording_memory_mb(short, None, 200_000, 68, Settings()) > 200_000 * 301 * 24 / 2**20
    assert recording_memory_mb(CTF, None, 4700, 2000, Settings()) > 2000 * 76 * 600 * 64 / 2**20


def test_a_head_grows_with_the_shells_that_it_can_have():
    fine = Settings(head={"shells": 3, "shell_vertices": 2562})
    assert head_memory_mb("freesurfer", fine) == 900 + round(32 * 7686**2 / 2**20)
    assert head_memory_mb("template", fine) == 400 + round(32 * 2562**2 / 2**20)
