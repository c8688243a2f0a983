"""The warnings of ``--dry-run``."""

import pytest

from megrel_bids.cli.main import main
from megrel_bids.dataset import formats
from tests.dataset.trees import put, put_raw


def dry_run(root, capsys):
    assert main([str(root), str(root / "derivatives/out"), "participant", "--dry-run"]) == 0
    return capsys.readouterr().err.splitlines()


def test_each_kind_of_warning_comes_once_with_its_count(tmp_path, capsys, monkeypatch):
    for number in range(1, 8):
        stem = f"sub-{number}_task-rest"
        put_raw(tmp_path, stem=stem)
        stated = {"AssociatedEmptyRoom": f"sub-emptyrom_ses-{number}_task-noise_meg.fif"}
        put(tmp_path, f"{stem}_meg.json", stated | {"PowerLineFrequency": 50 * (number > 2)})
        put(tmp_path, f"{stem}_events.tsv", f"onset\tduration\ttrial_type\n0\t{number}\tbad_lfp")
        put(tmp_path, f"sub-{number}_scans.tsv", f"filename\tacq_time\n{stem}_meg.fif\tsoon")
        for acq in "ab" if number > 3 else "":
            put(tmp_path, f"sub-{number}_acq-{acq}_T1w.nii")
    put(tmp_path, "sub-6_task-rest_channels.tsv", "name\nMEG 0111")
    put(tmp_path, "sub-7_task-rest_meg.json", "{")
    monkeypatch.setattr(formats, "_open_fif", pytest.fail)
    lines = dry_run(tmp_path, capsys)
    for start, words in [
        ("", "The same goes for 6 more files"),
        ("4 participants", "Of 2 T1w images"),
        ("6 recordings", "AssociatedEmptyRoom names"),
        ("2 recordings", "PowerLineFrequency"),
        ("6 recordings", "bad_lfp 1.0 s"),
        ("sub-6_task-rest:", "no status column"),
        ("sub-7_task-rest will fail", "line 1"),
    ]:
        (line,) = (line for line in lines if words in line)
        assert line.startswith(f"warning: {start}")


def test_a_sound_dataset_gets_no_warning(tmp_path, capsys):
    put_raw(tmp_path)
    assert dry_run(tmp_path, capsys) == []
