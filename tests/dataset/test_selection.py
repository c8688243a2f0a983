import pickle
from pathlib import Path

import pytest

from megrel_bids.dataset.covariates import participant_columns, session_columns
from megrel_bids.dataset.files import BidsFile, Tree
from megrel_bids.dataset.index import is_rest
from megrel_bids.dataset.selection import Selection, select
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.dataset_settings import DatasetSettings
from tests.dataset.trees import put, put_empty, put_timed, recordings, state

REST = "sub-01_ses-1_task-rest"


@pytest.fixture
def cohort(tmp_path):
    for who in ("01", "02"):
        put_empty(
            tmp_path,
            f"sub-{who}_ses-1_task-rest_run-01",
            f"sub-{who}_ses-2_task-rest_acq-x_run-02",
            f"sub-{who}_ses-2_task-rest",
            f"sub-{who}_ses-2_task-faces",
        )
    return tmp_path


def test_which_labels_speak_of_rest():
    rest = "rest Rest Restin restEC rest01 restingstate preRest ECrest eyesclosed EyesOpen EO ec2"
    other = "interest forest prestim restart nonrest video ECG rec noise restnoise VIDEO"
    assert [task for task in f"{rest} {other}".split() if is_rest(task)] == rest.split()


def test_only_recordings_are_found(tmp_path):
    put(tmp_path, "sub-01/meg/sub-01_task-rest_run-1_meg.ds/x.meg4")
    put(tmp_path, "sub-01/meg/sub-01_task-rest_run-2_meg/config")
    for name in (
        "sub-01_task-rest_run-3_meg.con",
        "sub-01_task-rest_run-4_split-01_meg.fif",
        "sub-01_task-rest_run-4_split-02_meg.fif",
        "sub-01_task-rest_run-4_proc-sss_meg.fif",
        "sub-01_task-rest_run-5_meg.json",
        "sub-01_task-rest_run-5_meg.mrk",
        "sub-01_task-rest_markers.sqd",
        "sub-01_acq-crosstalk_meg.fif",
        "sub-01_acq-calibration_meg.dat",
        "sub-01/meg/._sub-01_task-rest_run-6_meg.fif",
        "sub-01/meg/.DS_Store",
        "sub-01_ses-mri_T1w.nii",
        "sub-emptyroom_task-rest_meg.fif",
        "derivatives/x/sub-02/meg/sub-02_task-rest_meg.fif",
        "./sub-01.html",
    ):
        put(tmp_path, name)
    notes = Notes()
    found = recordings(tmp_path, notes)
    assert [(each.participant, each.repeat) for each in found] == [("01", n) for n in (1, 2, 3, 4)]
    assert found[3].path.name == "sub-01_task-rest_run-4_split-01_meg.fif"
    assert "proc-sss" in found[3].warnings[0]
    assert notes.warnings == []
    assert pickle.loads(pickle.dumps(found)) == found


def test_a_misnamed_recording_is_reported(cohort):
    put(cohort, "sub-01/ses-1/meg/sub-02_ses-1_task-rest_run-9_meg.fif")
    put(cohort, "sub-01/ses-1/meg/sub-01_ses-1_task-rest_eyes_meg.fif")
    notes = Notes()
    assert len(recordings(cohort, notes)) == 6
    assert ["left out" in warning for warning in notes.warnings] == [True, True]


def test_filters_do_not_change_a_repeat(cohort):
    labels = put(cohort, "./labels.txt", "sub-02\r\n")
    selection = Selection([str(labels)], ["ses-2"], ["task-rest"])
    (participant,) = select(cohort, selection, DatasetSettings(), Notes())
    assert set(participant.recordings) < set(participant.all_recordings)
    assert list(participant.all_recordings) == recordings(cohort)[3:]
    assert {each.condition: each.repeat for each in participant.recordings} == {
        "task-rest": 2,
        "task-rest_acq-x": 1,
    }


@pytest.mark.parametrize(
    ("selection", "code", "cause"),
    [
        ({"participants": ["01", "1"]}, 18, "participant 1. Present: 01 and 02"),
        ({"sessions": ["3"]}, 18, "Present: 1 and 2"),
        ({"tasks": ["Rest"]}, 18, "Present: faces and rest"),
        ({"tasks": ["faces"], "sessions": ["1"]}, 18, "select no recording"),
        ({"participants": ["absent.txt"]}, 66, "absent.txt does not exist"),
        ({"participants": [""]}, 64, "empty"),
        ({"filter_file": Path("absent.json")}, 66, "absent.json"),
    ],
)
def test_wrong_selections(cohort, selection, code, cause):
    with pytest.raises(MegrelError, match=cause) as raised:
        recordings(cohort, **selection)
    assert raised.value.exit_code == code


