import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import megrel_bids as megrel
from tests.end_to_end.command import digests
from tests.reliability.fake_results import ATLAS, STABLE_LINK, write_results

LABELS = ["participant", "session", "task", "acq", "run", "repeat", "place"]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def cohort(tmp_path):
    options = {"regions": 4, "sensors": 3, "metrics": ("plv", "aec"), "lengths": (30,)}
    return tmp_path, write_results(tmp_path, 3, 2, **options)


def test_every_planted_value_has_its_row(cohort):
    folder, truth = cohort
    before = digests(folder)
    table = megrel.read_features(folder, "power", place=ATLAS)
    assert list(table) == [*LABELS, "node", "band", "measure", "value"]
    np.testing.assert_allclose(table["value"], truth[f"{ATLAS}_power.tsv"].ravel(), rtol=1e-6)
    assert table["participant"].unique().tolist() == ["01", "02", "03"]
    assert (table["session"].astype(int) == table["repeat"]).all()
    assert table["run"].isna().all()
    assert digests(folder) == before


def test_links_come_once_and_can_be_chosen(cohort):
    folder, truth = cohort
    everything = megrel.read_features(str(folder), "connectivity")
    assert list(everything) == [*LABELS, "metric", "band", "node1", "node2", "value"]
    assert len(everything) == 6 * 2 * 2 * (6 + 3)
    assert isinstance(everything["node1"].dtype, pd.CategoricalDtype)
    table = megrel.read_features(folder, "connectivity", ATLAS, metric="aec", band=["beta"])
    link = table[(table["node1"] == STABLE_LINK[0]) & (table["node2"] == STABLE_LINK[1])]
    planted = truth[f"{ATLAS}_meas-aec_desc-beta_relmat.tsv"][..., 0]
    np.testing.assert_allclose(link["value"], planted.ravel(), rtol=1e-6)
    floor = megrel.read_features(folder, "connectivity", ATLAS, metric="aec", data="floor")
    assert len(floor) == 2 * len(table)
    assert not set(floor["value"]) & set(everything["value"])


def test_a_tables_own_keys_are_numbers_or_missing(cohort):
    table = megrel.read_features(cohort[0], "graph", metric="plv", band="alpha")
    assert len(table) == 6 * 2 * 4
    assert table["node"].isna().all()
    assert (table["density"] == 1.0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature": "powr"}, "no feature 'powr'.*'connectivity', 'graph', 'power'"),
        ({"feature": "power", "place": "DK"}, "no place 'DK'.*'atlas-DK'"),
        ({"feature": "power", "band": "mu"}, "no band 'mu'.*'alpha', 'beta'"),
        ({"feature": "power", "metric": "plv"}, "no metric 'plv'.*none"),
        ({"feature": "power", "data": "first9s"}, "no data 'first9s'.*'first30s'"),
    ],
)
def test_a_wrong_name_lists_the_right_ones(cohort, options, message):
    with pytest.raises(megrel.MegrelError, match=message):
        megrel.read_features(cohort[0], **options)


def test_a_folder_with_no_results_is_named(tmp_path):
    with pytest.raises(megrel.MegrelError, match="absent holds no finished"):
        megrel.read_features(tmp_path / "absent", "power")


def test_unfinished_and_unlike_recordings_are_warned_of(cohort):
    folder = cohort[0]
    next(folder.glob("sub-03/ses-1/meg/*_qc.json")).unlink()
    sidecar = next(folder.glob(f"sub-01/ses-1/meg/*_{ATLAS}_power.json"))
    changes = {"NoiseReference": "white", "MethodsRevision": 1, "SettingsHash": "other"}
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | changes))
    with pytest.warns(UserWarning) as caught:
        table = megrel.read_features(folder, "power", ATLAS)
    said = " ".join(str(each.message) for each in caught)
    for words in ("sub-03_ses-1", "different revisions", "different settings", "different noise"):
        assert words in said
    assert table.query("participant == '03'")["repeat"].unique().tolist() == [2]


def test_a_folder_of_the_first_release_opens(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "format_1" / "results.zip") as archive:
        archive.extractall(tmp_path)
    for feature in ("power", "psd", "graph"):
        files = sorted(tmp_path.rglob(f"*_atlas-four_{feature}.tsv"))
        with pytest.warns(UserWarning, match="earlier revision"):
            table = megrel.read_features(tmp_path / "out", feature, "atlas-four")
        stored = pd.concat(pd.read_csv(file, sep="\t") for file in files)
        np.testing.assert_allclose(table["value"], stored["value"])
        assert list(table) == [*LABELS, *stored]
