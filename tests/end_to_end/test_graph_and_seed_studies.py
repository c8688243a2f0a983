"""The pourmotabbed2022 and wens2014 presets, through both levels of the command."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import megrel_bids
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import BETA, NO_ARTIFACTS, CohortDesign
from megrel_bids.simulation.planted import EnvelopeCoupling
from megrel_bids.simulation.traits import Trait
from tests.end_to_end.command import megrel

pytestmark = pytest.mark.slow

LEFT, RIGHT = (-42.0, -26.0, 54.0), (42.0, -26.0, 54.0)
DESIGN = CohortDesign(
    participants=3,
    sessions=2,
    seconds=80,
    empty_room_seconds=24,
    planted=(EnvelopeCoupling("pair", (LEFT, RIGHT), BETA, Trait(0.95, 0.95), moment_nam=6),),
    artifacts=NO_ARTIFACTS,
)
QUIET = ["--nprocs", "1", "--skip-bids-validation"]
FIRST = "sub-01/ses-1/meg/sub-01_ses-1_task-rest"


def read(path, **options):
    return pd.read_csv(path, sep="\t", keep_default_na=False, na_values=["n/a"], **options)


def both_levels(bids, out, *options):
    megrel(bids, out, "participant", *options, *QUIET)
    megrel(bids, out, "group", *QUIET)
    return out


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort") / "bids"
    simulate_cohort(folder, DESIGN)
    return folder


@pytest.fixture(scope="module")
def graphs(bids, real_data):
    return both_levels(
        bids,
        bids.with_name("graphs"),
        *("--preset", "pourmotabbed2022", "--atlas-dir", real_data / "atlases" / "brainnetome"),
        *("--bands", "lowbeta", "--set", "sources.spacing_mm=6"),
    )


@pytest.fixture(scope="module")
def seeds(bids):
    options = ["--preset", "wens2014", "--set", "sources.spacing_mm=10"]
    return both_levels(bids, bids.with_name("seeds"), *options, "--metrics", "oaec", "aec")


def test_the_graphs_are_those_of_the_stored_matrices(graphs):
    stem = f"{graphs / FIRST}_atlas-Brainnetome"
    weights = read(f"{stem}_meas-lcaec_desc-lowbeta_relmat.tsv", index_col="node").to_numpy()
    table = read(f"{stem}_graph.tsv").query("metric == 'lcaec'")
    chosen = read(f"{stem}_optimum.tsv").query("metric == 'lcaec'").set_index("threshold")
    assert weights.shape == (246, 246)
    assert len(table) == 4 * (2 * 40 + 3)
    for method in ("proportional", "omst"):
        density = chosen.loc[f"{method}-gce", "density"]
        expected = megrel_bids.graph_measures(megrel_bids.threshold(weights, method, density))
        at_density = (table["threshold"] == method) & (table["density"] == density)
        for rows in (table[at_density], table[table["threshold"] == f"{method}-gce"]):
            assert_allclose(rows["value"], rows["measure"].map(expected), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("place", ["space-sensor", "atlas-Brainnetome"])
def test_every_threshold_has_its_icc_and_its_tests(graphs, place):
    stem = graphs / "group" / f"task-rest_{place}"
    iccs, tests = read(f"{stem}_thresholds.tsv"), read(f"{stem}_thresholdtests.tsv")
    assert_allclose(iccs["icc"], read(f"{stem}_desc-graph_icc.tsv")["icc"])
    assert tests["family"].value_counts().to_dict() == {"densities": 12 * 40, "optima": 12 * 3}
    assert (tests.loc[tests["density"] == 1, "p"] == 1).all()
    assert read(f"{stem}_optima.tsv")["recordings"].tolist() == [6] * 6
    assert len(read(graphs / "group" / "task-rest_sensorsource.tsv")) == 12


def canonical(seeds, metric):
    name = f"task-rest_space-MNI152_seed-SM1_meas-{metric}_desc-beta_canonical.nii.gz"
    image = nib.load(seeds / "group" / name)
    voxels = np.argwhere(np.isfinite(values := image.get_fdata()))
    return nib.affines.apply_affine(image.affine, voxels), values[tuple(voxels.T)]


def test_a_planted_pair_is_the_peak_and_the_leakage_is_gone(seeds):
    (places, corrected), (_, plain) = canonical(seeds, "oaec"), canonical(seeds, "aec")
    from_seed, from_twin = (np.linalg.norm(places - each, axis=1) for each in (LEFT, RIGHT))
    around = from_seed < 20
    assert from_seed[plain.argmax()] < 20
    assert plain[around].mean() > 0.8
    # Minimum norm makes the peak a plateau, whose highest point is a matter of chance.
    plateau = corrected > 0.9 * corrected.max()
    assert plateau[from_twin.argmin()]
    assert (places[plateau, 0] > 0).all()
    assert np.linalg.norm(places[plateau].mean(axis=0) - RIGHT) < 20
    assert corrected.max() > 0.5
    assert corrected[around].mean() < corrected.max() / 2


def test_the_candidate_at_the_seed_is_the_seeds_own_map(seeds):
    stem = f"{seeds / FIRST}_space-MNI152_seed-SM1_meas-oaec_desc-beta"
    with np.load(f"{stem}_candidates.npz") as stored:
        distances = np.linalg.norm(stored["seeds"] - LEFT, axis=1)
        own = nib.load(f"{stem}_map.nii.gz").get_fdata().ravel()[stored["points"]]
        assert_allclose(stored["maps"][distances.argmin()], own, atol=3e-4)
    assert 10 < distances.max() <= 15


def test_source_power_peaks_at_the_planted_pair(seeds):
    beta, theta = (
        nib.load(f"{seeds / FIRST}_space-MNI152_meas-variance_desc-{band}_map.nii.gz")
        for band in ("beta", "theta")
    )
    peak = np.unravel_index(np.nanargmax(beta.get_fdata() / theta.get_fdata()), beta.shape)
    place = nib.affines.apply_affine(beta.affine, peak)
    assert min(np.linalg.norm(place - each) for each in (LEFT, RIGHT)) < 25
    assert json.loads((seeds / f"{FIRST}_qc.json").read_text())["VarianceRatio"] > 1


def test_the_planted_network_is_the_one_that_people_share(seeds):
    table = read(seeds / "group" / "task-rest_space-MNI152_consistency.tsv")
    rows = table.query("metric == 'oaec' and reference == 'canonical-loo' and participant.isna()")
    similarity = rows[rows["placement"] == "template"].set_index("seed")["contralateral_mean"]
    assert similarity["SM1"] > 0.7
    assert similarity["V1"] < 0.4


def test_the_pages_show_the_studies(graphs, seeds):
    assert "Does the threshold matter?" in (graphs / "group.html").read_text(encoding="utf-8")
    page = (seeds / "group.html").read_text(encoding="utf-8")
    assert "How many people does a mean map need?" in page
    assert "Optimised seeds" in page


def test_one_visit_each_is_enough(bids, seeds):
    megrel(bids, seeds, "group", "--session-label", "1", *QUIET)
    page = (seeds / "group.html").read_text(encoding="utf-8")
    assert "3 participants are too few to tell its maps from chance" in page
    assert "There is no table of mean ICCs" not in page
    assert read(seeds / "group" / "task-rest_recordings.tsv")["used"].sum() == 3
