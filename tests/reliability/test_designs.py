"""Shares, designs, ties and halves as repeats, through the group level."""

import json

import numpy as np
import pandas as pd
import pytest

import megrel_bids as megrel
from tests.reliability.nested_results import write_nested
from tests.reports.folders import Parsed

SHARES = ["person", "visit", "run", "noise"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "bids").mkdir()
    return tmp_path / "out"


def run(folder, *analyses, **options):
    settings = {"reliability.analyses": analyses, "reliability.bootstraps": 100}
    megrel.run(folder.with_name("bids"), folder, "group", set=settings, **options)
    return Parsed(folder / "group.html").text


def read(folder, suffix):
    return pd.read_csv(folder / "group" / f"task-rest_{suffix}.tsv", sep="\t")


@pytest.mark.parametrize(
    ("visits", "runs", "halves", "expected"),
    [
        (2, 2, True, (0.4, 0.3, 0.1, 0.2)),
        (2, 1, True, (0.4, 0.4, np.nan, 0.2)),
        (1, 3, True, (0.7, np.nan, 0.1, 0.2)),
        (2, 2, False, (0.4, 0.3, np.nan, 0.3)),
    ],
)
def test_each_design_shows_the_shares_that_it_can(folder, visits, runs, halves, expected):
    write_nested(
        folder, 40, visits, runs, (0.4, 0.3, 0.1, 0.2), halves=halves, metrics=["plv"], nodes=16
    )
    for path in folder.glob("sub-0[1-4]/ses-1/meg/*run-1*"):
        path.unlink()
    run(folder, "variance")
    row = read(folder, "variance")[SHARES].iloc[0]
    np.testing.assert_allclose(row, expected, atol=0.05)
    assert row.sum() == pytest.approx(1)


def test_the_design_table_has_the_planted_answers(folder):
    write_nested(folder, 60, shares=(0.4, 0.15, 0, 0.45), nodes=14)
    text = run(folder, "headline", "variance", "length")
    design = read(folder, "design")
    assert set(design["metric"]) == {"plv", "aec"}
    assert "No prediction for dwPLI in alpha: the model" in text
    true = 0.4 / (0.4 + (0.15 + 0.45 * 2 / design["minutes"]) / design["visits"])
    np.testing.assert_allclose(design["icc"], true, atol=0.04)
    assert (design["low"] < design["icc"]).all() and (design["icc"] < design["high"]).all()
    targets = read(folder, "targets").query("metric == 'plv'").set_index("target")
    assert targets["ceiling"][0.6] == pytest.approx(0.4 / 0.55, abs=0.05)
    assert targets["visits"][[0.6, 0.75]].tolist() == [1, 2]
    assert "The cheapest design expected to reach 0.75 is the mean of 2 visits" in text
    curve = read(folder, "length").query("metric == 'plv'")
    np.testing.assert_allclose(curve[["seconds", "icc"]], [[60, 0.4 / 1.45], [120, 0.4]], atol=0.04)


def test_nothing_is_predicted_from_chance(folder):
    write_nested(folder, 12, shares=(0, 0, 0, 1))
    assert "may be zero" in run(folder, "variance")
    assert not list(folder.glob("group/*_design.tsv"))


def test_one_recording_each_is_pointed_to_split_and_gets_an_upper_bound(folder):
    truth = write_nested(folder, 10, visits=1)
    with pytest.raises(megrel.MegrelError, match="--repeats split") as refusal:
        run(folder, "icc")
    assert refusal.value.exit_code == 65
    text = run(folder, "icc", "headline", "variance", "planning", repeats="split")
    halves = truth["aec"][:, 0, 0]
    between, within = (
        2 * halves.mean(axis=1).var(axis=0, ddof=1),
        halves.var(axis=1, ddof=1).mean(0),
    )
    links = read(folder, "atlas-DK_meas-aec_desc-alpha_icc")
    np.testing.assert_allclose(links["icc"], (between - within) / (between + within), atol=1e-5)
    assert "Every ICC here is an upper bound" in text and "as long as one half (60 s)" in text
    assert (
        "upper bound"
        in json.loads(next(folder.glob("group/*headline.json")).read_text())["Repeats"]
    )
    assert read(folder, "variance")[SHARES].isna().all().tolist() == [False, True, True, False]
    assert set(read(folder, "design")["visits"]) == {1}
    second = megrel.read_features(folder, "connectivity", metric="aec", data="half2")
    np.testing.assert_allclose(second["value"], halves[:, 1].ravel(), rtol=1e-6)


def test_split_takes_each_participants_first_recording_and_says_so(folder):
    write_nested(folder, 5)
    for path in folder.glob("sub-01/ses-1/meg/*halves*"):
        path.unlink()
    assert "first recording was split, and 4 others" in run(folder, "headline", repeats="split")
    used = read(folder, "recordings").query("used")
    assert used["session"].tolist() == [2, 1, 1, 1, 1]


def test_an_older_folder_is_told_how_to_get_its_halves(folder):
    write_nested(folder, 4, halves=False)
    with pytest.raises(megrel.MegrelError, match=r"participant --set controls\.halves=true"):
        run(folder, "icc", repeats="split")
    assert "--set controls.halves=true" in run(folder, "headline", "variance")


def test_a_damaged_archive_is_named(folder):
    write_nested(folder, 4)
    path = next(folder.glob("sub-02/ses-1/meg/*halves.npz"))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(megrel.MegrelError, match=rf"{path.name} is damaged"):
        run(folder, "variance")


def test_equal_measures_are_named_with_the_best_and_a_worse_one_is_not(folder):
    write_nested(folder, 14, shares=(0.7, 0.3, 0, 0), metrics=("plv", "aec", "pli"), halves=False)
    write_nested(folder, 14, shares=(0.1, 0.9, 0, 0), metrics=["wpli"], halves=False, seed=1)
    text = run(folder, "headline")
    tie = text.partition("Cannot be told from")[2].partition(".")[0]
    assert all(name in tie for name in ("PLV", "AEC", "PLI"))
    assert "wPLI" not in tie
    assert "is among the most reliable measures" in text


def test_one_persons_halves_give_no_design(folder):
    write_nested(folder, 8)
    for path in folder.glob("sub-0[2-8]/*/meg/*halves*"):
        path.unlink()
    assert "too few recordings have halves" in run(folder, "headline", "variance")
    assert not list(folder.glob("group/*_design.tsv"))


def test_a_level_counts_only_where_the_recordings_have_that_measure(folder):
    write_nested(folder, 30, 2, 2, (0.4, 0.1, 0.1, 0.4), metrics=["plv", "aec"], nodes=14)
    for path in folder.glob("sub-*/*/meg/*run-2*meas-aec*"):
        path.unlink()
    assert "not of the ICC(3,1)" in run(folder, "variance", icc_form="3,1")
    expected = [(0.4, 0.2, np.nan, 0.4), (0.4, 0.1, 0.1, 0.4)]
    np.testing.assert_allclose(read(folder, "variance")[SHARES], expected, atol=0.05)
