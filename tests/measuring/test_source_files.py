import mne
import numpy as np
import pytest

from megrel_bids.measuring.source_files import channel_names
from megrel_bids.notes import Notes
from tests.reliability.fake_results import REGIONS


@pytest.mark.parametrize(
    ("regions", "are_kept"),
    [
        (REGIONS, True),
        ([f"17Networks_LH_DefaultB_PFCd_{n}" for n in range(200)], False),
        (["précunéus", "楔前部", "楔状部"], False),
    ],
)
def test_mne_saves_and_reads_the_regions_channels(tmp_path, regions, are_kept):
    notes = Notes()
    names = channel_names(regions, notes)
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(np.zeros((len(names), 9)), mne.create_info(names, 100))
        raw.save(tmp_path / "regions_raw.fif")
        assert mne.io.read_raw_fif(tmp_path / "regions_raw.fif").ch_names == names
    assert (names == regions, not notes.warnings) == (are_kept, are_kept)
