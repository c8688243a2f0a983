import pytest

from megrel_bids.notes import Notes
from megrel_bids.settings.loading import load_preset
from megrel_bids.settings.stored import (
    STORED_FILE,
    read_stored,
    settings_text,
    with_stored_additions,
)


@pytest.mark.parametrize(("preset", "wanted"), [("standard", True), ("martinburo2016", False)])
def test_a_folder_from_before_dipole_power_keeps_to_its_preset(tmp_path, preset, wanted):
    asked, notes = load_preset(preset), Notes()
    lines = settings_text(asked).splitlines(keepends=True)
    (tmp_path / STORED_FILE).parent.mkdir()
    earlier = "".join(line for line in lines if not line.startswith("dipole_power"))
    (tmp_path / STORED_FILE).write_text(earlier, encoding="utf-8")
    stored = read_stored(tmp_path)
    assert stored.results_hash() == asked.results_hash()
    assert with_stored_additions(asked, stored, notes).power.dipole_power is wanted
    assert not notes.warnings
