"""Each analysis through the whole level, against what was planted."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.errors import MegrelError
from megrel_bids.reliability import stacks as cohort_module
from megrel_bids.reliability.maths.intraclass import icc
from tests.reliability.by_hand import (
    PLV,
    edit_json,
    result_path,
    run,
    table,
    write_cohort,
    write_json,
)
from tests.reliability.fake_results import ICC, SECONDS, STABLE_LINK, write_results
from tests.reliability.maths.test_intraclass import cohort
from tests.reliability.maths.test_models import long_form

STATS = "icc ci_low ci_high p q grade n k mean sem mdc robust_low robust_high"
SMALL = {"regions": 5, "sensors": 0, "metrics": ["plv"], "bands": ["alpha"]}


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    metrics = ("plv", "pli", "lcaec", "bwc")
    truth = write_results(
        folder, 24, regions=20, sensors=4, metrics=metrics, bands=["alpha"], lengths=(30, 120)
    )
    return folder, truth, run(folder, analyses=None)


def links_of_atlas(folder, name):
    rows = table(folder, name).query("feature == 'connectivity' and place == 'atlas-DK'")
    return rows.set_index("metric")


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("atlas-DK_meas-plv_desc-alpha_icc", f"node1 node2 {STATS}"),
        ("atlas-DK_meas-plv_desc-alpha_data-floor_icc", f"node1 node2 {STATS}"),
        ("space-helmet_desc-power_icc", f"node band measure {STATS}"),
        ("atlas-DK_desc-graph_icc", f"metric band threshold density node measure {STATS}"),
        ("atlas-DK_kendall", "metric band w_within w_between p_ranksum p_bonferroni p_permutation"),
        ("atlas-DK_leakage", "metric band a a_se a_low a_high a_p b b_se b_low b_high b_p rho"),
        ("sensorsource", "metric band measure rho p q n"),
        ("space-sensor_identification", "metric band accuracy discriminability i2c2"),
    ],
)
def test_public_columns(planted, name, columns):
    assert " ".join(table(planted[0], name)).startswith(columns)


def test_the_record_lists_every_file_and_each_has_a_sidecar(planted):
    folder, _, record = planted
    names = {path.name for path in (folder / "group").iterdir()} - {"group.json"}
    assert names == set(record["Files"])
    assert {name.partition(".")[0] + ".json" for name in names} <= names
    assert not list(folder.glob(".*"))
    (condition,) = record["Conditions"]
    assert (condition["ParticipantsWithRepeats"], condition["Repeats"]) == (24, 2)
    assert condition["Warnings"] == record["Warnings"] == []
    # These results have no shifted tables and no halves.
    no_shifted, no_halves = condition["LeftOut"]
    assert no_shifted.startswith("The second floor of envelopes in atlas-DK was left out")
    assert "halves" in no_halves


@pytest.mark.parametrize(
    ("source", "result"),
    [
        ("atlas-DK_meas-pli_desc-alpha_relmat", "atlas-DK_meas-pli_desc-alpha_icc"),
        ("space-sensor_power", "space-sensor_desc-power_icc"),
        ("atlas-DK_power_data", "atlas-DK_desc-power_data-floor_icc"),
        ("atlas-DK_graph", "atlas-DK_desc-graph_icc"),
    ],
)
def test_tables_hold_the_icc_of_what_was_written(planted, source, result):
    folder, truth, _ = planted
    expected = icc(truth[source.replace("power_data", "data-floor_power") + ".tsv"])
    found = table(folder, result)
    found = found.query("measure != 'log_absolute'") if "power" in source else found
    assert_allclose(found["icc"], expected.icc, atol=1e-5)
    assert_allclose(found["mean"], expected.mean, rtol=1e-6)


def test_summaries_follow_the_link_table(planted):
    folder, truth, _ = planted
    links = table(folder, "atlas-DK_meas-lcaec_desc-alpha_icc")
    row = links_of_atlas(folder, "summary").loc["lcaec"]
    assert (row.features, row.n) == (190, 24)
    assert [row.icc_q1, row.icc_q3] == pytest.approx(np.percentile(links["icc"], [25, 75]))
    assert row.good == pytest.approx(links["icc"].between(0.6, 0.75).mean())
    assert [row.icc_mean, row.floor_mean] == pytest.approx([ICC["lcaec"], 0], abs=0.05)
    node = table(folder, "atlas-DK_nodes").query("metric == 'lcaec' and node == 'cuneus-rh'")
    own = links[(links[["node1", "node2"]] == "cuneus-rh").any(axis=1)]
    assert node[["icc", "links"]].to_numpy()[0] == pytest.approx([own["icc"].mean(), 19])
    expected = truth["atlas-DK_meas-lcaec_desc-alpha_relmat.tsv"].mean(axis=2).ravel()
    assert_allclose(links_of_atlas(folder, "means").loc["lcaec", "value"], expected, rtol=1e-6)


def test_verdicts_and_the_link_above_its_floor(planted):
    folder = planted[0]
    headline = links_of_atlas(folder, "headline")
    assert headline["verdict"].to_dict() == {
        "bwc": "no floor",
        "lcaec": "above the floor",
        "pli": "not reliable",
        "plv": "explained by the floor",
    }
    assert headline.loc["plv", "difference_low"] < 0 < headline.loc["plv", "difference_high"]
    assert_allclose(headline["icc"], links_of_atlas(folder, "summary")["icc_mean"])
    above = table(folder, "atlas-DK_abovefloor").query("metric == 'plv' and q < 0.05")
    assert list(zip(above["node1"], above["node2"], strict=True)) == [STABLE_LINK]
    assert headline.loc["plv", "links_above_floor"] == 1


def test_a_set_of_one_feature_has_that_features_interval(planted):
    rows = table(planted[0], "headline").query("feature == 'graph' and place == 'atlas-DK'")
    own = table(planted[0], "atlas-DK_desc-graph_icc")[["icc", "robust_low", "robust_high"]]
    assert_allclose(rows[["icc", "ci_low", "ci_high"]], own)


def test_the_leakage_model_is_statsmodels_on_the_participants_values(planted):
    from statsmodels.formula.api import mixedlm

    folder, truth, _ = planted

    def iccs(metric):
        f = stats.f_oneway(*truth[f"atlas-DK_meas-{metric}_desc-alpha_relmat.tsv"]).statistic
        return (f - 1) / (f + 1)

    links = long_form({metric: iccs(metric) for metric in ("lcaec", "pli", "plv")}, iccs("bwc"))
    theirs = mixedlm("icc ~ 0 + metric + metric:bwc", links, groups="link").fit()
    ours = table(folder, "atlas-DK_leakage").sort_values("metric")
    assert_allclose([*ours["a"], *ours["b"]], theirs.fe_params, atol=1e-5)
    assert_allclose([*ours["a_se"], *ours["b_se"]], theirs.bse_fe, rtol=1e-2)


def test_leakage_is_found_where_it_was_planted(planted):
    folder = planted[0]
    model = table(folder, "atlas-DK_leakage").set_index("metric")
    assert model.loc["plv", "b_low"] > 0.3
    assert model.loc["lcaec", "b_low"] < 0 < model.loc["lcaec", "b_high"]
    assert_allclose(model["b_p"], np.minimum(6 * stats.norm.sf(abs(model.b / model.b_se)), 1), 1e-4)
    assert model.loc["plv", "b_robust_low"] > 0 and model.loc["plv", "b_robust_p"] < 0.01
    t = stats.t(19)
    errors = (model["b_robust_high"] - model["b"]) / t.ppf(0.995)
    assert_allclose(model["b_robust_p"], np.minimum(6 * t.sf(abs(model.b / errors)), 1), 1e-4)
    assert list(model)[-6:-4] == ["a_robust_p", "b_robust_p"]
    assert model.loc["plv", "rho"] > model.loc["plv", "rho_partial"]
    best = table(folder, "atlas-DK_beyondleakage").query("metric == 'pli'")
    assert len(best) == 10
    assert tuple(best.iloc[0][["node1", "node2"]]) == STABLE_LINK
    assert not (folder / "group" / "task-rest_space-sensor_leakage.tsv").exists()


def test_whole_maps(planted):
    kendall = table(planted[0], "atlas-DK_kendall").set_index("metric")
    assert kendall.loc["lcaec", "w_between"] == pytest.approx(0.5, abs=0.01)
    assert kendall.loc["lcaec", "w_within"] == pytest.approx(0.5 + 3 / np.pi * 0.305, abs=0.02)
    assert_allclose(kendall["p_bonferroni"], 4 * kendall["p_ranksum"], rtol=1e-6)
    found = table(planted[0], "atlas-DK_identification").set_index("metric")
    assert found.loc["lcaec", "accuracy"] == 1 > 0.6 > found.loc["pli", "accuracy"]
    assert found.loc["lcaec", "i2c2"] == pytest.approx(ICC["lcaec"], abs=0.03)


def test_sensor_against_source(planted):
    folder, truth, _ = planted
    means = [truth[f"{where}_graph.tsv"].mean(axis=1).T for where in ("space-sensor", "atlas-DK")]
    expected = np.array([tuple(stats.spearmanr(*pair)) for pair in zip(*means, strict=True)])
    found = table(folder, "sensorsource")
    assert_allclose(found[["rho", "p"]], expected, rtol=1e-6)
    assert_allclose(found["q"], stats.false_discovery_control(expected[:, 1]), rtol=1e-6)


def test_the_length_curve_follows_the_planted_noise(planted):
    curve = links_of_atlas(planted[0], "length").loc["lcaec"]
    assert curve["data"].tolist() == ["first30s", "first120s", "all"]
    true = 0.6 / (0.6 + 0.4 * SECONDS / np.array([30, 120, SECONDS]))
    assert all(curve["ci_low"] < true) and all(true < curve["ci_high"])
    assert_allclose(curve["icc"], true, atol=0.04)


def test_planning_follows_the_mean_icc(planted):
    plans = links_of_atlas(planted[0], "planning").loc["lcaec"].set_index(["goal", "target"])
    r = plans["icc"].iloc[0]
    assert plans.loc[("icc", 0.9), "repeats"] == np.ceil(9 * (1 - r) / r)
    assert plans.loc[("effect", 0.5), "participants"] == pytest.approx(64 / r, abs=2)
    assert plans.loc[("width", 0.2), "repeats"] == 2


def test_every_length_uses_the_same_participants(tmp_path):
    truth = write_results(tmp_path, 8, floor=False, **SMALL)
    for path in [*tmp_path.rglob("sub-01_ses-2*first60s*"), *tmp_path.rglob("sub-0[1-6]*120s*")]:
        path.unlink()
    record = run(tmp_path, analyses=["length"])
    curve = links_of_atlas(tmp_path, "length")
    assert curve[["data", "n"]].to_numpy().tolist() == [
        ["first30s", 7],
        ["first60s", 7],
        ["all", 7],
    ]
    whole = icc(truth["atlas-DK_meas-plv_desc-alpha_relmat.tsv"][1:]).icc.mean()
    assert curve["icc"].iloc[-1] == pytest.approx(whole, abs=1e-5)
    assert "first 120 s" in record["Conditions"][0]["LeftOut"][0]


def test_noise_references_are_never_mixed(tmp_path):
    truth = write_results(tmp_path, 8, lengths=(), **SMALL)
    for pattern in ("sub-0[12]*_power.json", "sub-0[12]*floor_relmat.json"):
        for path in tmp_path.rglob(pattern):
            edit_json(path, NoiseReference="white")
    record = run(tmp_path, analyses=["icc", "headline"])
    counts = table(tmp_path, "atlas-DK_desc-power_icc").groupby("measure")["n"].max()
    assert counts.to_dict() == {
        "absolute": 6,
        "log_absolute": 6,
        "alpha_frequency": 8,
        "relative": 8,
    }
    assert set(table(tmp_path, "atlas-DK_desc-power_data-floor_icc")["n"]) == {6}
    row = links_of_atlas(tmp_path, "headline").loc["plv"]
    real, floor = (
        icc(truth[f"atlas-DK_meas-plv_desc-alpha{data}_relmat.tsv"][2:]).icc.mean()
        for data in ("", "_data-floor")
    )
    assert (row.n, row.n_paired, row.floor_reference) == (8, 6, "scrambled")
    assert row.difference == pytest.approx(real - floor, abs=1e-5)
    assert sum("uses only" in text for text in record["Conditions"][0]["Warnings"]) == 3


def test_shares_of_different_bands_are_never_mixed(tmp_path):
    write_results(tmp_path, 5, lengths=(), floor=False, **SMALL)
    for path in tmp_path.rglob("*_power.json"):
        gamma = {} if path.name.startswith("sub-01_ses-2") else {"gamma": [30, 45]}
        edit_json(path, BandsHz={"alpha": [8, 13], **gamma})
    warnings = run(tmp_path)["Conditions"][0]["Warnings"]
    counts = table(tmp_path, "atlas-DK_desc-power_icc").groupby("measure")["n"].max()
    assert counts.to_dict() == {
        "absolute": 5,
        "log_absolute": 5,
        "alpha_frequency": 5,
        "relative": 4,
    }
    assert "sub-01_ses-2" in warnings[-1]


def test_a_floor_from_short_noise_is_flagged(tmp_path):
    write_results(tmp_path, 3, lengths=(), **SMALL)
    for path in tmp_path.rglob("*floor*.json"):
        edit_json(path, Seconds=60)
    warnings = run(tmp_path, analyses=["headline"])["Conditions"][0]["Warnings"]
    assert "60 s of noise" in warnings[-1]


def test_covariates_from_every_source(tmp_path):
    rng = np.random.default_rng(0)
    movement, coffee = rng.uniform(0, 5, (2, 20, 3))
    days, is_male = rng.integers(1, 30, (20, 3)).cumsum(axis=1), np.arange(20) % 2
    effects = 0.5 * movement + 0.02 * days - 0.3 * coffee + 2 * is_male[:, None]
    write_cohort(tmp_path, 0.1 * cohort(0.8, (20, 3, 6)) + effects[..., None])
    for who, visit in np.ndindex(20, 3):
        time = pd.Timestamp("2024-01-01") + pd.Timedelta(days=days[who, visit] - days[who, 0])
        facts = {"HeadMovementMm": movement[who, visit], "AcquisitionTime": time.isoformat()}
        write_json(tmp_path, f"sub-{who + 1}_ses-{visit + 1}_task-rest", "qc", **facts)
        sessions = pd.DataFrame({"session_id": ["ses-1", "ses-2", "ses-3"], "coffee": coffee[who]})
        path = tmp_path / f"sub-{who + 1}" / f"sub-{who + 1}_sessions.tsv"
        sessions.to_csv(path, sep=";", decimal=",", index=False)
    people = pd.DataFrame({"participant_id": [f"sub-{who + 1}" for who in range(20)], "site": "A"})
    people["sex"] = np.array(["F", "M"])[is_male]
    people.to_csv(tmp_path / "participants.tsv", sep="\t", index=False)

    record = run(tmp_path, analyses=["covariates"], covariates=["sex", "coffee", "site"])
    found = table(tmp_path, "covariates").set_index("term")["estimate"]
    assert found.pop("sex=M") == pytest.approx(2, abs=0.4)
    planted = {"head_movement_mm": 0.5, "days_since_first": 0.02, "coffee": -0.3}
    assert found.to_dict() == pytest.approx(planted, rel=0.05)
    assert [text.split()[2] for text in record["Conditions"][0]["LeftOut"]] == [
        "clean_seconds",
        "site",
    ]
    with pytest.raises(MegrelError, match="Did you mean 'coffee'") as caught:
        run(tmp_path, analyses=["covariates"], covariates=["cofee"])
    assert caught.value.exit_code == 64


def test_a_missing_node_does_not_move_a_participants_mean(tmp_path):
    values = 0.001 * cohort(0.5, (4, 2, 6)) + [9, 9, 9, 1, 1, 1]
    values[0, 0, :3] = np.nan
    write_cohort(tmp_path, values)
    run(tmp_path)
    assert_allclose(table(tmp_path, "means")["value"], 5, atol=0.01)


def test_icc_maps_keep_their_grid(tmp_path):
    values, affine = cohort(0.7, (5, 2, 24)).astype("float32"), np.diag([6.0, 6, 6, 1])
    values[..., 0], values[..., 1] = 0, np.nan
    surface, volume = "space-fsaverage_hemi-R_seed-V1_meas-oaec", "space-MNI152_meas-relative"
    for who, visit in np.ndindex(5, 2):
        stem, own = f"sub-{who}_ses-{visit}_task-rest", values[who, visit]
        image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(own)])
        image.to_filename(result_path(tmp_path, stem, f"{surface}_desc-alpha_map.func.gii"))
        path = result_path(tmp_path, stem, f"{volume}_desc-alpha_map.nii.gz")
        nib.Nifti1Image(own.reshape(2, 3, 4), affine).to_filename(path)
    run(tmp_path, analyses=None)
    saved = [nib.load(tmp_path / "group" / name) for name in table(tmp_path, "maps")["file"]]
    assert_allclose(saved[0].get_fdata().ravel(), icc(values).icc, atol=1e-6)
    assert_allclose(saved[0].affine, affine)
    assert_allclose(saved[1].agg_data(), icc(values).icc, atol=1e-6)
    assert saved[1].meta["AnatomicalStructurePrimary"] == "CortexRight"

    nib.Nifti1Image(own.reshape(2, 3, 4), 2 * affine).to_filename(path)
    with pytest.raises(MegrelError, match="not on the grid"):
        run(tmp_path, analyses=["maps"])
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(MegrelError, match="cannot be read as a map"):
        run(tmp_path, analyses=["maps"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["1,1", "2,1", "3,1"])
@pytest.mark.parametrize("spread", [0, 1])
def test_constant_or_perfect_features_in_the_smallest_cohort(tmp_path, form, spread):
    values = np.repeat(0.3 + spread * cohort(0.5, (3, 1, 6)), 2, axis=1)
    for name in (PLV, f"{PLV}_data-floor", f"{PLV}_data-first30s", PLV.replace("plv", "bwc")):
        write_cohort(tmp_path, values, name=name)
    run(tmp_path, analyses=None, icc_form=form)
    assert_allclose(table(tmp_path, "headline")["icc"], 1 if spread else np.nan)


def test_results_repeat_exactly_with_arrays_on_disk(tmp_path, monkeypatch):
    write_results(tmp_path, 4, lengths=(30,), **SMALL)
    run(tmp_path, analyses=None)
    first = {path.name: path.read_bytes() for path in (tmp_path / "group").iterdir()}
    shutil.rmtree(tmp_path / "group")
    monkeypatch.setattr(cohort_module, "_MEMORY_BYTES", 0)
    run(tmp_path, analyses=None)
    assert first == {path.name: path.read_bytes() for path in (tmp_path / "group").iterdir()}


def headline_with_floor(folder, real, floor):
    """From (participants, repeats, links), with one link or six."""
    nodes = {1: ["a", "b"], 6: ["a", "b", "c", "d"]}[real.shape[2]]
    write_cohort(folder, real, nodes=nodes)
    write_cohort(folder, floor, nodes=nodes, name=f"{PLV}_data-floor")
    run(folder, analyses=["headline"])
    return table(folder, "headline").iloc[0]


def with_icc(wanted, participants, links=1):
    """Two repeats whose ICC(1,1) is exactly `wanted` in each link."""
    level, change = np.random.default_rng(0).uniform(-1, 1, (2, participants, 1, links))
    level *= np.sqrt(1 + wanted) / level.std(axis=0, ddof=1)
    change *= np.sqrt((1 - wanted) / np.mean(change**2, axis=0))
    return level + change * np.array([[1], [-1]])


def test_a_negative_floor_counts_as_zero(tmp_path):
    row = headline_with_floor(tmp_path, with_icc(0.9, 12, 6), with_icc(-0.7, 12, 6))
    assert [row.icc, row.floor_icc, row.difference] == pytest.approx([0.9, -0.7, 0.9])
    assert row.difference_low <= row.ci_low < row.difference_high <= row.ci_high
    assert_allclose(table(tmp_path, "atlas-X_abovefloor")["difference"], [0.9] * 6)


def test_an_icc_that_may_be_zero_is_not_above_its_floor(tmp_path):
    row = headline_with_floor(tmp_path, with_icc(0.55, 10), with_icc(-0.7, 10))
    assert row.ci_low < 0
    assert row.verdict == "undecided"


@pytest.mark.parametrize(("floor", "said"), [(0.35, "undecided"), (0.8, "explained by the floor")])
def test_one_features_floor_explains_nothing_if_it_may_be_chance(tmp_path, floor, said):
    assert headline_with_floor(tmp_path, with_icc(0.6, 10), with_icc(floor, 10)).verdict == said


def test_a_floor_of_zero_explains_nothing_where_few_have_one(tmp_path):
    real = np.concatenate([with_icc(-0.3, 4, 6), 5 * with_icc(0.9, 8, 6)])
    floor = np.concatenate([with_icc(0, 4, 6), np.full((8, 2, 6), np.nan)])
    row = headline_with_floor(tmp_path, real, floor)
    assert (row.grade, row.n_paired, row.verdict) == ("excellent", 4, "undecided")


def test_the_mean_of_absolute_power_is_geometric_unless_it_is_in_decibels(tmp_path):
    power = np.exp(cohort(0.5, (4, 2, 2))) * [1e-27, 1e-23]
    sets = {"alpha": power, "beta": 10 * np.log10(power)}
    for who, visit in np.ndindex(4, 2):
        rows = [
            (node, band, "absolute", value)
            for band, values in sets.items()
            for node, value in zip(["mag", "grad", "dead"], [*values[who, visit], 0], strict=True)
            if (node, band) != ("dead", "beta")
        ]
        stem = f"sub-{who + 1}_ses-{visit + 1}_task-rest"
        frame = pd.DataFrame(rows, columns=["node", "band", "measure", "value"])
        frame.to_csv(result_path(tmp_path, stem, "space-sensor_power.tsv"), sep="\t", index=False)
    run(tmp_path)
    means = table(tmp_path, "means").set_index("band")["value"]
    assert_allclose(means["alpha"], stats.gmean(power, axis=2).ravel(), rtol=1e-6)
    assert_allclose(means["beta"], sets["beta"].mean(axis=2).ravel(), rtol=1e-6)


@pytest.mark.parametrize(("form", "repeats"), [("1,1", 3), ("3,1", 2)])
def test_the_record_counts_only_the_repeats_that_were_used(tmp_path, form, repeats):
    values = cohort(0.5, (5, 3, 6))
    values[1:, 2] = np.nan
    write_cohort(tmp_path, values)
    record = run(tmp_path, icc_form=form)
    assert record["Conditions"][0]["Repeats"] == repeats
    assert f"up to {repeats} repeats" in record["Methods"][0]
