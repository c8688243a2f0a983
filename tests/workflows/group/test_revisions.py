"""Results of two revisions of the methods never meet in one ICC."""

import json
import shlex

import pytest

import megrel_bids as megrel
from megrel_bids.cli.main import main
from megrel_bids.errors import MegrelError
from megrel_bids.version import CORRECTIONS, METHODS_REVISION
from tests.dataset.trees import put_empty
from tests.end_to_end.command import tables
from tests.reliability.by_hand import edit_json
from tests.reports import folders
from tests.reports.folders import Parsed

CORRECTED = [text for texts in CORRECTIONS.values() for text in texts]
QUICK = {"set": {"reliability.analyses": ["icc", "headline"], "reliability.bootstraps": 100}}


def unstamp(folder, pattern="*"):
    """Make results look as the first release wrote them."""
    for path in folder.rglob(f"{pattern}.json"):
        content = json.loads(path.read_text(encoding="utf-8"))
        content.pop("MethodsRevision", None)
        path.write_text(json.dumps(content), encoding="utf-8")


@pytest.fixture
def output(tmp_path):
    (tmp_path / "bids").mkdir()
    folders.small_cohort(tmp_path / "out", 3)
    return tmp_path / "out"


def run(output, level="group", **options):
    megrel.run(output.with_name("bids"), output, level, **QUICK | options)


def refusal(output, *words, **options):
    with pytest.raises(MegrelError) as caught:
        run(output, *words, **options)
    return caught.value.exit_code, str(caught.value)


def last_log(output):
    path = max(output.glob("logs/*.log"), key=lambda path: path.stat().st_mtime_ns)
    return path.read_text(encoding="utf-8")


def test_an_earlier_folder_opens_whole_and_says_what_was_corrected(output):
    run(output)
    assert "revision" not in Parsed(output / "group.html").text
    current = tables(output)
    unstamp(output)
    for options, page in (
        ({"reports_only": True}, "group.html"),
        ({"reports_only": True, "level": "participant", "participant_label": "01"}, "sub-01.html"),
        ({}, "group.html"),
    ):
        run(output, **options)
        shown = Parsed(output / page).text.partition("Fallbacks and warnings")[0]
        assert [shown.count(text) for text in CORRECTED] == [1] * len(CORRECTED)
        assert all(text in last_log(output) for text in CORRECTED)
        assert CORRECTED[0] in (output / "logs" / "CITATION.md").read_text(encoding="utf-8")
    assert tables(output) == current
    stamps = {
        json.loads(path.read_bytes())["MethodsRevision"] for path in output.glob("group/*.json")
    }
    assert stamps == {1}


@pytest.mark.parametrize("old", ["sub-02_ses-1_*", "sub-02_ses-1_*_power"])
def test_a_mixture_is_refused_and_the_earlier_group_results_stay(output, old):
    run(output)
    before = tables(output)
    unstamp(output, old)
    code, message = refusal(output)
    assert (code, tables(output)) == (65, before)
    assert "1 of 6 recordings (sub-02_ses-1_task-rest)" in message
    assert "cannot be made again" in message


def test_an_outdated_recording_that_is_not_used_is_only_named(tmp_path):
    (tmp_path / "bids").mkdir()
    folders.small_cohort(tmp_path / "out", 4)
    unstamp(tmp_path / "out", "sub-04*")
    run(tmp_path / "out", participant_label=["01", "02", "03"])
    assert "sub-04_ses-1_task-rest and sub-04_ses-2_task-rest" in last_log(tmp_path / "out")


def test_a_group_page_that_is_older_than_the_results_says_so(output):
    run(output)
    unstamp(output / "group")
    run(output, reports_only=True)
    assert "Run the group level again" in Parsed(output / "group.html").text


def test_a_later_revision_is_neither_analysed_nor_replaced(output):
    put_empty(output.with_name("bids"), "sub-01_ses-1_task-rest")
    run(output)
    for path in output.rglob("*.json"):
        edit_json(path, MethodsRevision=METHODS_REVISION + 1)
    for level, expected in (("group", 65), ("participant", 73)):
        code, message = refusal(output, level)
        assert (code, "Upgrade" in message) == (expected, True)
    run(output, reports_only=True)
    assert f"of revision {METHODS_REVISION + 1}" in Parsed(output / "group.html").text


@pytest.mark.parametrize("value", ["2", 0, 1.5, True, [2]])
def test_what_is_no_revision_is_refused_by_file(output, value):
    path = next(output.rglob("*_qc.json"))
    edit_json(path, MethodsRevision=value)
    code, message = refusal(output)
    assert (code, path.name in message) == (65, True)


def test_another_tools_tables_have_no_revision(output):
    for path in output.rglob("*.json"):
        path.unlink()
    run(output)
    assert json.loads((output / "group/group.json").read_bytes())["MethodsRevision"] is None
    unstamp(output)
    run(output, reports_only=True)
    assert "revision" not in Parsed(output / "group.html").text + last_log(output)


@pytest.mark.parametrize(
    "others",
    [
        [],
        ["sub-04_ses-1_task-rest", "sub-01_ses-3_task-rest", "sub-01_ses-1_task-restEO"],
        ["sub-01_ses-1_task-rest_acq-b", "sub-02_ses-2_task-rest_run-2"],
    ],
)
def test_the_command_selects_the_outdated_people_and_nothing_new(output, others, capsys):
    stems = [f"sub-0{who}_ses-{visit}_task-rest" for who in (1, 2, 3) for visit in (1, 2)]
    bids = output.with_name("bids")
    files = [path.relative_to(bids).as_posix() for path in put_empty(bids, *stems, *others)]
    unstamp(output, "sub-0[12]_ses-1*")
    words = shlex.split(refusal(output)[1].splitlines()[-1])
    assert main([*words[1:], "--dry-run"]) == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert [row.split("\t")[5] for row in rows] == files[:4]
