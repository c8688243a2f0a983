"""Networks, stacked seed maps and the checks of power, from planted tables and maps."""

from functools import partial

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from megrel_bids.derivatives.names import SEED_MAPS, SEEDS, ResultName
from megrel_bids.derivatives.stacked_maps import read_stacked, stacked_image
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.errors import MegrelError
from megrel_bids.reports.group_page import write_group_report
from tests.reliability.by_hand import edit_json, run, table
from tests.reliability.fake_results import planted

SHAPE = (12, 3)


def one_way_icc(values):
    f, k = stats.f_oneway(*values).statistic, values.shape[1]
    return (f - 1) / (f + k - 1)


def draw(iccs, seed=0):
    return sum(planted(np.random.default_rng(seed), np.array(iccs), (*SHAPE, len(iccs))))


def recordings(folder, facts=lambda who, visit: {}):
    writer = ResultWriter(folder, {"SettingsHash": "0"})
    for who, visit in np.ndindex(SHAPE):
        stem = f"sub-{who + 1:02}_ses-{visit + 1}_task-rest"
        writer.json(ResultName(stem, "qc", extension=".json"), facts(who, visit))
        yield (who, visit), stem, writer


def write_power(folder, variants, facts=lambda who, visit: {}):
    for cell, stem, writer in recordings(folder, facts):
        for (where, data), values in variants.items():
            nodes = [f"n{index}" for index in range(values.shape[2])]
            rows = {"node": nodes, "band": "alpha", "measure": "absolute", "value": values[cell]}
            writer.table(ResultName(stem, "power", where, data=data), pd.DataFrame(rows), {})


def test_a_network_has_the_icc_of_its_mean_and_the_mean_icc_of_its_links(tmp_path):
    links = draw([0.9, 0.5, 0.1])
    keys = {"network": "N", "node1": [None, "a", "a", "b"], "node2": [None, "b", "c", "c"]}
    keys |= {
        "metric": "plv",
        "band": "alpha",
        "measure": ["network_mean", "network_link", "network_link", "network_link"],
    }
    for cell, stem, writer in recordings(tmp_path):
        rows = pd.DataFrame(keys | {"value": [links[cell].mean(), *links[cell]]})
        writer.table(ResultName(stem, "network", SEEDS), rows, {})
    run(tmp_path, analyses=["networks"])
    (row,) = table(tmp_path, "networks").itertuples()
    assert row.icc == pytest.approx(one_way_icc(links.mean(axis=2)), abs=1e-6)
    assert row.icc_links == pytest.approx(one_way_icc(links).mean(), abs=1e-6)
    assert row.links == 3
    assert np.isnan(row.floor_icc)


@pytest.mark.parametrize(
    ("reference", "lacking", "words"),
    [
        ("scrambled", None, "In brackets, the same on scrambled data"),
        ("scrambled", (0, 0), "have not been compared with chance"),
        ("emptyroom", None, "have not been compared with chance"),
    ],
)
def test_only_a_scrambled_floor_of_all_is_set_beside_a_network(tmp_path, reference, lacking, words):
    values = {"": draw([0.9]), "floor": draw([0.5], seed=1)}
    keys = {"network": "N", "node1": [None, "a"], "node2": [None, "b"], "metric": "plv"}
    keys |= {"band": "alpha", "measure": ["network_mean", "network_link"]}
    for cell, stem, writer in recordings(tmp_path):
        for data in [""] if cell == lacking else values:
            rows = pd.DataFrame(keys | {"value": values[data][cell][0]})
            sidecar = {"NoiseReference": data and reference}
            writer.table(ResultName(stem, "network", SEEDS, data=data), rows, sidecar)
    run(tmp_path, analyses=["networks"])
    page = write_group_report(tmp_path).read_text(encoding="utf-8")
    real, floor = (one_way_icc(each).item() for each in values.values())
    assert words in page
    assert (f"{real:.2f} ({floor:.2f})" in page) == ("brackets" in words)
    assert ("A lead over it does not show" in page) != ("brackets" in words)


