"""Sidecars, split files and faults, on a small made-up recording."""

import mne
import numpy as np
import pytest

from megrel_bids.dataset import formats
from megrel_bids.dataset.raw_input import input_files, read_header
from megrel_bids.errors import MegrelError
from tests.dataset.trees import (
    SENSORS,
    bad_samples,
    dig,
    put,
    put_raw,
    read_first,
    recordings,
    small_raw,
)

STEM = "sub-01_task-rest"
FIDUCIALS = np.array([[-0.07, 0, 0], [0, 0.1, 0], [0.08, 0, 0]])


@pytest.fixture
def split(tmp_path):
    raw = small_raw(seconds=300)
    put_raw(tmp_path, raw, split_size=2**20 + 400_000, split_naming="bids")
    parts = sorted(tmp_path.rglob("*.fif"))
    assert len(parts) == 3
    return raw, parts


def test_sidecars_are_merged_by_inheritance(tmp_path):
    put_raw(tmp_path)
    put(tmp_path, "./task-rest_meg.json", {"PowerLineFrequency": 50, "SamplingFrequency": 200})
    put(tmp_path, "sub-01/sub-01_meg.json", {"PowerLineFrequency": 60})
    put(tmp_path, f"{STEM}_meg.json", {"TaskName": "rest"})
    put(tmp_path, f"{STEM}_run-2_meg.json", {"PowerLineFrequency": 50})
    found, warnings = read_first(tmp_path)
    assert (found.line_frequency, found.raw.info["sfreq"]) == (60, 100)
    assert "SamplingFrequency" in warnings
    assert len(input_files(recordings(tmp_path)[0])) == 4


@pytest.mark.parametrize("value", ["n/a", None, [50], True, 0, float("nan"), 10**400])
def test_an_unusable_line_frequency_is_left_to_the_data(tmp_path, value):
    put_raw(tmp_path)
    put(tmp_path, f"{STEM}_meg.json", {"PowerLineFrequency": value})
    found, warnings = read_first(tmp_path)
    assert found.line_frequency is None
    assert f"PowerLineFrequency in {STEM}_meg.json" in warnings


def test_channels_are_matched_by_name_and_bad_in_either_is_bad(tmp_path):
    raw = small_raw()
    raw.info["bads"] = ["MEG 0111"]
    put_raw(tmp_path, raw)
    rows = (
        "Name;Type;Status\nEEG057-4408;ECG;n/a\nmeg0131;EEG;BAD\nMEG 0111;MEGMAG;good\nX;MISC;bad"
    )
    put(tmp_path, f"{STEM}_channels.tsv", rows)
    found, warnings = read_first(tmp_path)
    assert found.raw.info["bads"] == ["MEG 0111", "MEG 0131"]
    assert found.raw.get_channel_types() == ["mag", "mag", "mag", "ecg"]
    for expected in ("lacks: X", "no row for MEG 0121", "type of MEG 0131", "MEG 0111: good"):
        assert expected in warnings
    assert read_header(recordings(tmp_path)[0])[0]["bads"] == found.raw.info["bads"]
    put(tmp_path, f"{STEM}_channels.tsv", "\n".join(["name", *SENSORS]))
    found, warnings = read_first(tmp_path)
    assert found.raw.info["bads"] == ["MEG 0111"]
    assert "no status" in warnings


@pytest.mark.parametrize("date", [None, 1e9])
def test_bad_events_count_from_the_first_sample(tmp_path, date):
    put_raw(tmp_path, small_raw().set_meas_date(date))
    rows = "onset;duration;trial_type\n0;10;rest\n-1;1,1;bad_a\n2,5;0,2;BAD\n5;0;Bad\n20;1;bad"
    put(tmp_path, f"{STEM}_events.tsv", rows)
    found, warnings = read_first(tmp_path)
    assert bad_samples(found.raw).tolist() == [*range(10), *range(250, 270), 500]
    assert "1 bad spans outside" in warnings


@pytest.mark.parametrize("stored", ["plainly", "renamed", "annexed"])
def test_split_parts_are_one_recording(tmp_path, split, stored):
    raw, parts = split
    offset = mne.io.read_raw_fif(parts[1], verbose="error").first_samp - raw.first_samp
    for number, part in enumerate(parts):
        if stored == "renamed":
            part.rename(part.with_name(part.name.replace("_split", "_run-1_split")))
        elif stored == "annexed":
            part.symlink_to(part.replace(put(tmp_path, f".git/annex/{number}/MD5E-{number}.fif")))
    put(tmp_path, f"{STEM}_split-02_events.tsv", "onset\tduration\ttrial_type\n1\t0.02\tbad")
    found, _ = read_first(tmp_path)
    np.testing.assert_array_equal(found.raw.get_data(), raw.get_data())
    assert bad_samples(found.raw).tolist() == [offset + 100, offset + 101]


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_missing_part_fails_by_name(tmp_path, split, lost):
    part = split[1][lost]
    part.unlink()
    assert len(recordings(tmp_path)) == 1
    with pytest.raises(MegrelError, match=part.name):
        read_first(tmp_path)
    part.symlink_to("../../.git/annex/absent")
    with pytest.raises(MegrelError, match=f"datalad get .*{part.name}"):
        read_first(tmp_path)


