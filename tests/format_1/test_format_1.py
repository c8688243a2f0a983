"""Results and settings of MegrelFormat 1 open in every release. Never write the archive anew.

It holds a participant-level run on a small simulation, less its cleaned recordings and pages.
"""

import json
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import megrel_bids as megrel
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.stored import read_stored
from megrel_bids.version import CORRECTIONS
from megrel_bids.workflows.cache import content_digest
from tests.reports.folders import Parsed

CHANGED_IN_THAT_RUN = {
    *("atlas.name", "bands", "epochs.seconds", "controls.floor"),
    *("power.spaces", "connectivity.spaces", "connectivity.metrics"),
}


@pytest.fixture
def output(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("results.zip")) as archive:
        archive.extractall(tmp_path)
    (tmp_path / "bids").mkdir()
    return tmp_path / "out"


def test_the_settings_open_whole_and_no_default_has_changed(output):
    settings = read_stored(output)
    tables = tomllib.loads((output / "code" / "megrel.toml").read_text(encoding="utf-8"))
    assert tables.pop("megrel_format") == 1
    opened = settings.model_dump(mode="json")
    for name, stored in tables.items():
        assert opened[name] == (opened[name] | stored if isinstance(stored, dict) else stored)
    defaults = Settings().flat()
    changed = {key for key, value in settings.flat().items() if value != defaults[key]}
    assert changed - {"reliability.analyses"} == CHANGED_IN_THAT_RUN


def test_the_same_settings_still_have_the_same_hash(output):
    qc = json.loads(next(output.rglob("*_qc.json")).read_text(encoding="utf-8"))
    atlas = content_digest([output.with_name("four.tsv")])
    assert read_stored(output).results_hash(atlas) == qc["SettingsHash"]


def test_the_results_give_their_iccs_and_pages(output):
    megrel.run(output.with_name("bids"), output, "group")
    files = sorted(output.rglob("*_meas-plv_desc-beta_relmat.tsv"))
    values = [pd.read_csv(file, sep="\t", index_col=0).loc["left", "right"] for file in files]
    values = np.reshape(values, (3, 2))
    between, within = 2 * values.mean(axis=1).var(ddof=1), values.var(axis=1, ddof=1).mean()
    table = pd.read_csv(output / "group/task-rest_atlas-four_meas-plv_desc-beta_icc.tsv", sep="\t")
    link = table.query("node1 == 'left' and node2 == 'right'").squeeze()
    assert link["icc"] == pytest.approx((between - within) / (between + within))
    assert CORRECTIONS[2][0] in Parsed(output / "group.html").text

    megrel.run(output.with_name("bids"), output, "participant", reports_only=True)
    assert "Coregistration" in (output / "sub-01.html").read_text(encoding="utf-8")
