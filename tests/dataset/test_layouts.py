"""The six public trees, against what their own sidecars and tables of scans say."""

import csv
import io
import json
from datetime import datetime

import pytest

from megrel_bids.dataset.anatomy import AnatomyFinder
from megrel_bids.dataset.plan import plan_table
from megrel_bids.dataset.selection import Selection, select
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.dataset_settings import DatasetSettings
from tests.dataset.trees import recordings


def plan(root, **selection):
    people = select(root, Selection(**selection), DatasetSettings(), Notes())
    finder = AnatomyFinder(root, "auto", "", {})
    kinds = {p.label: finder.find(p.label, Notes()).kind for p in people}
    return list(csv.DictReader(io.StringIO(plan_table(people, kinds)), delimiter="\t"))


def scans(root):
    return {
        (path.parent / row["filename"]).relative_to(root).as_posix(): row.get("acq_time")
        for path in root.rglob("*_scans.tsv")
        for row in csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter="\t")
    }


@pytest.mark.parametrize(
    ("name", "repeats", "anatomy"),
    [
        ("ds004107", "12112", "t1w"),
        ("ds004998", "1121212", "template"),
        ("ds004012", "11212", "template"),
        ("ds000247", "111", "t1w"),
        ("ds006502", "11222333111112222333", "t1w"),
    ],
)
def test_recordings_are_those_of_the_scans_tables(real_data, name, repeats, anatomy):
    root = real_data / "layouts" / name
    rows = plan(root)
    listed = [
        path for path in scans(root) if "task-rest" in path.lower() and "split-02" not in path
    ]
    assert [row["recording"] for row in rows] == sorted(listed)
    assert "".join(row["repeat"] for row in rows) == repeats
    assert {row["anatomy"] for row in rows} == {anatomy}


def test_unlinked_empty_rooms_are_the_nearest_in_time(real_data):
    root = real_data / "layouts" / "ds004107"
    times = {path: datetime.fromisoformat(time) for path, time in scans(root).items()}
    for row in plan(root):
        gaps = {
            path: abs(times[path] - times[row["recording"]]) for path in times if "noise" in path
        }
        assert row["empty_room"] == min(gaps, key=gaps.get)
    assert recordings(root)[0].empty_room.gap_hours == pytest.approx(649.6 / 3600, abs=1e-4)


@pytest.mark.parametrize(("name", "tasks"), [("ds000247", []), ("ds000117", ["facerecognition"])])
def test_associated_empty_rooms(real_data, name, tasks):
    root = real_data / "layouts" / name
    rows = plan(root, tasks=tasks)
    assert len(rows) == (18 if tasks else 3)
    for row in rows:
        (sidecar,) = (root / f"sub-{row['participant']}").rglob("*_meg.json")
        assert row["empty_room"] == json.loads(sidecar.read_bytes())["AssociatedEmptyRoom"]
        assert (int(row["repeat"]), row["anatomy"]) == (int(row["run"]), "t1w")


def test_another_participants_noise_is_not_borrowed(real_data):
    root = real_data / "layouts" / "ds004998"
    assert {row["empty_room"] for row in plan(root)} == {"n/a"}
    (held, _) = recordings(root, participants=["0cGdk9"], tasks=["HoldL"])
    assert held.empty_room.rule == "same session"
    assert {each.condition for each in recordings(root)} == {
        "task-Rest_acq-MedOff",
        "task-Rest_acq-MedOn",
    }


def test_no_rest_task_lists_the_tasks(real_data):
    with pytest.raises(MegrelError, match="facerecognition") as raised:
        plan(real_data / "layouts" / "ds000117")
    assert raised.value.exit_code == ExitCode.NOTHING_SELECTED
