"""Files with a past: anonymised, converted, tracked by MaxFilter, or on a failing disk."""

import errno
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.simulation.design import Artifacts
from megrel_bids.simulation.systems import sensor_header
from tests.preprocessing.helpers import (
    PLAIN,
    QUIET,
    error,
    opm_header,
    planted,
    run,
    scaled,
    shifted,
    topography,
    visit,
    warned,
)


@pytest.mark.parametrize("old", [0, 1])
def test_a_date_that_fif_cannot_hold_is_left_out(old, tmp_path):
    raws = [planted(opm_header(), 4, seed=seed) for seed in (0, 1)]
    dates = [datetime(1890 if index == old else 2020, 10, 14, tzinfo=UTC) for index in (0, 1)]
    for raw, date in zip(raws, dates, strict=True):
        raw.set_meas_date(date)
        with raw.info._unlock():
            # As MNE's reader of CTF files sets it.
            raw.info["meas_id"] = mne._fiff.write.get_new_file_id() | {
                "secs": int(date.timestamp())
            }
    run(*raws, **PLAIN)[0].save(tmp_path)
    saved = CleanRecording.load(tmp_path)
    dates[old] = None
    assert saved.raw.info["meas_date"] == dates[0]
    assert saved.noise is not None


def test_positions_stored_in_an_unfiltered_file_are_compensated():
    header = sensor_header(None, 300.0)
    heads = [header, shifted(header, [0, 6, 8])]
    raw = mne.io.RawArray(np.hstack([planted(h, 4).get_data() for h in heads]), header, **QUIET)
    stored = np.zeros((6, raw.n_times))
    stored[3:] = np.repeat([h["dev_head_t"]["trans"][:3, 3] for h in heads], 1200, axis=0).T
    names = mne.create_info([f"CHPI00{n}" for n in range(1, 7)], 300.0, "chpi")
    raw.add_channels([mne.io.RawArray(stored, names, **QUIET)], force_update_info=True)
    options = PLAIN | {"maxwell": {"method": "sss"}}
    result, still = (run(each, **options)[0] for each in (raw, planted(header, 8)))
    assert result.quality["HeadMovementMm"] == pytest.approx(10, abs=0.1)
    assert error(scaled(result, topography(result, 4.5)), scaled(result, topography(still))) < 0.04


@pytest.mark.parametrize("millimetres", [(80, 0, 0), (0, 0, 400)])
def test_an_impossible_head_position_costs_neither_this_visit_nor_the_other(millimetres):
    sound = planted(sensor_header(None, 300.0))
    wrong = mne.io.RawArray(sound.get_data(), shifted(sound.info, millimetres), **QUIET)
    result, notes = run(wrong, others=[sound.info], **PLAIN)
    assert warned(notes, "stored head position")
    other, _ = run(sound, others=[wrong.info], **PLAIN)
    assert np.array_equal(other.raw.info["dev_head_t"]["trans"], sound.info["dev_head_t"]["trans"])
    assert error(scaled(result, topography(result)), scaled(other, topography(other))) < 0.1


def test_an_unknown_system_without_references_says_that_its_noise_remains():
    info = opm_header()
    for channel in info["chs"]:
        channel["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    result, notes = run(planted(info, 4), **PLAIN)
    assert result.diagnostics["System"] == "other"
    assert warned(notes, "noise was not suppressed")


def test_a_read_error_in_the_empty_room_is_no_reason_to_do_without_it(monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.EIO, "Input/output error")

    raw, room = (planted(opm_header(), 4, seed=seed) for seed in (0, 1))
    monkeypatch.setattr(room, "get_data", fail)
    with pytest.raises(MegrelError, match="in the empty room") as failure:
        run(raw, room, **PLAIN)
    assert failure.value.exit_code == ExitCode.IO


def test_a_regular_fault_in_the_ecg_does_not_hide_the_heart():
    raw = visit(seconds=40.0, artifacts=Artifacts(), empty_room_seconds=0).raw.copy()
    raw["ECG063"] = 1e-3 * (np.arange(raw.n_times) % 300 < 3)
    components = run(raw)[0].diagnostics["Components"]
    assert "cardiac" in [component["Kind"] for component in components]
