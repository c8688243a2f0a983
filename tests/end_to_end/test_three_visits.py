"""garces2016 and martinburo2016 through both levels, against what was planted."""

import numpy as np
import pandas as pd
import pytest
from nilearn.surface import load_surf_data

from megrel_bids.settings.loading import load_preset
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.sources import template
from tests.end_to_end.three_visits import BANDS, DESIGN, FRONTAL, SOMATOSENSORY, VISUAL, run_preset
from tests.reliability.by_hand import table

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three_visits") / "bids"
    simulate_cohort(folder, DESIGN)
    return folder


@pytest.fixture(scope="module")
def connectivity(bids):
    run_preset(bids, bids.parent / "garces2016", "garces2016")
    return bids.parent / "garces2016"


@pytest.fixture(scope="module")
def power(bids):
    run_preset(bids, bids.parent / "martinburo2016", "martinburo2016")
    return bids.parent / "martinburo2016"


def maps(folder, pattern):
    """What nilearn reads, as (files, vertices of both hemispheres, ...)."""
    halves = (sorted(folder.glob(pattern.format(f"hemi-{side}"))) for side in "LR")
    return np.hstack([[load_surf_data(path) for path in paths] for paths in halves])


def distances(point):
    return np.linalg.norm(template.to_mni(template.cortex("white")) - point, axis=1)


def follows(values, planted):
    return np.corrcoef(values, DESIGN.values()[planted].ravel())[0, 1]


def page(folder):
    return (folder / "group.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("metric", "band", "network"),
    [
        ("plv", "alpha", "Sensorimotor"),
        ("pli", "alpha", "Sensorimotor"),
        ("aec", "beta", "Visual"),
        ("lcaec", "beta", "Visual"),
    ],
)
def test_the_planted_network_is_the_strongest(connectivity, metric, band, network):
    rows = table(connectivity, "networks").query("metric == @metric and band == @band")
    assert len(rows) == 7
    assert rows.set_index("network")["mean"].idxmax() == network


def test_a_stable_coupling_is_followed_and_reliable(connectivity):
    paths = sorted(connectivity.glob("sub-*/*/meg/*space-seeds_network.tsv"))
    rows = pd.concat(pd.read_csv(path, sep="\t") for path in paths)
    planted = "network == 'Sensorimotor' and metric == 'pli' and band == 'alpha'"
    assert follows(rows.query(f"{planted} and measure == 'network_mean'")["value"], "phase") > 0.7
    (row,) = table(connectivity, "networks").query(planted).itertuples()
    assert row.ci_low > 0.4 > row.floor_icc


@pytest.mark.parametrize(
    ("name", "seed", "places"),
    [
        ("meas-pli_desc-alpha", "SomatosensoryL", SOMATOSENSORY),
        ("meas-lcaec_desc-beta", "VisualL", VISUAL),
    ],
)
def test_a_seed_finds_its_partner_in_the_other_hemisphere(connectivity, name, seed, places):
    frame = list(load_preset("garces2016").seeds.points).index(seed)
    mean = maps(connectivity, f"group/*{{}}_{name}_seedmean.func.gii")[0, :, frame]
    mean[: template.VERTICES_PER_HEMISPHERE] = np.nan
    # Sources are 12 mm apart here.
    assert distances(places[1])[np.nanargmax(mean)] < 15


def test_a_seeds_map_is_reliable_at_its_partner(connectivity):
    frame = list(load_preset("garces2016").seeds.points).index("SomatosensoryL")
    iccs = maps(connectivity, "group/*{}_meas-pli_desc-alpha_seedicc.func.gii")[0, :, frame]
    assert np.nanmean(iccs[distances(SOMATOSENSORY[1]) < 10]) > 0.6
    assert abs(np.nanmedian(iccs)) < 0.2


def test_leakage_lends_reliability_to_plv_and_not_to_pli(connectivity):
    model = table(connectivity, "atlas-DK_leakage").set_index(["band", "metric"])
    assert set(model["links"]) == {66 * 65 // 2}
    for band in BANDS["garces2016"]:
        rows = model.loc[band]
        assert rows.loc["plv", "b_low"] > rows.loc["pli", "b_high"]
        assert rows.loc["aec", "b_low"] > 0
        assert rows.loc[["pli", "lcaec"], "b"].abs().max() < 0.1


def test_the_page_has_the_figures_of_connectivity(connectivity):
    for words in (
        "spread over the links",
        "highest in the leakage model",
        "How reliable is each network",
        "ICC from SomatosensoryL in beta",
        "from its Table 2",
        "from its Table 3",
    ):
        assert words in page(connectivity)


@pytest.mark.parametrize("variant", ["", "data-grad_"])
def test_planted_power_comes_back_in_its_place(power, variant):
    def source_power(measure, band="theta"):
        return maps(power, f"sub-*/*/meg/*{{}}_meas-{measure}_desc-{band}_{variant}map.func.gii")

    away, relative = distances(FRONTAL), source_power("relative")
    assert away[np.nanargmax(relative.mean(axis=0))] < 10
    assert follows(np.nanmean(relative[:, away < 10], axis=1), "power") > 0.7
    # Power over the empty room's is highest near the sensors in every band; a ratio removes that.
    contrast = source_power("absolute") / source_power("absolute", "lowbeta")
    assert away[np.nanargmax(contrast.mean(axis=0))] < 10
    iccs = maps(power, f"group/*{{}}_meas-relative_desc-theta_{variant}icc.func.gii")[0]
    assert np.nanmean(iccs[away < 10]) > 0.75


def test_empty_rooms_are_not_reliable_and_alpha_frequency_is(power):
    rooms = table(power, "emptyrooms")
    assert rooms.query("place == 'space-sensor'")["icc"].abs().max() < 0.1
    assert (rooms["ci_low"] < 0).all()
    helmet = table(power, "space-helmet_desc-power_icc").query("measure == 'alpha_frequency'")
    assert len(helmet) == 10
    assert helmet["icc"].min() > 0.75


def test_both_types_of_sensor_agree_without_being_the_same(power):
    rows = table(power, "sensortypes")
    assert rows["rho"].between(0.5, 0.999).all()


def test_the_page_has_the_figures_of_power(power):
    for words in (
        "ICC of absolute power at each sensor",
        "Cortex: planar gradiometers",
        "Are the empty rooms unreliable",
        "each bin of source power",
        "ICC of the mean alpha frequency",
        "ICC of the empty rooms",
    ):
        assert words in page(power)
