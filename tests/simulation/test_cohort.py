import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from megrel_bids.errors import MegrelError
from megrel_bids.simulation.cohort import simulate_cohort, simulate_participant, start_cohort
from megrel_bids.simulation.design import USUAL_SENSOR_ERRORS, Artifacts, CohortDesign, Heads
from megrel_bids.simulation.planted import Recorded
from megrel_bids.simulation.simulated_visit import simulate_visit
from megrel_bids.simulation.traits import LogNormal

DESIGN = CohortDesign(2, 2, 4, empty_room_seconds=4)
LAST = "sub-02/ses-2/meg/sub-02_ses-2_task-rest_meg.fif"


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    root = tmp_path_factory.mktemp("bids")
    simulate_cohort(root, DESIGN)
    return root


def samples(path):
    return mne.io.read_raw_fif(path, verbose="error").get_data()


def validator_errors(root):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run([validator, root, "--json"], capture_output=True, check=False)
    report = json.loads(done.stdout)
    assert sorted(report["summary"]["subjects"]) == ["01", "02"]
    return [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"]


def test_the_validator_finds_no_error(cohort):
    assert validator_errors(cohort) == []


def test_mne_bids_reads_a_recording_whose_sidecar_names_its_empty_room(cohort):
    path = mne_bids.get_bids_path_from_fname(cohort / LAST)
    raw = mne_bids.read_raw_bids(path, verbose="error")
    expected = simulate_visit(DESIGN, 1, 1).raw
    np.testing.assert_allclose(raw.get_data(), expected.get_data(), rtol=1e-6)
    assert raw.get_channel_types() == expected.get_channel_types()
    assert "Simulated" in mne.io.read_info(cohort / LAST)["description"]
    sidecar = json.loads((cohort / LAST).with_suffix(".json").read_text())
    assert sidecar["AssociatedEmptyRoom"] == "bids::" + LAST.replace("rest", "noise")
    assert (cohort / LAST.replace("rest", "noise")).is_file()


def test_sixteen_bits_lose_far_less_than_the_sensors_noise(tmp_path):
    faulty = Artifacts(jumps_per_minute=30, bad_channels=2, faults=("flat", "noisy"))
    design = CohortDesign(1, 1, 4, empty_room_seconds=0, artifacts=faulty)
    simulate_cohort(tmp_path, replace(design, sixteen_bit=True))
    (path,) = tmp_path.rglob("*_meg.fif")
    stored = mne.io.read_raw_fif(path, verbose="error")
    assert stored.orig_format == "short"
    exact = simulate_visit(design, 0, 0).raw
    # The sensors' noise has an SD of 37 fT, or fT/cm.
    for kind, unit in (("mag", 1e-15), ("grad", 1e-13)):
        assert np.abs(stored.get_data(kind) - exact.get_data(kind)).max() < 3 * unit


def test_kit_sensors_keep_their_coils(real_data, tmp_path):
    system = mne.io.read_raw_kit(real_data / "meg/kit/test.sqd", verbose="error").info
    simulate_cohort(tmp_path, CohortDesign(1, 1, 4, empty_room_seconds=4, system=system))
    for path in (paths := sorted(tmp_path.rglob("*_meg.fif"))):
        first = mne.io.read_info(path, verbose="error")["chs"][0]
        assert first["coil_type"] == system["chs"][0]["coil_type"]
    assert len(paths) == 2


def test_the_truth_tables_hold_the_planted_values(cohort):
    planted = pd.read_csv(cohort / "sourcedata/truth/planted.tsv", sep="\t", index_col="name")
    values = pd.read_csv(cohort / "sourcedata/truth/values.tsv", sep="\t")
    assert planted.loc[["stable_phase", "redrawn_phase"], "realised_icc"].tolist() == [0.9, 0]
    assert values["stable_phase"].to_numpy() == pytest.approx(
        DESIGN.values()["stable_phase"].ravel()
    )
    assert values[["participant", "session"]].to_numpy().tolist() == [
        [1, 1],
        [1, 2],
        [2, 1],
        [2, 2],
    ]


def test_a_participant_simulated_alone_is_the_same(cohort, tmp_path):
    start_cohort(tmp_path, DESIGN)
    assert simulate_participant(tmp_path, DESIGN, 1) == "02"
    assert np.array_equal(samples(tmp_path / LAST), samples(cohort / LAST))


def test_a_second_run_leaves_the_recordings_alone(cohort):
    written = (cohort / LAST).stat().st_mtime_ns
    simulate_cohort(cohort, DESIGN)
    assert (cohort / LAST).stat().st_mtime_ns == written


def test_a_folder_with_other_content_is_refused_untouched(cohort, tmp_path):
    with pytest.raises(MegrelError, match="another simulation"):
        simulate_cohort(cohort, replace(DESIGN, seed=1))
    (tmp_path / "README").write_text("A real study")
    with pytest.raises(MegrelError, match="not an empty folder") as error:
        simulate_cohort(tmp_path, DESIGN)
    assert error.value.exit_code == 73
    assert [path.read_text() for path in tmp_path.iterdir()] == ["A real study"]


def test_a_hard_cohort_is_valid_and_mne_bids_finds_its_site_files(tmp_path):
    given = Recorded(
        "given", ("cuneus-lh",), (8, 13), LogNormal(9, 1, 0.5), np.arange(900) % 15, 150
    )
    design = replace(DESIGN, planted=(given,), heads=Heads(movement_mm=3))
    design = replace(design, sensors=USUAL_SENSOR_ERRORS, sixteen_bit=True)
    simulate_cohort(tmp_path, design)
    assert validator_errors(tmp_path) == []
    path = mne_bids.get_bids_path_from_fname(tmp_path / LAST)
    assert path.meg_calibration_fpath.is_file()
    assert path.meg_crosstalk_fpath.is_file()
    positions = mne.chpi.read_head_pos(tmp_path / LAST.replace("meg.fif", "headpos.pos"))
    assert positions == pytest.approx(simulate_visit(design, 1, 1).head_positions, abs=1e-4)
    planted = pd.read_csv(tmp_path / "sourcedata/truth/planted.tsv", sep="\t", index_col="name")
    assert planted.realised_icc["given"] == 0.5
    with pytest.raises(MegrelError, match="another simulation"):
        start_cohort(tmp_path, replace(design, planted=(replace(given, signals=np.ones(900)),)))
