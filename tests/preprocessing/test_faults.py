"""Recordings that must fail with their true cause, and empty rooms that differ from theirs."""

import mne
import numpy as np
import pytest
from scipy.signal import resample

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.simulation.systems import sensor_header
from tests.preprocessing.helpers import (
    PLAIN,
    QUIET,
    error,
    inner,
    opm_header,
    planted,
    run,
    scaled,
    visit,
    warned,
    with_data,
)


@pytest.fixture(scope="module")
def raw():
    return planted(opm_header(), 4)


def changed(raw, where, value):
    data = raw.get_data()
    data[where] = value
    return with_data(raw, data)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda raw: changed(raw, np.s_[:], 0), "all zero"),
        (lambda raw: changed(raw, np.s_[:], np.nan), "NaN or infinite values in 153"),
        (lambda raw: changed(raw, np.s_[4, 700], np.inf), r"1 MEG channels \(G1-2\)"),
        (lambda raw: changed(raw, np.s_[:60], 0), "60 of 153 are bad, flat or absent"),
        (lambda raw: raw.copy().pick(range(6)), "too few sensors: 6"),
        (lambda raw: raw.copy().crop(0, 0.01), "lasts only"),
        (lambda raw: raw.copy().set_annotations(mne.Annotations(0, 4, "BAD")), "BAD took 100%"),
        (lambda raw: mne.io.RawArray(np.ones((2, 500)), mne.create_info(2, 100, "eeg")), "no MEG"),
    ],
)
def test_unusable_data_fail_with_the_cause(raw, spoil, cause):
    with pytest.raises(MegrelError, match=cause) as failure:
        run(spoil(raw))
    assert failure.value.exit_code == ExitCode.BAD_DATA


def test_a_file_cut_short_fails_with_the_cause(raw, tmp_path):
    path = tmp_path / "rest_meg.fif"
    raw.save(path, **QUIET)
    opened = mne.io.read_raw_fif(path, **QUIET)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(MegrelError, match="truncated"):
        run(opened)


def test_nan_in_a_bad_channel_and_a_zero_tail_are_left_out(raw):
    spoiled = changed(changed(raw, np.s_[:, 900:], 0), 4, np.nan)
    spoiled.info["bads"] = ["G1-2"]
    before = spoiled.get_data()
    result, _ = run(spoiled)
    assert np.isfinite(result.data()).all()
    assert result.spans.tolist() == [[0, 750]]
    assert result.rejected_shares == {"flat": 0.25}
    np.testing.assert_array_equal(spoiled.get_data(), before)


def test_an_empty_room_that_differs_takes_the_same_steps():
    recording = visit().raw.copy().crop(0, 12, include_tmax=False)
    recording.info["bads"] = ["MEG0111"]
    # The recording's own signals stand in for the room, so that both must come out alike.
    faster = resample(recording.get_data("meg"), 12 * 1250, axis=1)
    room = mne.io.RawArray(faster, sensor_header(None, 1250), **QUIET).drop_channels(["MEG2641"])
    room.reorder_channels(room.ch_names[::-1]).rename_channels(lambda name: f"MEG {name[3:]}")
    room.info["bads"], room.info["dev_head_t"] = ["MEG 1013"], None
    room["MEG 1013"] = 1e-9 * np.random.default_rng(0).normal(size=room.n_times)
    result, notes = run(recording, room, **PLAIN)
    assert result.quality["BadChannels"] == ["MEG0111", "MEG1013", "MEG2641"]
    assert warned(notes, "left out of both: MEG1013 and MEG2641")
    assert len(result.noise_data()) == len(result.data())
    noise, data = (
        scaled(result, x[:, inner(result)]) for x in (result.noise_data(), result.data())
    )
    assert error(noise, data) < 0.01


def test_a_slower_empty_room_narrows_the_pass_band(raw):
    result, notes = run(raw, raw.copy().resample(150, **QUIET), **PLAIN)
    assert result.passband == (0.5, 67.5)
    assert result.noise_data().shape[1] == pytest.approx(250 * raw.duration, abs=1)
    assert warned(notes, "empty room's own filters")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda raw: changed(raw, np.s_[:], 0), "all zero"),
        (lambda raw: changed(raw, np.s_[:], np.nan), "NaN"),
        (lambda raw: raw.copy().pick(range(50)), "too few sensors"),
        (lambda raw: raw.copy().resample(60, **QUIET), "holds only 0–27 Hz"),
        (lambda raw: raw.copy().crop(0, 0.5), "cannot give a covariance"),
        (lambda raw: visit().empty_room, "another system"),
    ],
)
def test_an_unusable_empty_room_is_dropped_and_changes_nothing(raw, spoil, cause):
    result, notes = run(raw, spoil(raw), **PLAIN)
    assert result.noise is None
    assert result.noise_data() is None
    assert any("empty room was not used" in text and cause in text for text in notes.warnings)
    assert np.array_equal(result.data(), run(raw, **PLAIN)[0].data())
