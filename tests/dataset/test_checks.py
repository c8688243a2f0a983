"""The checks before the long work."""

import sys

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.dataset.preflight import preflight
from megrel_bids.dataset.problems import describe
from megrel_bids.dataset.selection import Selection, select
from megrel_bids.dataset.validation import validate
from megrel_bids.notes import Notes
from megrel_bids.settings.dataset_settings import DatasetSettings
from tests.dataset.trees import put, put_empty, put_raw, small_raw, state


def selected(root, *labels):
    return select(root, Selection(labels), DatasetSettings(), Notes())


def test_every_problem_is_reported_at_once(tmp_path, caplog):
    put_raw(tmp_path, stem="sub-01_ses-1_task-rest")
    put_raw(tmp_path, small_raw().resample(50, verbose="error"), "sub-01_ses-2_task-rest")
    put_empty(tmp_path, "sub-02_ses-1_task-rest_split-02")
    put(tmp_path, "sub-02_ses-1_task-rest_meg.json", "{")
    anatomies = {"01": Anatomy("template"), "02": Anatomy("t1w", put(tmp_path, "sub-02_T1w.nii"))}
    lines = describe(preflight(selected(tmp_path), anatomies))
    expected = [
        ("2 recordings (sub-01_ses-1_task-rest and sub-01_ses-2_task-rest):", "sensor space only"),
        ("sub-01:", "(50 and 100 Hz)"),
        ("sub-02:", "sub-02_T1w.nii cannot be read"),
        ("sub-02_ses-1_task-rest will fail:", "_meg.json, line 1"),
        ("sub-02_ses-1_task-rest will fail:", "split-01_meg.fif does not exist"),
    ]
    for line, (start, cause) in zip(lines, expected, strict=True):
        assert line.startswith(start) and cause in line
    assert not caplog.records


def test_the_validator_sees_only_the_selection_and_needs_no_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/dev/null/home")
    put_empty(tmp_path, "sub-01_task-rest", "sub-01_task-noise", "sub-02_task-rest")
    put(tmp_path, "./participants.tsv", "participant_id\nsub-01\nsub-02\n")
    notes, before = Notes(), state(tmp_path)
    validate(tmp_path, selected(tmp_path, "01"), notes)
    report = "\n".join(notes.warnings)
    assert "EMPTY_FILE in sub-01/meg/sub-01_task-noise_meg.fif and 1 more" in report
    assert "sub-02" not in report and "PARTICIPANT" not in report
    assert state(tmp_path) == before


def test_a_validator_that_cannot_run_is_a_warning(tmp_path, monkeypatch):
    put_empty(tmp_path, "sub-01_task-rest")
    monkeypatch.setitem(sys.modules, "deno", None)
    notes = Notes()
    validate(tmp_path, selected(tmp_path), notes)
    assert ["could not run" in warning for warning in notes.warnings] == [True]
