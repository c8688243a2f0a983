"""``dipole_power`` against planted truth, and against MNE on the raw recording."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

import megrel_bids as megrel
from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.notes import Notes
from megrel_bids.simulation.bids import write_dataset_files, write_visit
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import THETA, CohortDesign
from megrel_bids.simulation.planted import Rhythm
from megrel_bids.simulation.simulated_visit import simulate_visit
from megrel_bids.simulation.systems import sensor_header
from megrel_bids.simulation.traits import LogNormal, Trait
from megrel_bids.sources.coregistration import coregister
from megrel_bids.sources.heads import build_head
from tests.sources.helpers import mne_forward, mne_model, settings

REGION, OTHER = "rostralmiddlefrontal-lh", "rostralmiddlefrontal-rh"
POWERS, WHOLES = (3.6, 36, 360), (10, 20, 30)
BANDS = {"theta": THETA, "alpha": (8, 13), "beta": (13, 30)}
MEGIN = sensor_header(None, 100)
DESIGN = CohortDesign(
    participants=1,
    sessions=1,
    seconds=241,
    sfreq=100,
    empty_room_seconds=0,
    system=mne.pick_info(MEGIN, mne.pick_types(MEGIN, meg="mag")),
).twin()
# With no cleaning to speak of, so that a peer can start from the same file.
SETTINGS = {
    "controls.halves": False,
    "spectrum.enabled": False,
    "maxwell.method": "off",
    "channels.detect": False,
    "ica.enabled": False,
    "artifacts.detectors": [],
    "filter.low_pass": 40,
    "sources.spacing_mm": 12,
    "power.spaces": ["source"],
    "connectivity.metrics": [],
    "controls.floor": False,
}


def analyse(folder):
    options = {"bands": BANDS, "set": SETTINGS, "nprocs": 1, "skip_bids_validation": True}
    megrel.run(folder / "bids", folder / "out", "participant", **options)


def planted(power):
    return replace(DESIGN, planted=(Rhythm("source", (REGION,), THETA, Trait(power, power)),))


def read(folder, session=1, label="01"):
    name = f"sub-{label}_ses-{session}_task-rest_atlas-DK_power.tsv"
    table = pd.read_csv(next(folder.rglob(name)), sep="\t")
    return table[table.measure == "dipole_power"].pivot_table("value", "node", "band")


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """One brain, but for the power of one source. Session 10 is the first power, 11 to 14 are its
    quarters, 20 is the second power, and so on."""
    folder = tmp_path_factory.mktemp("sweep")
    write_dataset_files(folder / "bids", DESIGN)
    for whole, power in zip(WHOLES, POWERS, strict=True):
        visit = simulate_visit(planted(power), 0, 0)
        write_visit(folder / "bids", "01", whole, visit)
        for quarter in range(4 if whole in WHOLES[::2] else 0):
            raw = visit.raw.copy().crop(60 * quarter, 60 * quarter + 61, include_tmax=False)
            write_visit(folder / "bids", "01", whole + 1 + quarter, replace(visit, raw=raw))
    analyse(folder)
    return folder


@pytest.mark.slow
def test_it_rises_with_the_planted_power_in_its_region_and_band(sweep, record_property):
    weak, usual, strong = (read(sweep, session) for session in WHOLES)
    record_property("theta", [float(each.theta[REGION]) for each in (weak, usual, strong)])
    for lower, higher in ((weak, usual), (usual, strong)):
        rise = higher / lower
        assert rise.theta[REGION] > 1.5
        assert rise.theta.idxmax() == REGION
        assert rise.beta.median() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("whole", WHOLES[::2])
def test_it_hardly_depends_on_the_length(sweep, whole, record_property):
    """One minute's power scatters by chance. The four minutes together hold the same samples."""
    ratios = np.array([read(sweep, whole + each) / read(sweep, whole) for each in range(1, 5)])
    record_property("each", np.percentile(ratios, [5, 95]).tolist())
    record_property("mean", np.percentile(ratios.mean(axis=0), [0, 50, 100]).tolist())
    np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.1)


@pytest.mark.parametrize("power", POWERS[::2])
def test_it_is_what_mne_makes_of_the_raw_recording(tmp_path, power, record_property):
    simulate_cohort(tmp_path / "bids", replace(planted(power), seconds=25))
    analyse(tmp_path)
    ours = read(tmp_path)
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(next((tmp_path / "bids").rglob("*_meg.fif")), preload=True)
        raw.pick("meg").filter(0.5, 40)
        chosen = settings(sources={"spacing_mm": 12})
        head = build_head(Anatomy("template"), [raw.info], chosen, Notes())
        trans = coregister(head, raw.info, None, Notes()).trans
        members = head.regions.members[list(head.regions.names).index(REGION)]
        model = mne_model(head.geometry.shells)
        forward = mne_forward(raw.info, trans, head.positions[members], model)
        epochs = mne.make_fixed_length_epochs(raw.crop(0.5), 4, preload=True)
        csd = mne.time_frequency.csd_multitaper(epochs, 3.9, 29.9, bandwidth=2)
        options = {"reg": 0.05, "depth": None, "reduce_rank": True, "real_filter": False}
        dics = mne.beamformer.make_dics(raw.info, forward, csd.mean(), **options)
    filters = (dics["weights"][0] @ dics["whitener"]).reshape(len(members), 3, -1)
    for band, (low, high) in BANDS.items():
        output = filters @ csd.mean(low, high - 0.25).get_data() @ filters.conj().swapaxes(1, 2)
        theirs = np.linalg.eigvalsh(output)[:, -1].mean()
        record_property(band, float(ours[band][REGION] / theirs))
        assert ours[band][REGION] / theirs == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_its_logarithm_has_the_planted_icc(tmp_path, record_property):
    """The background is the same in everyone, so that it lends no reliability of its own."""
    sources = tuple(
        Rhythm(region, (region,), THETA, LogNormal(36, 1.0, icc))
        for region, icc in ((REGION, 0.9), (OTHER, 0.0))
    )
    background = replace(DESIGN.background, moment_nam=Trait(2, 2))
    design = replace(
        DESIGN, participants=16, sessions=2, seconds=61, planted=sources, background=background
    )
    simulate_cohort(tmp_path / "bids", design)
    analyse(tmp_path)
    thetas = [read(tmp_path, visit + 1, design.label(i)).theta for i, visit in np.ndindex(16, 2)]
    stable, redrawn = (
        np.log([each[region] for each in thetas]).reshape(16, 2) for region in (REGION, OTHER)
    )
    iccs = [float(megrel.icc(values).icc) for values in (stable, redrawn)]
    record_property("iccs", iccs)
    assert iccs[0] == pytest.approx(0.9, abs=0.1)
    assert iccs[0] - iccs[1] > 0.3
    assert np.corrcoef(stable.ravel(), np.log(design.values()[REGION]).ravel())[0, 1] > 0.8