def test_not_a_dataset(cohort):
    for root, code in ((cohort / "sub-01", ExitCode.NOT_BIDS), (cohort / "x", 66)):
        with pytest.raises(MegrelError) as raised:
            recordings(root)
        assert raised.value.exit_code == code


def test_queries_select_what_pybids_selects(cohort):
    from bids import BIDSLayout
    from bids.layout import Query

    put(cohort, "sub-02/sub-02_task-rest_meg.json", {"DewarPosition": "supine"})
    layout = BIDSLayout(cohort, validate=False)
    for query in (
        {"acquisition": None},
        {"acquisition": "*"},
        {"run": 1},
        {"run": ["02", None], "subject": "01"},
        {"session": ["1", "3"], "datatype": "meg", "suffix": "meg"},
        {"task": "faces"},
        {"task": "^fa", "regex_search": True},
        {"DewarPosition": "supine"},
    ):
        theirs = {key: Query.ANY if value == "*" else value for key, value in query.items()}
        expected = layout.get(**{"task": "rest", **theirs}, extension=".fif", return_type="file")
        found = recordings(cohort, filter_file=put(cohort, "./query.json", {"meg": query}))
        assert {str(each.path) for each in found} == set(expected), query


def test_numbers_in_a_query_stand_for_padded_labels(cohort):
    query = put(cohort, "./q", {"meg": {"subject": 2, "run": 1.0, "task": " rest "}})
    (found,) = recordings(cohort, filter_file=query)
    assert found.stem == "sub-02_ses-1_task-rest_run-01"


@pytest.mark.parametrize(
    ("query", "runs"),
    [
        ({"suffix": "meg", "datatype": "meg", "ses": "ses-01"}, "1 2 3 10"),
        ({"extension": ["ds", None]}, "1 2"),
        ({"split": "*"}, "3"),
        ({"split": "<Query.NONE: 1>", "run": [1, 3]}, "1"),
        ({"run": 1, "task": "^R", "regex_search": True}, "1"),
        # The fourth has a broken sidecar, and is kept so that it fails by name.
        ({"PowerLineFrequency": 50}, "1 3 10"),
        ({"PowerLineFrequency": 60.0, "run": [1, 2]}, "2"),
    ],
)
def test_queries_reach_what_a_layout_cannot_index(tmp_path, query, runs):
    stem = "sub-01_ses-01_task-rest_run"
    put(tmp_path, f"sub-01/ses-01/meg/{stem}-1_meg.ds/x.meg4")
    put(tmp_path, f"sub-01/ses-01/meg/{stem}-2_meg/config")
    put_empty(tmp_path, f"{stem}-3_split-01", f"{stem}-10")
    put(tmp_path, "./task-rest_meg.json").write_text('{"PowerLineFrequency": 50.0}', "utf-16")
    put(tmp_path, f"{stem}-2_meg.json", {"PowerLineFrequency": 60})
    put(tmp_path, f"{stem}-10_meg.json", "{")
    filter_file, before = put(tmp_path, "./q", {"meg": query}), state(tmp_path)
    assert [each.run for each in recordings(tmp_path, filter_file=filter_file)] == runs.split()
    assert state(tmp_path) == before


def test_sidecars_are_inherited_as_in_pybids(cohort):
    from bids import BIDSLayout

    put(cohort, "./task-rest_meg.json", {"Root": 1, "Level": "root"})
    put(cohort, "./task-faces_meg.json", {"Faces": 1})
    put(cohort, "sub-02/sub-02_task-rest_meg.json", {"Person": 2, "Level": "person"})
    put(cohort, "sub-02_ses-1_task-rest_run-1_meg.json", {"Level": "leaf"})
    layout, tree = BIDSLayout(cohort, validate=False), Tree(cohort)
    ours = {each.path: tree.sidecar(BidsFile.of(each.path)) for each in recordings(cohort)}
    assert ours == {path: layout.get_metadata(str(path)) for path in ours}
    assert {sidecar["Level"] for sidecar in ours.values()} == {"root", "person", "leaf"}


def test_a_query_can_choose_the_processed_version(tmp_path):
    _, processed = put_empty(tmp_path, REST, f"{REST}_proc-tsss")
    (found,) = recordings(tmp_path, filter_file=put(tmp_path, "./q", {"meg": {"proc": "tsss"}}))
    assert (found.path, found.stem, found.warnings) == (processed, REST, ())


@pytest.mark.parametrize(
    "content",
    [
        "{",
        {"session": "1"},
        {"meg": []},
        {"meg": {"sesion": "1"}},
        *({"meg": {"run": runs}} for runs in ([[1]], [])),
    ],
)
def test_a_wrong_filter_file_is_a_wrong_option(cohort, content):
    with pytest.raises(MegrelError, match=r"q\.json") as raised:
        recordings(cohort, filter_file=put(cohort, "./q.json", content))
    assert raised.value.exit_code == ExitCode.USAGE


