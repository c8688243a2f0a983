"""What is described once is found everywhere, and a feature can be taken out whole."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from dataclasses import fields
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import megrel_bids
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features import registry
from megrel_bids.notes import Notes
from megrel_bids.settings.loading import SettingsRequest, resolve_settings
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import NO_ARTIFACTS, CohortDesign
from tests.end_to_end.command import megrel
from tests.reports.folders import Parsed

PACKAGE = Path(megrel_bids.__file__).parent
MADE_UP = """
import numpy as np

from megrel_bids.features.entries import Metric


def squared_locking(seeds, targets, epochs):
    x, y = (each / np.abs(each) for each in (seeds, targets))
    return np.abs(x @ y.conj().T / x.shape[1]) ** 2


SQUARED = Metric(
    name="sqplv",
    label="sqPLV",
    description="Squared phase locking",
    of="phases",
    compute=squared_locking,
    bounds=(0, 1),
    method="Phase locking was squared [@lachaux1999].",
)
"""


def functions_in(value):
    if isinstance(value, partial):
        yield value
    elif isinstance(value, tuple):
        for each in value:
            yield from functions_in(each)
    elif hasattr(value, "__dataclass_fields__"):
        yield from functions_in(tuple(getattr(value, each.name) for each in fields(value)))


def test_every_function_that_an_entry_names_exists():
    named = {each.args for each in functions_in((*registry.FEATURES, *registry.ANALYSES.values()))}
    assert len(named) > 40
    assert [each for each in named if not hasattr(import_module(each[0]), each[1])] == []


def test_no_entry_hides_another():
    own = [
        entry for feature in registry.FEATURES for entry in (*feature.metrics, *feature.analyses)
    ]
    measures = [measure for table in registry.TABLES.values() for measure in table.measures]
    assert max(Counter((type(each), each.name) for each in own + measures).values()) == 1
    assert all(name.isalnum() and name.islower() for name in registry.METRICS)


@pytest.mark.parametrize("name", ["imcoh", "wpli", "ciplv", "saec", "paec"])
def test_a_metric_of_a_module_of_its_own_is_named_nowhere_else(name):
    word = re.compile(rf"\b{name}\b", re.IGNORECASE)
    homes = [p for p in PACKAGE.rglob("*.py") if word.search(p.read_text(encoding="utf-8"))]
    assert homes == [Path(inspect.getfile(registry.METRICS[name].compute))]


def test_no_two_modules_share_a_name():
    names = Counter(path.stem for path in PACKAGE.rglob("*.py") if path.stem != "__init__")
    assert [name for name, count in names.items() if count > 1] == []


def test_reading_the_registry_loads_no_library():
    code = "import sys, megrel_bids.cli.parser; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "megrel_bids.features.registry" in loaded
    assert not {"scipy", "pandas", "numba", "mne", "pydantic", "matplotlib"} & set(loaded)


@pytest.mark.parametrize("key", ["reliability.analyses", "connectivity.metrics"])
def test_an_unknown_name_is_refused_with_the_known_ones(key):
    with pytest.raises(MegrelError, match=r"nonesuch.*(headline|dwpli)") as refusal:
        resolve_settings(SettingsRequest(assignments=[f"{key}=[nonesuch]"]), Notes())
    assert refusal.value.exit_code == ExitCode.USAGE


@pytest.fixture
def copy(tmp_path):
    """A folder in which ``python -m megrel_bids`` finds a copy of the package."""
    shutil.copytree(PACKAGE, tmp_path / "code" / PACKAGE.name)
    return tmp_path / "code"


def test_a_new_metric_is_a_function_and_an_entry_in_one_file(copy, tmp_path):
    (copy / "megrel_bids/features/connectivity/squared_metrics.py").write_text(MADE_UP)
    assert "sqplv" in megrel("--help", cwd=copy).stdout

    bids, out = tmp_path / "bids", tmp_path / "out"
    design = CohortDesign(3, 2, seconds=26, empty_room_seconds=0, artifacts=NO_ARTIFACTS)
    simulate_cohort(bids, design)
    quick = ["--nprocs", "1", "--skip-bids-validation", "--anatomy", "none", "--bands", "alpha"]
    quick += ["--epoch-seconds", "0", "--set", "maxwell.method=off", "power.spaces=[]"]
    megrel(bids, out, "participant", "--metrics", "plv", "sqplv", *quick, cwd=copy)
    megrel(bids, out, "group", cwd=copy)

    stem = out / "sub-01/ses-1/meg/sub-01_ses-1_task-rest_space-sensor"
    plv, squared = (
        pd.read_csv(f"{stem}_meas-{name}_desc-alpha_relmat.tsv", sep="\t", index_col=0)
        for name in ("plv", "sqplv")
    )
    np.testing.assert_allclose(squared, plv**2, atol=1e-6)
    sidecar = json.loads(Path(f"{stem}_meas-sqplv_desc-alpha_relmat.json").read_text())
    assert sidecar["Description"] == "Squared phase locking"
    links = pd.read_csv(
        out / "group/task-rest_space-sensor_meas-sqplv_desc-alpha_icc.tsv", sep="\t"
    )
    assert links["icc"].notna().sum() == 102 * 101 // 2
    rows = pd.read_csv(out / "group/task-rest_headline.tsv", sep="\t").query("metric == 'sqplv'")
    assert set(rows["feature"]) == {"connectivity", "graph"}
    assert rows["floor_icc"].notna().all() and set(rows["floor_reference"]) == {"scrambled"}
    for page in ("group.html", "sub-01.html"):
        text = Parsed(out / page).text
        assert "sqPLV" in text and "Phase locking was squared (Lachaux et al., 1999)." in text


def test_without_dynamics_every_module_loads_and_stored_results_open(copy, tmp_path):
    package = copy / "megrel_bids"
    shutil.rmtree(package / "features/dynamics", ignore_errors=True)
    (package / "settings/presets/dimitriadis2018.toml").unlink(missing_ok=True)
    lines = (package / "features/registry.py").read_text().splitlines(keepends=True)
    (package / "features/registry.py").write_text(
        "".join(n for n in lines if '"dynamics",' not in n)
    )
    shutil.unpack_archive(Path(__file__).parents[1] / "format_1/results.zip", tmp_path)
    (tmp_path / "bids").mkdir()
    code = (
        "import importlib, pkgutil, sys, megrel_bids as megrel\n"
        "for each in pkgutil.walk_packages(megrel.__path__, 'megrel_bids.'):\n"
        "    each.name.endswith('__main__') or importlib.import_module(each.name)\n"
        "megrel.run(*sys.argv[1:], 'group')"
    )
    subprocess.run(
        [sys.executable, "-c", code, tmp_path / "bids", tmp_path / "out"], cwd=copy, check=True
    )
    record = json.loads((tmp_path / "out/group/group.json").read_text())
    assert any("'states' was left out" in each for each in record["Conditions"][0]["LeftOut"])
    assert (tmp_path / "out/group/task-rest_headline.tsv").is_file()
