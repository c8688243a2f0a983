"""Marks of artefacts, selected spans, and recordings that are not in one piece."""

import struct

import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.dataset.events import Event, is_rejection, tell_marks, unselected
from megrel_bids.dataset.raw_input import read_recording
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes, SilentNotes
from tests.dataset.ctf_folders import TRIAL, CtfFolder
from tests.dataset.real_bids import write_real
from tests.dataset.trees import bad_samples, put, put_raw, read_first, recordings, small_raw

EVENTS = "sub-01_task-rest_events.tsv"


def marked(root):
    return bad_samples(read_first(root)[0].raw).tolist()


@pytest.mark.parametrize("before", [0, 50])
def test_ctf_marks_land_in_their_own_trial(real_data, tmp_path, before):
    ctf = CtfFolder(real_data, tmp_path, before_trigger=before)
    ctf.write_lists("MarkerFile.mrk", {"tone": ["+1\t\t+0.25", "+3\t\t+1"], "badge": ["+0\t+1"]})
    theirs = mne.io.read_raw_ctf(ctf.path, verbose="error").annotations
    np.testing.assert_allclose(read_first(tmp_path)[0].raw.annotations.onset, theirs.onset)

    ctf.write_lists("MarkerFile.mrk", {"unused": [], "Bad": ["+0\t+1"]})
    ctf.write_lists("ClassFile.cls", {"Aborted": ["+3"], "BAD": ["+1"], "badminton": ["+0"]})
    (ctf.path / "bad.segments").write_bytes(b"3\t\t0.5\t\t1.0\r\n\r\n4 0,1 0,2\r\n9 0 1\r\n")
    found, warnings = read_first(tmp_path)
    within = np.r_[100, 450:500, 610:620] + before
    assert bad_samples(found.raw).tolist() == sorted([*within, *range(200, 400)])
    assert "BAD_trial 2.0 s, BAD_segment 0.6 s" in warnings
    assert "bad.segments has 1 bad spans outside" in warnings


@pytest.mark.filterwarnings("ignore")
def test_a_segment_that_mne_bids_misplaced_counts_once(real_data, tmp_path):
    ctf = CtfFolder(real_data, tmp_path / "source")
    (ctf.path / "bad.segments").write_text("3 0.5 1\n")
    target = mne_bids.BIDSPath("01", task="rest", root=tmp_path / "bids", datatype="meg")
    mne_bids.write_raw_bids(mne.io.read_raw_ctf(ctf.path, verbose="error"), target, verbose="error")
    assert "bad_3" in next(target.root.rglob("*_events.tsv")).read_text()
    assert marked(target.root) == [*range(450, 500)]


@pytest.mark.parametrize("line", ["0 1 2", "1 2 1", "1 2", "1.5 0 1"])
def test_a_segment_that_cannot_be_placed_is_refused(real_data, tmp_path, line):
    (CtfFolder(real_data, tmp_path).path / "bad.segments").write_text(line)
    with pytest.raises(MegrelError, match=r"bad\.segments: .* should be"):
        read_first(tmp_path)


def test_ctf_bad_channels_under_any_spelling(real_data, tmp_path):
    (CtfFolder(real_data, tmp_path).path / "BadChannels").write_text("MLC11\n\nmlc12-177 \nX9\n")
    found, warnings = read_first(tmp_path)
    assert [name[:5] for name in found.raw.info["bads"]] == ["MLC11", "MLC12"]
    assert "lacks: X9" in warnings


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize(("at", "start"), [(400, 0), (130, 0), (1, 0), (600, 9_000_000)])
def test_a_clock_that_restarts_parts_the_data_and_drops_none(real_data, tmp_path, files, at, start):
    ctf = CtfFolder(real_data, tmp_path)
    ctf.clock[at:] = start + 120 * np.arange(4 * TRIAL - at)
    ctf.save(files)
    found, warnings = read_first(tmp_path)
    theirs = mne.io.read_raw_ctf(ctf.path, system_clock="ignore", verbose="error")
    np.testing.assert_array_equal(found.raw.get_data(), theirs.get_data())
    assert found.raw.n_times == 4 * TRIAL
    assert bad_samples(found.raw).tolist() == [at]
    assert "2 separate pieces" in warnings


@pytest.mark.parametrize("stop", [350, 600, 799])
def test_only_the_zeros_after_a_stopped_acquisition_are_cut(real_data, tmp_path, stop):
    ctf = CtfFolder(real_data, tmp_path)
    ctf.counts[:, stop:] = 0
    ctf.save()
    found, warnings = read_first(tmp_path)
    assert found.raw.n_times == mne.io.read_raw_ctf(ctf.path, verbose="error").n_times == stop
    assert not warnings


@pytest.mark.parametrize(("before", "joints"), [(0, []), (20, [200, 400, 600])])
def test_without_a_clock_only_triggered_trials_are_parted(real_data, tmp_path, before, joints):
    ctf = CtfFolder(real_data, tmp_path, before_trigger=before)
    ctf.clock[:] = 0
    ctf.save()
    assert marked(tmp_path) == joints