def test_other_participants_files_are_neither_read_nor_a_problem(tmp_path, monkeypatch):
    for who in range(20):
        for session in "12":
            put_timed(tmp_path, f"sub-{who}_ses-{session}_task-rest", f"2020-01-0{session}")
    put(tmp_path, "sub-0_ses-1_scans.tsv", "broken")
    (tmp_path / "sub-1/sub-1_task-rest_meg.json").symlink_to("nowhere")
    opened, notes, read_bytes = set(), Notes(), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: opened.add(path.name) or read_bytes(path))
    assert [each.repeat for each in recordings(tmp_path, notes, participants=["17"])] == [1, 2]
    others = [name for name in opened if not name.startswith("sub-17")]
    assert len(others) <= 10 and all(name.endswith("_scans.tsv") for name in others)
    assert notes.warnings == []


@pytest.mark.parametrize("later", ["2020-03-01T09:00:00Z", "2020/03/01 9:00", "01.03.2020 09:00"])
def test_sessions_go_by_their_times(tmp_path, later):
    put_timed(tmp_path, "sub-01_ses-post_task-rest", later)
    put_empty(tmp_path, "sub-01_ses-pre_task-rest")
    put(tmp_path, "sub-01_sessions.tsv", "session_id\tacq_time\nses-pre\t2020-03-01T10:00+02:00")
    assert {each.session: each.repeat for each in recordings(tmp_path)} == {"pre": 1, "post": 2}


def test_an_ambiguous_date_is_not_guessed(tmp_path):
    put_timed(tmp_path, REST, "01/03/2020 09:00")
    (found,) = recordings(tmp_path)
    assert found.acq_time is None
    assert "'01/03/2020 09:00'" in found.passed_over[0]


def test_empty_room_rules_in_their_order(tmp_path):
    def room(stem, time, **sidecar):
        return put_timed(tmp_path, f"sub-emptyroom_ses-{stem}_task-noise", time, **sidecar)

    def chosen(**settings):
        found = recordings(tmp_path, settings=settings)[0].empty_room
        return found and (found.path, found.rule, found.gap_hours)

    put_timed(tmp_path, REST, "2020-01-10T23:00:00", Manufacturer="Elekta")
    old = room("a", "2020-01-01T23:00:00")
    assert chosen() is None
    assert "within 7 days" in recordings(tmp_path)[0].warnings[0]
    assert chosen(empty_room_gap_days=10) == (old, "nearest in time", 216)
    room("b", "2020-01-10T08:00:00")
    room("c", "2020-01-10T23:30:00", Manufacturer="CTF")
    near = room("d", "2020-01-11T01:00:00", Manufacturer="Neuromag/MEGIN")
    assert chosen() == (near, "nearest in time", 2)
    (own,) = put_empty(tmp_path, "sub-01_ses-1_task-noise_acq-supine_run-7")
    assert chosen() == (own, "same session", None)
    for reference in (f"bids::{old.relative_to(tmp_path)}", [f"\\stale\\{old.name}"]):
        put(tmp_path, f"{REST}_meg.json", {"AssociatedEmptyRoom": reference})
        assert chosen() == (old, "AssociatedEmptyRoom", 216)
    (person,) = put_empty(tmp_path, "sub-02_ses-1_task-rest")
    for reference in ("nothing.fif", 5, f"{REST}_meg.fif", person.name, f"bids:other:{old.name}"):
        put(tmp_path, f"{REST}_meg.json", {"AssociatedEmptyRoom": reference})
        assert chosen()[0] == own
        assert "AssociatedEmptyRoom" in recordings(tmp_path)[0].warnings[0]


def test_sessions_named_by_date_find_their_empty_room(tmp_path):
    stems = [f"sub-emptyroom_ses-2020010{day}_task-noise" for day in (1, 4)]
    *_, expected = put_empty(tmp_path, "sub-01_ses-20200103_task-rest", *stems)
    assert recordings(tmp_path)[0].empty_room.path == expected


def test_covariates(tmp_path):
    assert participant_columns(tmp_path) == {}
    put(tmp_path, "./participants.tsv", "participant_id;group\nsub-01;a\nsub-02;n/a\n")
    put(tmp_path, "sub-01_sessions.tsv", "session_id\tdose\nses-1\t5\nses-1\t6\n")
    assert participant_columns(tmp_path) == {"group": {"01": "a"}}
    with pytest.raises(MegrelError, match="two values of dose"):
        session_columns(tmp_path, "01")
