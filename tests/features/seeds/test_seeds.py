"""The steps of seeds and networks, on a grid whose sources are known mixtures of components."""

from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.image import index_img
from numpy.testing import assert_allclose

from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.errors import MegrelError
from megrel_bids.features.connectivity.connectivity_step import coupling_options
from megrel_bids.features.connectivity.maths.coupling import coupling
from megrel_bids.features.seeds.maths.seed_blocks import seed_coupling
from megrel_bids.features.seeds.network_step import measure_networks
from megrel_bids.features.seeds.seed_filters import seed_weights
from megrel_bids.features.seeds.seed_map_step import measure_seed_maps
from megrel_bids.measuring.analysis import Analysis, SourceModel
from megrel_bids.measuring.controls import controls
from megrel_bids.measuring.sensor_sets import SensorSet
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.loading import load_preset, override
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.sources.spaces import source_space

ALPHA = (8.0, 13.0)
POINTS = {"Left": [-40, -20, 40], "Right": [40, -20, 40], "Nowhere": [150, 150, 150]}


def analyse(folder, **seeds):
    settings = Settings(
        bands={"alpha": ALPHA, "beta": (13, 30)},
        sources={"space": "volume", "spacing_mm": 20, "smoothing_mm": 0},
        connectivity={"metrics": ["plv", "lcaec", "oaec", "bwc"], "envelope": "moving_average"},
        seeds={"points": POINTS, **seeds},
    )
    rng, space = np.random.default_rng(0), source_space(settings.sources)
    epochs = [[50 + 400 * index, 450 + 400 * index] for index in range(5)]
    signals = CleanSignals(rng.standard_normal((8, 2100)), 100, [[0, 2100]], epochs)
    sensors = SensorSet(list("abcdefgh"), np.arange(8), np.zeros((8, 3)), np.eye(8), signals, None)
    leads = rng.standard_normal((len(space.mni), 2, 8))
    model = SourceModel(SimpleNamespace(sources=space), "atlas-X", leads)
    shared = settings.bands, 45, model, ResultWriter(folder, {}), Notes()
    analysis = Analysis("sub-1_task-rest", settings, {"mag": sensors}, "mag", *shared)
    measure_networks(analysis)
    measure_seed_maps(analysis)
    return analysis, space


def result(folder, name):
    return folder / "sub-1" / "meg" / f"sub-1_task-rest_{name}"


def plain(analysis, sources, metric):
    signals = analysis.band_signals(ALPHA).project(analysis.source_weights(ALPHA)[sources])
    return coupling(signals, metric, coupling_options(analysis), Notes())


def test_a_seeds_map_holds_its_coupling_at_each_voxel_alone_or_stacked(tmp_path):
    analysis, space = analyse(tmp_path, bands={"Left": ["alpha"], "Right": ["alpha", "mu"]})
    analyse(tmp_path, stacked=True)
    alone = nib.load(result(tmp_path, "space-MNI152_seed-Right_meas-plv_desc-alpha_map.nii.gz"))
    stacked = index_img(result(tmp_path, "space-MNI152_meas-plv_desc-alpha_seedmaps.nii.gz"), 1)
    assert_allclose(stacked.get_fdata(), alone.get_fdata(), rtol=2e-5)
    assert_allclose(stacked.affine, alone.affine)

    def at(name):
        voxel = nib.affines.apply_affine(np.linalg.inv(alone.affine), POINTS[name])
        return alone.get_fdata()[tuple(np.rint(voxel).astype(int))]

    pair = [space.nearest(POINTS[name]) for name in ("Left", "Right")]
    assert at("Left") == pytest.approx(plain(analysis, pair, "plv")[0, 1], abs=1e-5)
    assert np.isnan(at("Right"))
    assert not list(tmp_path.rglob("*seed-Left*beta*"))
    assert not list(tmp_path.rglob("*bwc*"))
    assert "Right has no map in mu" in analysis.notes.warnings[0]
    assert "Nowhere is n/a" in analysis.notes.warnings[1]


def test_scrambled_data_get_maps_through_the_recordings_own_seeds(tmp_path):
    analysis, space = analyse(tmp_path, radius_mm=21)
    floor, _ = list(controls(analysis))[-1]
    measure_seed_maps(floor)
    seeds = seed_weights(analysis, ALPHA)[:1]
    targets = analysis.source_weights(ALPHA)[[space.nearest(POINTS["Right"])]]
    options = coupling_options(analysis), Notes()
    expected = seed_coupling(floor.band_signals(ALPHA), seeds, targets, "plv", *options)
    name = "space-MNI152_seed-Left_meas-plv_desc-alpha_data-floor_map.nii.gz"
    image = nib.load(result(tmp_path, name))
    voxel = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), POINTS["Right"]))
    assert image.get_fdata()[tuple(voxel.astype(int))] == pytest.approx(expected.item(), abs=1e-5)


@pytest.mark.parametrize("metric", ["plv", "lcaec", "oaec"])
def test_a_network_is_the_mean_over_all_pairs_of_sources(tmp_path, metric):
    networks = {"Pair": ["Left", "Right"], "Broken": list(POINTS)}
    analysis, space = analyse(tmp_path, radius_mm=21, maps=False, networks=networks)
    left, right = (space.within(np.array(POINTS[name]), 21) for name in ("Left", "Right"))
    expected = plain(analysis, np.r_[left, right], metric)[: len(left), len(left) :].mean()
    table = pd.read_csv(result(tmp_path, "space-seeds_network.tsv"), sep="\t")
    values = table.query("metric == @metric and band == 'alpha'")["value"]
    assert len(left) > 1
    assert_allclose(values, [expected, expected, np.nan, expected, np.nan, np.nan], atol=1e-5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"seeds.points": {"A": [0, 0, 0]}}, "seeds.networks names VisualL"),
        ({"seeds.networks": {"N": ["VisualL", "VisualL"]}}, "needs two seeds"),
        ({"seeds.bands": {"V1": ["alpha"]}}, "seeds.bands names V1"),
        ({"seeds.points": {"../A": [0, 0, 0]}}, "letters and digits"),
        ({"seeds.points": {"A": [0, 0, 0], "a": [1, 1, 1]}}, "differ only in case"),
    ],
)
def test_wrong_seeds_are_refused(values, message):
    with pytest.raises(MegrelError, match=message) as error:
        override(load_preset("garces2016"), values, "--set")
    assert error.value.exit_code == 64


def test_every_node_of_the_seven_networks_holds_sources_and_lies_on_its_side():
    settings = load_preset("garces2016")
    space, points = source_space(settings.sources), settings.seeds.points
    assert sorted(sum(settings.seeds.networks.values(), ())) == sorted(points)
    for name, point in points.items():
        assert len(space.within(np.array(point), settings.seeds.radius_mm)), name
        assert name.endswith("L") == (point[0] < -10)
        assert name.endswith("R") == (point[0] > 10)
