import shutil

import pytest

from megrel_bids.errors import MegrelError
from megrel_bids.reports.participant_page import write_participant_report
from tests.reports import folders
from tests.reports.folders import HOSTILE, Parsed


def test_failures_and_warnings_come_first(drawn):
    page = Parsed(drawn / "sub-02.html")
    assert page.sections == [
        *("failures", "overview", "spectra", "bad-channels", "components", "time-line"),
        *("movement", "coregistration", "maps", "connectivity", "methods"),
    ]
    assert "sub-02_ses-3_task-rest failed The file is cut short." in page.text
    assert page.text.index(f"Warnings for ses-2 task-rest {HOSTILE}") < page.text.index("Epochs")
    assert "Head movement over time, at most 7.0 mm" in page.values("img", "alt")


def test_a_moved_folder_gives_the_same_bytes(drawn, tmp_path):
    shutil.copytree(drawn / "sub-02", tmp_path / "sub-02")
    shutil.copy(drawn / "dataset_description.json", tmp_path)
    page = write_participant_report(tmp_path, "sub-02")
    assert page.read_bytes() == (drawn / "sub-02.html").read_bytes()


def test_a_participant_whose_every_recording_failed(tmp_path):
    failure = {"Error": "All samples are zero.", "Warnings": ["No empty room."]}
    folders.write_json(folders.json_path(tmp_path, "sub-x_task-rest", "failure"), failure)
    page = Parsed(write_participant_report(tmp_path, "x"))
    assert page.sections == ["failures"]
    assert "All samples are zero." in page.text
    assert "No empty room." in page.text


def test_an_unfinished_recording_is_named_and_not_drawn(tmp_path):
    folders.small_cohort(tmp_path, 1)
    folders.json_path(tmp_path, "sub-01_ses-2_task-rest", "qc").unlink()
    page = Parsed(write_participant_report(tmp_path, "01"))
    assert "sub-01_ses-2_task-rest is unfinished" in page.text
    assert {alt.split(" of ")[1][:5] for alt in page.values("img", "alt")} == {"ses-1"}


def test_another_tools_bare_tables(tmp_path):
    folders.small_cohort(tmp_path, 1)
    for path in tmp_path.rglob("*.json"):
        path.unlink()
    page = Parsed(write_participant_report(tmp_path, "01"))
    assert page.sections == ["overview", "maps", "connectivity"]


def test_another_participants_damaged_file_does_not_stop_the_page(tmp_path, caplog):
    folders.small_cohort(tmp_path, 2)
    folders.json_path(tmp_path, "sub-02_ses-1_task-rest", "qc").write_text("{")
    assert write_participant_report(tmp_path, "01").is_file()
    assert "sub-02_ses-1_task-rest_qc.json" in caplog.text


def test_nothing_to_draw(tmp_path):
    with pytest.raises(MegrelError, match="sub-07 holds no results") as caught:
        write_participant_report(tmp_path, "07")
    assert caught.value.exit_code == 66


def test_dipole_power_is_a_geometric_mean_in_nanoampere_metres(tmp_path):
    folders.small_cohort(tmp_path, 1)
    rows = ["node\tband\tmeasure\tvalue"]
    for node, alpha in (("insula-lh", "2e-17"), ("insula-rh", "8e-15"), ("cuneus-lh", "n/a")):
        rows += [f"{node}\talpha\tdipole_power\t{alpha}", f"{node}\ttheta\tdipole_power\tn/a"]
    table = tmp_path / "sub-01/ses-1/meg/sub-01_ses-1_task-rest_atlas-DK_power.tsv"
    table.write_text("\n".join(rows) + "\n", encoding="utf-8")
    page = Parsed(write_participant_report(tmp_path, "01"))
    assert "Recording theta alpha ses-1 n/a 400" in page.text
