"""On each system's header, planted sources come back in their regions through the command."""

import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from megrel_bids.simulation.cohort import simulate_cohort, simulate_participant, start_cohort
from megrel_bids.simulation.design import BETA, THETA, USUAL_SENSOR_ERRORS, CohortDesign, Heads
from megrel_bids.simulation.planted import PhaseCoupling, Rhythm
from megrel_bids.simulation.traits import Trait
from tests.end_to_end.command import megrel
from tests.simulation.headers import SYSTEMS, opm_header, real_header

pytestmark = pytest.mark.slow

SOURCE = Rhythm("source", ("supramarginal-lh",), THETA, Trait(49, 49))
PAIR = PhaseCoupling(
    "pair", ("caudalmiddlefrontal-lh", "supramarginal-rh"), BETA, Trait(0.9, 0.9), moment_nam=6
)
DESIGN = CohortDesign(len(SYSTEMS), 1, 40, empty_room_seconds=30, planted=(SOURCE, PAIR))


def analyse(folder, real_data):
    """One dataset with a participant on each system, all in the same noisy room."""
    start_cohort(folder / "bids", DESIGN)
    for participant, system in enumerate(SYSTEMS):
        if system == "opm":
            worn = Heads(shift_mm=1, turn_degrees=1, gap_mm=5)
            design = replace(DESIGN, system=opm_header(), heads=worn)
        else:
            design = replace(DESIGN, system=real_header(system, real_data))
        simulate_participant(folder / "bids", design, participant)
    options = ["--bands", "theta", "beta", "--metrics", "pli", "--nprocs", "1"]
    megrel(folder / "bids", folder / "out", "participant", *options)
    return folder / "out"


@pytest.fixture(scope="module")
def output(tmp_path_factory, real_data):
    return analyse(tmp_path_factory.mktemp("systems"), real_data)


def result(output, system, ending):
    person = f"sub-{DESIGN.label(SYSTEMS.index(system))}"
    return output / person / "ses-1/meg" / f"{person}_ses-1_task-rest_{ending}"


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_source_has_its_most_power_in_its_region(output, system):
    table = pd.read_csv(result(output, system, "atlas-DK_power.tsv"), sep="\t", index_col="node")
    assert table.query("band == 'theta' and measure == 'relative'").value.idxmax() in SOURCE.places


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_coupled_regions_have_the_strongest_link(output, system):
    path = result(output, system, "atlas-DK_meas-pli_desc-beta_relmat.tsv")
    links = pd.read_csv(path, sep="\t", index_col="node").stack()
    assert set(links.idxmax()) == set(PAIR.places)


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_head_fits_and_most_of_the_recording_is_kept(output, system):
    quality = json.loads(result(output, system, "qc.json").read_text())
    assert quality["CoregistrationErrorMm"] < 3
    assert quality["CleanSeconds"] > 0.75 * DESIGN.seconds


def test_a_moving_head_under_imperfect_sensors_is_cleaned_as_mne_cleans_the_same_files(tmp_path):
    hard = {"heads": Heads(movement_mm=10), "sensors": USUAL_SENSOR_ERRORS}
    design = replace(DESIGN.twin(), participants=1, seconds=24, empty_room_seconds=0, **hard)
    simulate_cohort(tmp_path / "bids", design)
    options = ["--bands", "theta", "--metrics", "pli", "--nprocs", "1", "--skip-bids-validation"]
    options += ["--set", "filter.sampling_rate=300", "--set", "controls.floor=false"]
    megrel(tmp_path / "bids", tmp_path / "out", "participant", *options)
    stem = tmp_path / "bids/sub-01/ses-1/meg/sub-01_ses-1"
    with mne.use_log_level("error"):
        ours = mne.io.read_raw_fif(result(tmp_path / "out", SYSTEMS[0], "desc-preproc_meg.fif"))
        raw = mne.io.read_raw_fif(f"{stem}_task-rest_meg.fif")
        site = {
            "calibration": f"{stem}_acq-calibration_meg.dat",
            "cross_talk": f"{stem}_acq-crosstalk_meg.fif",
        }
        errors = []
        for positions in (mne.chpi.read_head_pos(f"{stem}_task-rest_headpos.pos"), None):
            theirs = mne.preprocessing.maxwell_filter(raw, head_pos=positions, **site)
            found, expected = (
                each.copy().load_data().filter(4, 30).get_data("grad")[:, 600:-600]
                for each in (ours, theirs.reorder_channels(ours.ch_names))
            )
            errors.append(np.linalg.norm(found - expected) / np.linalg.norm(expected))
    assert errors[0] < 0.5 * errors[1], errors
