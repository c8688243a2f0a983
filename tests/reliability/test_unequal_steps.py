"""A step that differs between a participant's repeats is named."""

from megrel_bids.reports.group_page import write_group_report
from megrel_bids.reports.participant_page import write_participant_report
from tests.reliability.by_hand import run, write_cohort, write_json
from tests.reliability.maths.test_intraclass import cohort
from tests.reports.folders import HOSTILE, Parsed

STEPS = {"Noise suppression": "tSSS", "Heartbeat": "removed"}
USUAL = {"Anatomy": "template", "EmptyRoom": "a_meg.fif", "Steps": STEPS}


def differences(folder, changes):
    """`changes` holds, by (participant, visit) counted from 0, what differs from `USUAL`."""
    for cell, path in write_cohort(folder, cohort(0.6, (4, 2, 6))).items():
        qc = USUAL | {"EmptyRoom": f"{cell}_meg.fif"} | changes.get(cell, {})
        write_json(folder, path.name.partition("_atlas")[0], "qc", **qc)
    record = run(folder, analyses=("icc", "headline"))
    return [text for text in record["Conditions"][0]["Warnings"] if "differs between" in text]


def test_people_may_differ_from_each_other_and_steps_may_be_unknown(tmp_path):
    other = {"Anatomy": "t1w", "EmptyRoom": None, "Steps": {"Noise suppression": "SSS"}}
    assert differences(tmp_path, {(0, 0): other, (0, 1): other, (1, 0): {"Steps": None}}) == []


def test_each_step_that_differs_is_in_the_log_and_on_the_pages(tmp_path, caplog):
    missed = {"Steps": STEPS | {"Heartbeat": "none found"}}
    projected = {"Steps": STEPS | {"Applied projectors": HOSTILE}, "EmptyRoom": None}
    changes = {(0, 1): missed, (2, 0): missed, (1, 0): projected, (3, 1): {"Anatomy": "none"}}
    found = {text.split("”")[0][1:]: text for text in differences(tmp_path, changes)}
    assert found.keys() == {"Heartbeat", "Applied projectors", "Empty room", "Anatomy"}
    assert "2 of 4 participants" in found["Heartbeat"]
    assert found["Heartbeat"].endswith("sub-1 (ses-1: removed; ses-2: none found); also sub-3.")
    assert found["Empty room"].endswith("sub-2 (ses-1: none; ses-2: used).")
    page = Parsed(write_group_report(tmp_path)).text
    assert all(text in page and text in caplog.text for text in found.values())
    own = Parsed(write_participant_report(tmp_path, "2")).text
    assert f"Heartbeat removed removed Applied projectors (differs) {HOSTILE} not stated" in own