def test_a_file_cut_anywhere_is_refused(tmp_path):
    path = put_raw(tmp_path)
    whole = path.read_bytes()
    # The last 56 bytes close the blocks; before them are ten buffers of 3,216 bytes.
    between_buffers = len(whole) - 56 - 3 * 3216
    for size in (0, 7, 36, 500, len(whole) // 2, between_buffers, len(whole) - 60):
        path.write_bytes(whole[:size])
        with pytest.raises(MegrelError, match=f"{path.name} is (empty|truncated)"):
            read_first(tmp_path)


def test_broken_json_fails_on_reading_with_its_line(tmp_path):
    put_raw(tmp_path)
    put(tmp_path, f"{STEM}_meg.json", '{\n"a": oops}')
    assert len(recordings(tmp_path)) == 1
    with pytest.raises(MegrelError, match=r"_meg\.json, line 2"):
        read_first(tmp_path)


def test_the_limit_on_samples(tmp_path, monkeypatch):
    put_raw(tmp_path)
    monkeypatch.setattr(formats, "MAX_SAMPLES", 999)
    with pytest.raises(MegrelError, match=r"1,000 samples.*limit"):
        read_first(tmp_path)


def test_the_empty_room_keeps_its_own_header_or_is_left_out(tmp_path):
    put_raw(tmp_path)
    room = put_raw(tmp_path, small_raw().resample(50, verbose="error"), "sub-01_task-noise")
    put(tmp_path, "sub-01_task-noise_channels.tsv", "name\tstatus\nMEG 0121\tbad")
    found, _ = read_first(tmp_path)
    assert (found.empty_room.info["sfreq"], found.empty_room.info["bads"]) == (50, ["MEG 0121"])
    assert found.raw.info["bads"] == []
    assert room in input_files(recordings(tmp_path)[0])
    optical = small_raw()
    for channel in optical.info["chs"][:3]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    put_raw(tmp_path, optical)
    found, warnings = read_first(tmp_path)
    assert found.empty_room is None and "another MEG system" in warnings
    room.write_bytes(b"")
    assert "empty room was not used" in read_first(tmp_path)[1]
    room.unlink()
    room.symlink_to("absent")
    with pytest.raises(MegrelError, match="datalad get"):
        read_first(tmp_path)


def scalp():
    directions = np.random.default_rng(1).normal(size=(40, 3))
    directions[:, 2] = abs(directions[:, 2])
    return 0.09 * directions / np.linalg.norm(directions, axis=1, keepdims=True) + [0, 0.01, 0.04]


def to_als_cm(points):
    return 100 * points[:, [1, 0, 2]] * [1, -1, 1]


def test_fiducials_and_head_shape_from_beside_the_recording(tmp_path):
    put_raw(tmp_path)
    named = dict(zip(["LPA", "NAS", "RPA"], to_als_cm(FIDUCIALS).tolist(), strict=True))
    put(
        tmp_path,
        "sub-01_coordsystem.json",
        {"MEGCoordinateSystem": "CTF", "HeadCoilCoordinates": named, "DigitizedHeadPoints": "x/y"},
    )
    rows = [f"{n}\t\t{x}\t{y}\t{z}" for n, (x, y, z) in enumerate(to_als_cm(scalp()))]
    put(tmp_path, "sub-01_headshape.pos", "\n".join(["40", *rows]).replace(".", ","))
    raw = read_first(tmp_path)[0].raw
    np.testing.assert_allclose(dig(raw, 1), FIDUCIALS, atol=1e-7)
    np.testing.assert_allclose(dig(raw, 4), scalp(), atol=1e-7)


def test_a_head_shape_is_placed_by_its_own_fiducials(tmp_path):
    put_raw(tmp_path)
    moved = to_als_cm(np.vstack([FIDUCIALS, scalp()]))[:, [2, 0, 1]] * 10 + 300
    names = ["left", "nasion", "right", *range(40)]
    rows = [f"{name} {x} {y} {z}" for name, (x, y, z) in zip(names, moved, strict=True)]
    put(tmp_path, "sub-01_headshape.pos", "\n".join(rows))
    np.testing.assert_allclose(dig(read_first(tmp_path)[0].raw, 4), scalp(), atol=1e-7)


@pytest.mark.parametrize("content", ["", "1 900 900 900\n2 950 900 900"])
def test_a_useless_head_shape_leaves_the_fiducials(tmp_path, content):
    put_raw(tmp_path)
    named = dict(zip(["LPA", "Nasion", "RPA"], FIDUCIALS.tolist(), strict=True))
    put(tmp_path, "sub-01_coordsystem.json", {"AnatomicalLandmarkCoordinates": named})
    put(tmp_path, "sub-01_headshape.pos", content)
    found, warnings = read_first(tmp_path)
    assert len(found.raw.info["dig"]) == 3
    assert "not used" in warnings


def test_the_table_says_which_channels_are_the_leads(tmp_path):
    types = {"A": "eog", "B": "ecg", "C": "eog", "D": "eeg", "E": "eeg", "F": "ecg", "G": "stim"}
    info = mne.create_info([*SENSORS, *types], 100, ["mag"] * 3 + [*types.values()])
    raw = mne.io.RawArray(np.ones((10, 100)), info, verbose="error")
    put_raw(tmp_path, raw.set_eeg_reference(projection=True, verbose="error"))
    rows = "MEG 0111\tECG\nA\tECG\nB\tVEOG\nC\tEMG\nD\tekg\nE\tMISC\nF\tn/a\nG\tEOG"
    put(tmp_path, f"{STEM}_channels.tsv", f"name\ttype\n{rows}")
    found, warnings = read_first(tmp_path)
    assert " ".join(found.raw.get_channel_types()) == "mag mag mag ecg eog misc ecg eeg ecg eog"
    assert "A as ECG, B as VEOG, C as EMG" in warnings