@pytest.mark.parametrize("hemi", ["L", ""])
def test_seed_maps_are_matched_by_name(tmp_path, hemi):
    strength = np.linspace(0.05, 0.95, 60)
    maps = {"A": strength + 0.01 * draw(strength), "B": 0.3 + 0.01 * draw(np.zeros(60), seed=1)}
    maps["A"][..., 0] = np.nan
    where, extension = ("space-fsaverage", ".func.gii") if hemi else ("space-MNI152", ".nii.gz")
    for cell, stem, writer in recordings(tmp_path):
        seeds = ["B", "A"] if cell[1] == 1 else ["A", "B"]
        frames = np.array([maps[seed][cell].reshape(60 if hemi else (3, 4, 5)) for seed in seeds])
        name = ResultName(
            stem, SEED_MAPS, where, hemi, meas="plv", desc="beta", extension=extension
        )
        image = stacked_image(frames, seeds, hemi or np.eye(4))
        writer.file(name, partial(nib.save, image), {"Seeds": seeds})
    run(tmp_path, analyses=["seedmaps"])

    iccs, means = (
        read_stacked(next(tmp_path.glob(f"group/*_seed{field}{extension}")))[1]
        for field in ("icc", "mean")
    )
    for seed, values in maps.items():
        assert_allclose(iccs[seed][1:], one_way_icc(values[..., 1:]), atol=2e-3)
        assert_allclose(means[seed], values.mean(axis=(0, 1)), atol=1e-4)
    seeds = table(tmp_path, "seeds").set_index("seed")
    assert seeds.loc["A", "rho"] > 0.8
    assert seeds.loc["A", "icc_median"] == pytest.approx(np.nanmedian(iccs["A"]), abs=1e-4)
    assert list(table(tmp_path, "seedhistogram").groupby("seed")["count"].sum()) == [59, 60]
    assert "How reliable is each seed" in write_group_report(tmp_path).read_text(encoding="utf-8")

    edit_json(next(tmp_path.glob("sub-03/ses-1/meg/*seedmaps.json")), Seeds=["A"])
    with pytest.raises(MegrelError, match=r"sub-03.*holds 2 maps"):
        run(tmp_path, analyses=["seedmaps"])


def test_variation_falls_with_power_and_with_epochs_as_planted(tmp_path):
    power, epochs = np.geomspace(2, 50, 200), 10 * 1.4 ** np.arange(SHAPE[0])
    spread = 1 / np.sqrt(epochs)[:, None, None] / power
    values = power * (1 + spread * draw(np.zeros(200)))
    write_power(tmp_path, {("atlas-X", ""): values}, lambda who, _: {"Epochs": round(epochs[who])})
    run(tmp_path, analyses=["variation"], histogram_bins=5)

    cells = table(tmp_path, "powervariation")
    assert cells["count"].sum() == 200 * SHAPE[0]
    assert cells.drop_duplicates("power_low")["variation_mean"].is_monotonic_decreasing
    expected = stats.variation(values, axis=1, ddof=1).mean(axis=1)
    assert_allclose(table(tmp_path, "variation")["variation"], expected, rtol=1e-4)
    assert table(tmp_path, "epochs")["rho"].item() < -0.95
    page = write_group_report(tmp_path).read_text(encoding="utf-8")
    assert "Against the number of epochs" in page


def test_equal_numbers_of_epochs_are_no_correlation(tmp_path):
    write_power(tmp_path, {("space-sensor", ""): 9 + draw([0.5] * 4)}, lambda *_: {"Epochs": 30})
    left_out = run(tmp_path, analyses=["variation"])["Conditions"][0]["LeftOut"]
    assert "all the same" in left_out[1]
    assert not list(tmp_path.glob("group/*_epochs.tsv"))


@pytest.mark.parametrize("reliable", [False, True])
def test_empty_rooms_that_are_reliable_are_warned_of(tmp_path, reliable):
    rooms = 9 + draw([0.9 * reliable] * 30)
    variants = {("space-sensor", ""): 9 + draw([0.8] * 30), ("space-sensor", "floor"): rooms}
    write_power(tmp_path, variants, lambda who, visit: {"EmptyRoom": f"{who} {visit}"})
    warnings = " ".join(run(tmp_path, analyses=["emptyrooms"])["Conditions"][0]["Warnings"])
    row, _ = table(tmp_path, "emptyrooms").itertuples()
    assert row.icc == pytest.approx(one_way_icc(rooms).mean(), abs=1e-6)
    assert row.significant == 30 * reliable
    assert ("reliable themselves" in warnings) == reliable


def test_the_other_sensors_get_iccs_of_their_own(tmp_path):
    main, other = 9 + draw([0.8] * 20), 9 + draw([0.3] * 20, seed=1)
    write_power(tmp_path, {("atlas-X", ""): main, ("atlas-X", "grad"): other})
    run(tmp_path, analyses=["icc", "sensortypes"])
    own = table(tmp_path, "atlas-X_desc-power_data-grad_icc")
    assert_allclose(
        own["icc"], np.append(one_way_icc(other), one_way_icc(np.log(other))), atol=1e-5
    )
    row, _ = table(tmp_path, "sensortypes").itertuples()
    expected = [one_way_icc(each).mean() for each in (main, other)]
    assert_allclose([row.icc_main, row.icc_other], expected, atol=1e-5)
    assert table(tmp_path, "summary")["measure"].tolist() == ["absolute", "log_absolute"]
