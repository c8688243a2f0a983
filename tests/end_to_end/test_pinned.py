"""No number of the participant level moves unless the revision of the methods is raised."""

import json

import pytest

from megrel_bids.version import METHODS_REVISION
from tests.end_to_end.pinned import PINS, measure, moved

PIN = "run `python -m tests.end_to_end.pinned`"


@pytest.mark.slow
def test_the_numbers_are_those_of_this_revision(tmp_path):
    if not PINS.exists():
        pytest.skip(f"no numbers are pinned: {PIN}")
    pinned, found = json.loads(PINS.read_text(encoding="utf-8")), measure(tmp_path)
    assert pinned["revision"] == METHODS_REVISION, f"The revision was raised: {PIN}."
    assert not moved(pinned["inputs"], found["inputs"]), (
        f"The simulator changed: {PIN}, in a commit that leaves the analysis alone."
    )
    assert not moved(pinned["results"], found["results"]), (
        f"Results moved. Say what was corrected under a new revision in version.py, then {PIN}."
    )


def test_what_counts_as_moved():
    pinned = {"same": "1e-27 2e-27", "mean": "1e-27 2e-27", "spread": "1 0.1", "gone": "1 1"}
    found = {"same": "1.0001e-27 2e-27", "mean": "1.01e-27 2e-27", "spread": "1 0.11", "new": "1 1"}
    assert moved(pinned, found) == ["mean", "spread", "gone"]
