"""The tutorial's own commands, in its order. This is the one run of the default demo in CI."""

import os
import re
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest

from ci.manual.markdown import DOCS
from ci.manual.output_tables import PAGE, outputs_page

pytestmark = pytest.mark.slow

TUTORIAL = (DOCS / "tutorial.md").read_text(encoding="utf-8")
# Each numbered step by its number. The installation before them is CI's own.
STEPS = dict(re.findall(r"^## (\d)\.(.*?)(?=^## |\Z)", TUTORIAL, re.MULTILINE | re.DOTALL))
OWN_DATA, PLACEHOLDER = "7", "/path/to/your/dataset"


def code(steps, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", "".join(steps), re.DOTALL))


def shell(script, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-euc", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tutorial")


@pytest.fixture(scope="module")
def printed(folder):
    return shell(code((text for n, text in STEPS.items() if n != OWN_DATA), "sh"), folder)


@pytest.fixture(scope="module")
def demo(folder, printed):
    return folder / "demo"


def read(path):
    return pd.read_csv(path, sep="\t", keep_default_na=False, na_values=["n/a"])


def test_the_demo_prints_its_report_and_the_methods_say_what_ran(demo, printed):
    assert printed.splitlines()[0] == str(demo / "derivatives/group.html")
    assert "The data were simulated. We analysed 20 resting-state MEG recordings" in printed


def test_every_file_of_the_demo_that_it_names_is_there(folder, demo):
    named = re.findall(r"`(demo/[^`]+)`", TUTORIAL)
    assert len(named) > 3
    assert [name for name in named if not (folder / name).exists()] == []


def test_the_first_screen_is_as_it_describes(demo):
    table = read(demo / "derivatives/group/task-rest_headline.tsv").query("place == 'atlas-DK'")
    power = table[table.measure.isin(["relative", "log_dipole_power"])]
    assert list(power.verdict) == ["above the floor"] * 10
    links = table.query("feature == 'connectivity'").set_index(["metric", "band"])
    assert links.verdict["plv", "beta"] == "explained by the floor"
    assert links.leakage_share["plv", "beta"] > 0.995
    assert set(links.verdict[["pli", "dwpli", "lcaec"]]) == {"not reliable"}
    planted = read(demo / "bids/sourcedata/truth/planted.tsv").places[0].split("; ")
    page = (demo / "derivatives/group.html").read_text(encoding="utf-8")
    assert re.search(f"The clearest (is|are) {' to '.join(planted)}", page)
    assert all(f"`{region}`" in STEPS["3"] for region in planted)


def test_the_design_is_as_it_describes(demo):
    table = read(demo / "derivatives/group/task-rest_targets.tsv")
    chosen = "place == 'atlas-DK' and measure == 'relative' and band == 'alpha' and target == 0.75"
    (row,) = table.query(chosen).itertuples()
    assert row.ceiling < 0.75
    assert row.safe_visits > row.visits == 2


def test_its_python_gives_the_group_levels_icc(folder, demo, capsys):
    with chdir(folder):
        exec(code(STEPS.values(), "python"), {})
    table = read(demo / "derivatives/group/task-rest_atlas-DK_desc-power_icc.tsv")
    stored = table.set_index(["node", "band", "measure"]).icc["cuneus-lh", "alpha", "relative"]
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(stored, abs=1e-6)


@pytest.fixture(scope="module")
def own_run(folder, demo):
    """Three of the demo's people stand in for the reader's own, which keeps this run short."""
    own = folder / "own"
    own.mkdir()
    for path in (demo / "bids").iterdir():
        if not re.fullmatch(r"sub-(0[4-9]|1\d)|participants\..*", path.name):
            (own / path.name).symlink_to(path)
    return shell(code([STEPS[OWN_DATA]], "sh").replace(PLACEHOLDER, str(own)), folder)


def test_the_readers_own_data_go_through_both_levels(folder, own_run):
    assert {"repeat", "empty_room"} <= set(own_run.splitlines()[0].split("\t"))
    recordings = read(folder / "results/group/task-rest_recordings.tsv")
    assert list(recordings.status) == ["finished"] * 6
    assert all((folder / "results" / page).is_file() for page in ("sub-01.html", "group.html"))


def test_the_manuals_tables_of_outputs_are_those_of_these_runs(folder, demo, own_run):
    runs = demo / "derivatives", folder / "results"
    remedy = f"run python -m ci.manual.output_tables {runs[0]} {runs[1]}"
    assert PAGE.read_text(encoding="utf-8") == outputs_page(*runs), remedy
