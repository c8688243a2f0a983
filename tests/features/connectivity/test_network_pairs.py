"""Reliability within and between networks, against planted ICCs and pingouin."""

import numpy as np
import pandas as pd
import pingouin
import pytest

import megrel_bids as megrel
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.writing import ResultWriter
from tests.reliability.fake_results import planted, square
from tests.reports.folders import Parsed

PEOPLE, SIZE = 30, 5
NETWORKS = np.tile(np.repeat(["Vis", "Default"], SIZE), 2)
SCHAEFER = [f"7Networks_{'LR'[i // 10]}H_{name}_{i}" for i, name in enumerate(NETWORKS)]
ENDS = NETWORKS[np.array(np.triu_indices(len(NETWORKS), 1))]
TRUE = np.where(ENDS[0] != ENDS[1], 0.2, np.where(ENDS[0] == "Vis", 0.8, 0.5))


def run_cohort(root, nodes, stated=None):
    folder, rng = root / "derivatives" / "out", np.random.default_rng(0)
    writer, shape = ResultWriter(folder, {}), (PEOPLE, 2, len(TRUE))
    values = {"": sum(planted(rng, TRUE, shape)), "floor": rng.normal(size=shape)}
    for who, visit in np.ndindex(PEOPLE, 2):
        stem = f"sub-{who:02}_ses-{visit}_task-rest"
        for data, links in values.items():
            name = ResultName(stem, "relmat", "atlas-A", meas="wpli", desc="alpha", data=data)
            sidecar = {"NoiseReference": "scrambled"} if data else {}
            writer.matrix(name, nodes, square(links[who, visit], len(nodes)), sidecar)
        if stated is not None:
            table = pd.DataFrame({"node": nodes, "network": stated})
            writer.table(ResultName(stem, "regions", "atlas-A"), table, {})
        writer.json(ResultName(stem, "qc", extension=".json"), {})
    megrel.run(root, folder, "group", set={"reliability.analyses": ["networkpairs"]})
    return folder, values[""]


def read(folder, data=""):
    table = pd.read_csv(folder / f"group/task-rest_atlas-A_{data}networkpairs.tsv", sep="\t")
    return table.fillna({"network1": "", "network2": ""})


def test_schaefers_names_give_the_planted_iccs(tmp_path):
    folder, values = run_cohort(tmp_path, SCHAEFER)
    table = read(folder).set_index(["relation", "network1", "network2"])
    expected = {
        ("within", "", ""): (90, 0.65),
        ("between", "", ""): (100, 0.2),
        ("within", "Vis", "Vis"): (45, 0.8),
        ("between", "Vis", "Default"): (100, 0.2),
        ("within", "Default", "Default"): (45, 0.5),
    }
    assert list(table.index) == list(expected)
    np.testing.assert_allclose(table[["links", "icc_links"]], list(expected.values()), atol=0.05)
    means = pd.DataFrame(values[..., TRUE == 0.8].mean(axis=-1))
    long = means.stack().rename_axis(["who", "visit"]).reset_index(name="mean")
    peer = pingouin.intraclass_corr(long, "who", "visit", "mean")["ICC"].iloc[0]
    assert table.loc[("within", "Vis", "Vis"), "icc"] == pytest.approx(peer, abs=1e-5)
    assert read(folder, "data-floor_")["icc_links"].abs().max() < 0.1


def test_a_table_names_the_networks_and_may_leave_regions_out(tmp_path):
    stated = [None, *np.where(NETWORKS[1:] == "Vis", "<b>eyes</b>", "007")]
    stated[2] = "<b>Eyes</b>"
    folder, _ = run_cohort(tmp_path, [f"r{i}" for i in range(20)], stated)
    assert read(folder)["links"].tolist() == [81, 90, 36, 90, 45]
    assert len(read(folder, "data-floor_")) == 5
    text = Parsed(folder / "group.html").text
    assert "<b>eyes</b>" in text
    assert "007" in text


def test_an_atlas_with_no_networks_gets_no_table(tmp_path):
    folder, _ = run_cohort(tmp_path, [f"r{i}" for i in range(20)])
    assert not list(folder.glob("group/*networkpairs*"))