def test_a_ctf_folder_that_lost_its_later_file_is_refused(real_data, tmp_path):
    ctf = CtfFolder(real_data, tmp_path)
    ctf.save(files=2)
    ctf.file(".1_meg4").unlink()
    with pytest.raises(MegrelError, match="2 of 4 trials"):
        read_first(tmp_path)


def test_separate_trials_stay_apart_after_conversion_to_fif(real_data, tmp_path):
    path = real_data / "meg/ctf/testdata_ctf_short_discontinuous.ds"
    target = put(tmp_path, "sub-01_task-rest_meg.fif")
    mne.io.read_raw_ctf(path, verbose="error").save(target, overwrite=True, verbose="error")
    assert marked(tmp_path) == [1201]


def test_the_epochs_of_a_4d_file_stay_apart(real_data, tmp_path):
    path = write_real(real_data, tmp_path, "4d") / "c,rfDC"
    content = bytearray(path.read_bytes())
    header = -(-struct.unpack(">i", content[-4:])[0] // 8) * 8
    # One epoch of 678 samples becomes two. The count is 12 bytes into the header.
    assert struct.unpack_from(">i", content, header + 12) == (1,)
    struct.pack_into(">i", content, header + 12, 2)
    epoch = content.index(struct.pack(">i", 678), header)
    struct.pack_into(">i", content, epoch, 339)
    content[epoch:epoch] = content[epoch : epoch + 56]
    path.write_bytes(content)
    assert marked(tmp_path) == [339]


def test_epochs_that_only_the_sidecar_knows_of(tmp_path):
    put_raw(tmp_path)
    put(tmp_path, "./task-rest_meg.json", {"RecordingType": "epoched", "EpochLength": 2.5})
    assert marked(tmp_path) == [250, 500, 750]
    put(tmp_path, "./task-rest_meg.json", {"RecordingType": "discontinuous"})
    assert "taken as continuous" in read_first(tmp_path)[1]


def test_only_the_word_bad_marks_an_artefact_and_its_cost_is_told(tmp_path):
    assert all(map(is_rejection, ["bad", "BAD_blink", "Bad segment", "BadChunk", "bad2", "bad/x"]))
    assert not any(map(is_rejection, ["badminton", "BADGE", "Badger", "edges", "not bad", ""]))
    raw = small_raw().set_annotations(mne.Annotations([8], [1.5], ["BAD_jump"]))
    put_raw(tmp_path, raw)
    rows = "0\t10\tbadminton\tn/a\n1\t2\tbad_lfp\t1\n2\t2\tbad_lfp\t1\n3.5\t1\tn/a\tBAD"
    put(tmp_path, EVENTS, f"onset\tduration\ttrial_type\tvalue\n{rows}")
    found, warnings = read_first(tmp_path)
    assert bad_samples(found.raw).tolist() == [*range(100, 450), *range(800, 950)]
    assert (
        "5.0 s of sub-01_task-rest_meg.fif: bad_lfp 3.0 s, BAD_jump 1.5 s and BAD 1.0 s" in warnings
    )
    assert "badminton were kept" in warnings


@given(st.lists(st.tuples(st.integers(-5, 25), st.integers(1, 9)), min_size=1, max_size=6))
def test_costs_and_selections_are_those_of_a_mask(spans):
    mask, notes = np.zeros(20, dtype=bool), SilentNotes()
    for onset, duration in spans:
        mask[max(onset, 0) : max(onset + duration, 0)] = True
    tell_marks([Event(*span, "bad") for span in spans], 20, "x", notes)
    assert f"bad {mask.sum()}.0 s" in notes.warnings[0]
    if mask.any():
        for onset, length, _ in unselected([Event(*s, "a") for s in spans], ["a"], 20, "x", notes):
            mask[onset : onset + length] ^= True
        assert mask.all()


def test_a_label_is_the_same_in_either_unicode_form():
    (gap,) = unselected([Event(0, 4, "yeux ferme\u0301s")], ["Yeux_ferm\xe9s"], 10, "x", Notes())
    assert gap[:2] == (4, 6)


@pytest.mark.parametrize("lengths", [(3, 3, 2), (0, 0, "n/a")])
def test_a_setting_selects_the_spans_with_closed_eyes(tmp_path, lengths):
    put_raw(tmp_path)
    put_raw(tmp_path, stem="sub-01_task-noise")
    rows = "2\t{}\teyes_closed\n3\t1\tBAD\n5\t{}\teyes_open\n8\t{}\tEyes Closed".format(*lengths)
    put(tmp_path, EVENTS, f"onset\tduration\ttrial_type\n{rows}")
    assert "both open and closed eyes" in read_first(tmp_path)[1]
    found = read_recording(recordings(tmp_path, settings={"events": ["eyes_closed"]})[0], Notes())
    assert bad_samples(found.raw).tolist() == [*range(200), *range(300, 400), *range(500, 800)]
    assert not len(bad_samples(found.empty_room))
    with pytest.raises(MegrelError, match=r"no span called EC.*eyes_open"):
        read_recording(recordings(tmp_path, settings={"events": ["EC"]})[0], Notes())
