from pathlib import Path

import pytest

from megrel_bids.dataset.recording import Recording
from megrel_bids.dataset.trans_files import TransFinder
from megrel_bids.errors import MegrelError

RECORDING = Recording(Path(), Path(), "01", "2", "rest", "", "01", "task-rest", 2, "session")
NOT_ITS_OWN = [
    *("sub-010-trans.fif", "sub-01_ses-1_trans.fif", "sub-01_ses-2_run-2_trans.fif"),
    *("._sub-01_ses-2_trans.fif", ".git/sub-01_ses-2_trans.fif", "sub-01_ses-2_meg.fif"),
    *("sub-01/ses-1/sub-01-trans.fif", "fsaverage-trans.fif"),
]


def find(folder, *names):
    for name in (*NOT_ITS_OWN, *names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return TransFinder(str(folder)).find(RECORDING, sessions=2)


@pytest.mark.parametrize(
    "name",
    [
        "sub-01_ses-2-trans.fif",
        "sub-01/ses-2/meg/sub-01_ses-2_task-rest_run-01_trans.fif",
        "sub-01_ses-2_task-rest_run-1_proc-sss_meg-trans.fif",
        "sub-01/ses-2/coreg-trans.fif.gz",
    ],
)
def test_the_most_specific_name_wins(tmp_path, name):
    found = find(tmp_path, "sub-01-trans.fif", name)
    assert (found.path, found.spans_sessions) == (tmp_path / name, False)


def test_one_file_for_all_sessions_is_marked(tmp_path):
    assert find(tmp_path, "sub-01/bem/sub-01-trans.fif").spans_sessions


def test_none_two_or_a_dead_link_are_named(tmp_path):
    assert "Add sub-01_ses-2_task-rest_run-01_trans.fif" in str(find(tmp_path))
    (tmp_path / "sub-01_ses-2_trans.fif").symlink_to("nothing")
    assert "datalad get" in str(find(tmp_path))
    assert "Several coregistrations" in str(find(tmp_path, "old/sub-01_ses-2_trans.fif"))
    with pytest.raises(MegrelError, match="does not exist"):
        TransFinder(str(tmp_path / "absent"))
