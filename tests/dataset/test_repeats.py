from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.dataset.repeats import Entities, assign_repeats


def design(attribute, *people, **fixed):
    """Each person's labels, separated by spaces; a hyphen stands for none."""
    return [
        Entities(str(person), **{"task": "rest", **fixed, attribute: label.strip("-")})
        for person, labels in enumerate(people)
        for label in labels.split()
    ]


def numbers(recordings, kind="auto", days=()):
    times = {each: datetime(2020, 1, day) for each, day in zip(recordings, days, strict=False)}
    repeats = assign_repeats(recordings, kind, times.get)
    return [repeats[each].number for each in recordings]


def kinds(recordings, kind="auto"):
    return {(each.kind, each.condition) for each in assign_repeats(recordings, kind).values()}


@pytest.mark.parametrize(
    ("attribute", "people", "expected"),
    [
        ("session", ["1 2 10", "2 10", "10"], [1, 2, 3, 2, 3, 3]),
        ("session", ["20200105 20200301", "20200207 20200209"], [1, 2, 1, 2]),
        ("run", ["1 5", "6 10"], [1, 2, 1, 2]),
        ("run", ["1 2", "01 02", "02"], [1, 2, 1, 2, 2]),
        ("task", ["rest01 rest02", "rest01 rest02", "rest02"], [1, 2, 1, 2, 2]),
        ("task", ["rest rest2", "rest rest2"], [1, 2, 1, 2]),
    ],
)
def test_labels_are_repeats_only_if_somebody_has_them_all(attribute, people, expected):
    recordings = design(attribute, *people)
    assert numbers(recordings) == expected
    assert kinds(recordings) == {(attribute, "task-rest")}


@pytest.mark.parametrize(
    ("attribute", "people", "expected"),
    [
        ("run", ["- 1 2", "1 2", "-", "- 2"], [3, 1, 2, 1, 2, 1, 1, 2]),
        ("run", ["- 2", "- 2"], [1, 2, 1, 2]),
        ("session", ["- a b", "a b", "a b"], [3, 1, 2, 1, 2, 1, 2]),
        ("task", ["rest rest1 rest2", "rest1 rest2"], [3, 1, 2, 1, 2]),
        ("task", ["rest rest2", "rest rest2", "rest2"], [1, 2, 1, 2, 2]),
    ],
)
def test_a_recording_without_a_label_opens_no_gap(attribute, people, expected):
    assert numbers(design(attribute, *people)) == expected


def test_times_come_before_names():
    named = design("session", "post pre", "post pre", "post")
    assert numbers(named, days=[9, 1]) == [2, 1, 2, 1, 2]
    assert numbers(design("session", "a b", "c d"), days=[9, 1, 5]) == [2, 1, 1, 2]


def test_one_participant_out_of_order_does_not_swap_the_labels():
    recordings = design("session", "1 2", "1 2", "1 2")
    assert numbers(recordings, days=[2, 1, 1, 2, 1, 2]) == [1, 2] * 3


def test_runs_inside_a_repeated_session_share_its_number():
    recordings = design("session", "1 2", "1 2", run="1") + design("session", "1", run="2")
    assert numbers(recordings) == [1, 2, 1, 2, 1]


def test_one_participant_with_two_sessions_does_not_make_sessions_the_repeat():
    recordings = design("run", "1 2", "1 2", session="1") + design("run", "1", session="2")
    assert kinds(recordings) == {("run", "task-rest")}


def test_tasks_and_acquisitions_are_conditions_unless_they_repeat():
    medication, eyes = design("acq", "Off On", "Off On"), design("task", "restEC restEO")
    assert numbers(medication) == [1] * 4
    assert {name for _, name in kinds(medication)} == {"task-rest_acq-Off", "task-rest_acq-On"}
    assert numbers(medication, "acq") == [1, 2, 1, 2]
    assert kinds(medication, "acq") == {("acq", "task-rest")}
    assert numbers(eyes) == [1, 1]
    assert numbers(eyes, "task") == [1, 2]
    assert kinds(eyes, "task") == {("task", "task-rest")}


@given(
    st.lists(
        st.builds(
            Entities,
            *map(st.sampled_from, ("abc", ["", "1", "2"], ["rest", "rest2"], ["", "x"], "123")),
        ),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from(["auto", "session", "run", "task", "acq"]),
)
def test_neither_order_nor_selection_changes_a_repeat(recordings, kind):
    everyone = assign_repeats(recordings, kind)
    assert everyone.keys() == set(recordings)
    assert assign_repeats(reversed(recordings), kind, participants=["a"]) == {
        each: repeat for each, repeat in everyone.items() if each.participant == "a"
    }
