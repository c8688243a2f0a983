"""Repeats, filters, refusals, and what a run does to earlier results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from megrel_bids.dataset.selection import Selection
from megrel_bids.errors import MegrelError
from megrel_bids.reliability.maths.intraclass import icc
from tests.reliability.by_hand import (
    PLV,
    edit_json,
    run,
    table,
    write_cohort,
    write_json,
    write_matrix,
)
from tests.reliability.fake_results import write_results
from tests.reliability.maths.test_intraclass import cohort

TINY = {"regions": 3, "sensors": 0, "metrics": ["plv"], "bands": ["alpha"], "lengths": ()}


def assert_iccs(folder, values, form="1,1", condition="task-rest"):
    assert_allclose(table(folder, f"{PLV}_icc", condition)["icc"], icc(values, form).icc, atol=1e-7)


def refusal(folder, code, words, *arguments, **options):
    with pytest.raises(MegrelError, match=words) as caught:
        run(folder, *arguments, **options)
    assert caught.value.exit_code == code


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("pattern", "repeats", "kind"),
    [
        ("sub-{}_ses-{}_task-rest", "auto", "session"),
        ("sub-{}_task-rest_run-{}", "auto", "run"),
        ("sub-{}_task-rest0{}", "auto", "task"),
        ("sub-{}_task-rest_acq-take{}", "acq", "acq"),
    ],
)
@pytest.mark.parametrize("form", ["1,1", "3,1"])
def test_every_kind_of_repeat_with_gaps(tmp_path, pattern, repeats, kind, form):
    values = cohort(0.6, (6, 3, 6))
    values[0, 0] = values[1, 1:] = np.nan
    write_cohort(tmp_path, values, pattern)
    (condition,) = run(tmp_path, repeats=repeats, icc_form=form)["Conditions"]
    assert_iccs(tmp_path, values, form)
    assert condition["RepeatKind"] == kind
    assert "fewer than 10" in condition["Warnings"][0]
    unused = table(tmp_path, "recordings").query("not used")
    assert unused["participant"].tolist() == (["2"] if form == "1,1" else ["1", "1", "2"])


def test_the_log_names_only_the_analyses_that_had_work(tmp_path, caplog):
    write_cohort(tmp_path, cohort(0.6, (6, 2, 6)), "sub-{}_ses-{}_task-rest")
    with caplog.at_level("INFO", "megrel"):
        run(tmp_path, analyses=["states", "icc", "maps", "kendall"])
    done = [message for message in caplog.messages if message.endswith(" done")]
    assert done == ["task-rest: icc done", "task-rest: kendall done"]


def test_runs_inside_a_session_are_averaged(tmp_path):
    first, second = cohort(0.5, (2, 4, 2, 6))
    second[0, 0], second[1, 1, 2] = np.nan, np.nan
    write_cohort(tmp_path, first, "sub-{}_ses-{}_task-rest_run-1")
    write_cohort(tmp_path, second, "sub-{}_ses-{}_task-rest_run-2")
    run(tmp_path)
    assert_iccs(tmp_path, np.nanmean([first, second], axis=0))


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (lambda who, visit: (2 * visit + 1, "session"), [1, 3]),
        (lambda who, visit: (1, "session"), [1, 2]),
        (lambda who, visit: (visit + 1 + (who == 0), "session"), [1, 2]),
        (lambda who, visit: (1, "run" if who else "session"), [1, 2]),
        (lambda who, visit: (1, "run"), [1, 2]),
        (lambda who, visit: (2 * visit + 1 if who else None, "session"), [1, 2]),
        (lambda who, visit: ("one", ["session"]), [1, 2]),
    ],
    ids=["sound", "a job per visit", "shifted", "mixed kinds", "saw one visit", "absent", "junk"],
)
def test_stored_repeats_count_only_if_they_fit_together(tmp_path, stored, expected):
    values = cohort(0.5, (3, 2, 6))
    for who, visit in write_cohort(tmp_path, values):
        number, kind = stored(who, visit)
        stem = f"sub-{who + 1}_ses-{visit + 1}_task-rest"
        write_json(tmp_path, stem, "qc", Repeat=number, RepeatKind=kind)
    run(tmp_path, icc_form="3,1")
    assert table(tmp_path, "recordings")["repeat"].tolist() == expected * 3
    assert_iccs(tmp_path, values, "3,1")


def test_runs_do_not_stand_in_for_sessions_that_are_yet_to_come(tmp_path):
    values = cohort(0.5, (3, 2, 6))
    for who, index in write_cohort(tmp_path, values, "sub-{}_ses-1_task-rest_run-{}"):
        stem = f"sub-{who + 1}_ses-1_task-rest_run-{index + 1}"
        write_json(tmp_path, stem, "qc", Repeat=1, RepeatKind="session")
    refusal(tmp_path, 65, "Too few repeats")
    run(tmp_path, repeats="run")
    assert_iccs(tmp_path, values)


def test_dated_sessions_go_by_their_time(tmp_path):
    values = cohort(0.5, (3, 2, 6))
    for who, visit in np.ndindex(3, 2):
        stem = f"sub-{who}_ses-{'ba'[visit] if who else 'ab'[visit]}{who}_task-rest"
        write_matrix(tmp_path, stem, values[who, visit])
        time = f"2020-0{visit + 1}-01T10:00:00{'Z' * visit}"
        write_json(tmp_path, stem, "qc", AcquisitionTime=time)
    run(tmp_path, icc_form="3,1")
    assert_iccs(tmp_path, values, "3,1")


def test_label_filters(tmp_path):
    values = cohort(0.5, (5, 3, 6))
    write_cohort(tmp_path, values)
    write_cohort(tmp_path, values, "sub-{}_ses-{}_task-eyesopen")
    record = run(tmp_path, Selection(["sub-2", "3", "5"], ["ses-2", "3"], ["rest"]))
    assert [condition["Name"] for condition in record["Conditions"]] == ["task-rest"]
    assert_iccs(tmp_path, values[[1, 2, 4], 1:])
    assert table(tmp_path, "recordings").query("used")["repeat"].tolist() == [2, 3] * 3
    refusal(tmp_path, 18, "Present: 1, 2, 3, 4 and 5", Selection(["9"]))


def test_a_condition_without_repeats_does_not_stop_the_others(tmp_path):
    values = cohort(0.5, (3, 2, 6))
    write_cohort(tmp_path, values)
    write_cohort(tmp_path, values[:2], "sub-{}_ses-{}_task-rest_acq-off")
    write_json(tmp_path, "sub-1_ses-1_task-sleep", "failure", Error="empty file")
    conditions = {each["Name"]: each for each in run(tmp_path, analyses=None)["Conditions"]}
    assert_iccs(tmp_path, values)
    assert "No reliability" in conditions["task-rest_acq-off"]["Warnings"][0]
    assert not table(tmp_path, "recordings", "task-rest_acq-off")["used"].any()
    assert table(tmp_path, "recordings", "task-sleep")["status"].tolist() == ["failed"]


def test_analyses_that_need_no_repeats_run_on_single_visits(tmp_path):
    write_results(tmp_path, 3, 1, **TINY | {"sensors": 3})
    refusal(tmp_path, 65, "task-rest has 0", analyses=None)
    assert not (tmp_path / "group").exists()
    run(tmp_path, analyses=["sensorsource"])
    found = table(tmp_path, "sensorsource")
    assert set(found["n"]) == {3}
    assert found["p"].min() == pytest.approx(1 / 3)
    assert table(tmp_path, "recordings")["used"].all()


def test_failed_and_unfinished_recordings_are_listed_and_not_used(tmp_path):
    write_results(tmp_path, 5, **TINY)
    for path in [*tmp_path.rglob("sub-01_ses-1*"), *tmp_path.rglob("sub-02_ses-2*qc.json")]:
        path.unlink()
    failure = {"Error": "Only 3 clean epochs.\nSee the page.", "Repeat": 1, "RepeatKind": "session"}
    write_json(tmp_path, "sub-01_ses-1_task-rest", "failure", **failure)
    record = run(tmp_path)
    rows = table(tmp_path, "recordings")
    assert rows["status"][:4].tolist() == ["failed", "finished", "finished", "unfinished"]
    assert rows["used"].tolist() == [False] * 4 + [True] * 6
    assert "Only 3 clean epochs" in rows["reason"][0]
    assert rows.loc[4, ["bad_channels", "rank", "anatomy"]].tolist() == [2, 70, "template"]
    assert set(table(tmp_path, "summary")["n"]) == {3}
    assert "2 of 10 recordings failed" in record["Conditions"][0]["Warnings"][0]


def test_no_results(tmp_path):
    refusal(tmp_path / "absent", 66, "participant level first")
    write_json(tmp_path, "sub-1_task-rest", "failure", Error="empty file")
    refusal(tmp_path, 66, "1 failed")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: edit_json(path.with_suffix(".json"), SettingsHash="other"), "settings"),
        (lambda path: edit_json(path.with_suffix(".json"), MegrelFormat=2), "newer megrel"),
        (lambda path: path.with_suffix(".json").write_text("{"), "not valid JSON"),
        (lambda path: path.write_text(path.read_text()[:-30]), "relmat.tsv"),
    ],
)
def test_a_refused_run_leaves_everything_as_it_was(tmp_path, spoil, words):
    write_results(tmp_path, 4, **TINY)
    run(tmp_path)
    spoil(next(tmp_path.rglob("sub-04_ses-2*floor_relmat.tsv")))
    before = snapshot(tmp_path)
    refusal(tmp_path, 65, words)
    assert snapshot(tmp_path) == before
    assert not list(tmp_path.glob(".*"))


def test_other_settings_may_be_filtered_out(tmp_path):
    write_results(tmp_path, 4, **TINY)
    edit_json(next(tmp_path.rglob("sub-04_ses-2*qc.json")), SettingsHash="other")
    assert run(tmp_path, Selection(["01", "02", "03"]))["Conditions"][0]["Participants"] == 3


@pytest.mark.parametrize("has_record", [True, False])
def test_stale_results_go_and_the_users_files_stay(tmp_path, has_record):
    write_cohort(tmp_path, cohort(0.5, (3, 2, 6)))
    run(tmp_path, analyses=["icc", "kendall"])
    own = {"notes.txt", "task-rest_mine.tsv"}
    for name in own:
        (tmp_path / "group" / name).write_text("mine")
    if not has_record:
        (tmp_path / "group" / "group.json").unlink()
    files = run(tmp_path)["Files"]
    assert not any("kendall" in name for name in files)
    assert {path.name for path in (tmp_path / "group").iterdir()} == {*files, *own, "group.json"}


@pytest.mark.parametrize(("seconds", "warned"), [(200, False), (60, True)])
def test_very_unequal_lengths_are_a_warning(tmp_path, seconds, warned):
    write_results(tmp_path, 4, **TINY)
    for index, path in enumerate(tmp_path.rglob("*qc.json")):
        edit_json(path, AnalysedSeconds=240 if index else seconds)
    warnings = run(tmp_path, analyses=["icc"])["Conditions"][0]["Warnings"]
    assert any(f"from {seconds} to 240 s" in text for text in warnings) == warned
