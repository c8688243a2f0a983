"""megrel-compare, on folders with a planted truth and on real spectra."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import megrel_bids as megrel
from megrel_bids.cli.compare import main
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.stored import STORED_FILE, settings_text
from tests.end_to_end.command import digests
from tests.reliability.fake_results import write_results
from tests.reliability.nested_results import write_nested
from tests.reports.folders import Parsed
from validation.retest import compare_retests

FIRST = "feature place metric band measure threshold a b icc_a icc_b difference low high p q n"


def compare(root, *names, options=(), expect=0):
    folders = [str(root / name) for name in names]
    assert main([*folders, "--out", str(root / "cmp"), *options]) == expect
    if not expect:
        return pd.read_csv(root / "cmp/comparison.tsv", sep="\t"), Parsed(
            root / "cmp/compare.html"
        ).text
    assert not (root / "cmp").exists()


def store(folder, **tables):
    (folder / "code").mkdir()
    (folder / STORED_FILE).write_text(settings_text(Settings(**tables)))


def test_two_atlases_are_paired_by_participant(tmp_path):
    a = write_nested(tmp_path / "a", 31, shares=(0.7, 0.3, 0, 0), halves=False)
    write_nested(tmp_path / "b", 30, shares=(0.4, 0.6, 0, 0), place="atlas-AAL", seed=1, nodes=6)
    shutil.rmtree(tmp_path / "b/sub-02/ses-2")
    store(tmp_path / "a"), store(tmp_path / "b", atlas={"name": "AAL"})
    before = digests(tmp_path)
    table, text = compare(tmp_path, "a", "b")
    assert list(table)[:16] == FIRST.split()
    assert (table["q"] < 0.05).all() and set(table["n"]) == {29}
    np.testing.assert_allclose(table["difference"], table["icc_a"] - table["icc_b"], atol=1e-7)
    common = np.delete(a["plv"].mean(axis=(2, 3)), [1, 30], axis=0)
    row = table.query("metric == 'plv'").squeeze()
    assert row["icc_a"] == pytest.approx(megrel.icc(common).icc.mean())
    assert (row["place"], row["place_b"]) == ("atlas-DK", "atlas-AAL")
    assert text.index("of a is clearly higher in 3 of 3 measures, and that of b") < text.index(
        "atlas.name"
    )
    assert "atlas.name DK AAL" in text and "epochs.seconds" not in text
    assert "sub-02: no two finished repeats in b" in text and "sub-31" in text
    assert before.items() <= digests(tmp_path).items()


def test_a_copy_does_not_differ_and_three_folders_give_three_pairs(tmp_path):
    write_nested(tmp_path / "x/out", 6), write_nested(tmp_path / "z/out", 6, seed=1)
    shutil.copytree(tmp_path / "x", tmp_path / "y")
    table, text = compare(tmp_path, "x/out", "y/out", "z/out")
    assert len(table[["a", "b"]].drop_duplicates()) == 3
    copies = table.query("a == 'x/out' and b == 'y/out'")
    assert (copies["difference"] == 0).all() and (copies["p"] == 1).all()
    assert "No measure is clearly more reliable in x/out or in y/out" in text


def test_both_leakage_shares_stand_beside_a_difference(tmp_path):
    options = {"regions": 10, "sensors": 0, "metrics": ("plv",), "bands": ("alpha",), "lengths": ()}
    write_results(tmp_path / "leaky", 20, **options)
    write_nested(tmp_path / "plain", 20, shares=(0.4, 0.6, 0, 0), metrics=["plv"])
    table, text = compare(tmp_path, "plain", "leaky")
    assert table["leakage_share_b"].item() == pytest.approx(1, abs=0.1)
    assert np.isnan(table["leakage_share_a"].item())
    assert "no sign of a better measure" in text
    assert "measures of leaky: the other folder has no ICC of that name" in text


def test_single_recordings_are_compared_by_their_halves(tmp_path, capsys):
    write_nested(tmp_path / "a", 6, visits=1), write_nested(tmp_path / "=b\tc", 6, visits=1, seed=1)
    compare(tmp_path, "a", "=b\tc", expect=65)
    assert "--repeats split" in capsys.readouterr().err
    table, text = compare(tmp_path, "a", "=b\tc", options=["--repeats", "split"])
    assert set(table["b"]) == {"'=b?c"}
    assert "upper bounds" in text


@pytest.mark.parametrize(
    ("other", "code", "message"),
    [
        ({"metrics": ["pli"]}, 65, "no measure in common"),
        ({"place": "space-sensor"}, 65, "no measure in common"),
        ({"people": 2}, 65, "2 participants with repeats in common"),
        (None, 66, "is no folder"),
    ],
)
def test_folders_with_nothing_in_common_are_refused(tmp_path, capsys, other, code, message):
    write_nested(tmp_path / "a", 4)
    if other:
        write_nested(tmp_path / "b", **({"people": 4} | other))
    compare(tmp_path, "a", "b", expect=code)
    assert message in capsys.readouterr().err


def test_one_folder_or_an_output_inside_one_is_refused(tmp_path):
    write_nested(tmp_path / "a", 4), write_nested(tmp_path / "b", 4)
    compare(tmp_path, "a", "a", expect=64)
    assert main([str(tmp_path / "a"), str(tmp_path / "b"), "--out", str(tmp_path / "a/c")]) == 73


def test_the_real_retests_are_compared(real_data, tmp_path):
    path = real_data / "retest" / "wang2022_eeg_eyes_closed.npz"
    row = compare_retests(path, tmp_path).query("measure == 'log_absolute' and band == 'alpha'")
    with np.load(path) as stored:
        alpha = (stored["frequencies"] >= 8) & (stored["frequencies"] < 13)
        power = np.log((10 ** (stored["decibels"][..., alpha].astype(float) / 10)).mean(axis=-1))
    expected = [megrel.icc(power[:, [0, visit]]).icc.mean() for visit in (1, 2)]
    np.testing.assert_allclose(row[["icc_a", "icc_b"]].squeeze(), expected, atol=1e-6)
    assert (
        json.loads((tmp_path / "compared/comparison.json").read_text())["Pairs"][0]["Participants"]
        == 60
    )


def test_one_place_is_compared_over_the_nodes_that_both_have(tmp_path):
    write_nested(tmp_path / "a", 6, metrics=["plv"], halves=False)
    for path in shutil.copytree(tmp_path / "a", tmp_path / "b").rglob("*relmat.tsv"):
        table = pd.read_csv(path, sep="\t", index_col=0, keep_default_na=False)
        table.iloc[:3, :3].to_csv(path, sep="\t")
    table, text = compare(tmp_path, "a", "b")
    assert table["difference"].item() == pytest.approx(0, abs=1e-9)
    assert "Only the 3 of 8 nodes" in text


def test_other_repeats_and_other_forms_are_said(tmp_path):
    for name, repeats, form in (("a", "session", "2,1"), ("b", "run", "3,1")):
        write_nested(tmp_path / name, 5, 2, 2, metrics=["plv"], halves=False)
        store(tmp_path / name, dataset={"repeats": repeats}, reliability={"icc_form": form})
    text = compare(tmp_path, "a", "b")[1]
    assert "What repeats is the session in a, and the run in b" in text
    assert "mean ICC(1,1)" in text
