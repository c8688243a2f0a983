"""The comparison of thresholds, on graph tables with a planted difference."""

import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from megrel_bids.reports.group_page import write_group_report
from tests.features.planted_studies import analyse, read, settings_of, write_graphs

DENSITIES = (0.05, 0.1, 0.5, 1.0)


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graphs")
    write_graphs(folder, 30, DENSITIES)
    return analyse(folder, settings_of("pourmotabbed2022", reliability__analyses=["thresholds"]))


def table(group, suffix):
    return read(group / f"task-rest_space-sensor_{suffix}.tsv")


def test_the_spoilt_graphs_are_the_clear_findings(group):
    tests = table(group, "thresholdtests")
    found = tests[tests["q"] < 0.005]
    assert set(found["measure"]) == {"synchronizability"}
    assert found["density"].dropna().tolist() == [0.05, 0.1]
    assert (found["difference"] < -0.3).sum() == 3
    assert found.query("family == 'optima'")[["first", "second"]].to_numpy().tolist() == [
        ["none", "proportional-gce"],
        ["proportional-gce", "omst-gce"],
    ]
    for (_, family), part in tests.groupby(["measure", "family"]):
        assert len(part) == (len(DENSITIES) if family == "densities" else 3)
        assert_allclose(part["q"], false_discovery_control(part["p"]), rtol=1e-6)


def test_the_summaries_follow_from_the_iccs(group):
    iccs = table(group, "thresholds")
    assert ((iccs["ci_low"] < iccs["icc"]) & (iccs["icc"] < iccs["ci_high"])).all()
    full = iccs.query("threshold == 'none'")["icc"]
    assert_allclose(table(group, "graphmeans")["icc_mean"], full.mean(), rtol=1e-6)
    best = table(group, "bestdensity")
    swept = iccs[iccs["threshold"].isin(["proportional", "omst"])]
    assert_allclose(best["icc_full"], full)
    assert_allclose(best["icc"], swept.groupby("measure", sort=False)["icc"].max())
    optima = table(group, "optima")[["density_q1", "density_median", "density_q3", "recordings"]]
    assert_allclose(optima, [[0.05, 0.1, 0.15, 90]] * 2)


def test_the_page_has_the_figures(group):
    page = write_group_report(group.parent).read_text(encoding="utf-8")
    for alt in (
        "ICC against density in alpha",
        "the cost-efficient graphs",
        "Mean ICC of the global",
    ):
        assert alt in page
