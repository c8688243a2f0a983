"""The floor tells stable heads from stable coupling, through the whole pipeline."""

import json
import re
import shutil

import pandas as pd
import pytest

from megrel_bids import read_features
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import DEFAULT_PLANTED, NO_ARTIFACTS, CohortDesign
from tests.end_to_end.command import megrel

pytestmark = pytest.mark.slow

# One link is coupled in alpha. In beta only the heads are stable.
COUPLING = next(source for source in DEFAULT_PLANTED if source.name == "stable_phase")
DESIGN = CohortDesign(10, 2, 80, empty_room_seconds=80, planted=(COUPLING,), artifacts=NO_ARTIFACTS)
OPTIONS = [
    *("--bands", "alpha", "beta", "--metrics", "plv", "--skip-bids-validation", "--nprocs", "1"),
    *("--set", "power.spaces=[]", "connectivity.spaces=source", "ica.enabled=false"),
]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("floor")
    simulate_cohort(folder / "bids", DESIGN)
    for level in ("participant", "group"):
        megrel(folder / "bids", folder / "out", level, *OPTIONS, "--clean-workdir")
    assert not any((folder / "out" / ".work").glob("*/*"))
    return folder / "out"


def test_stable_heads_alone_make_plv_reliable_and_the_page_says_why(output):
    headline = pd.read_csv(output / "group" / "task-rest_headline.tsv", sep="\t")
    beta = headline.query("feature == 'connectivity' and band == 'beta'").squeeze()
    assert beta["grade"] != "poor"
    assert beta["verdict"] == "explained by the floor"
    words = re.sub(r"<[^>]+>", "", (output / "group.html").read_text(encoding="utf-8"))
    assert re.search(r"reliability of PLV is explained by the floor\s*\(in [^)]*beta", words)


def test_the_planted_link_stands_above_its_floor(output):
    links = pd.read_csv(output / "group" / "task-rest_atlas-DK_abovefloor.tsv", sep="\t")
    above = {frozenset(pair) for pair in links.query("band == 'alpha'")[["node1", "node2"]].values}
    assert frozenset(COUPLING.places) in above
    assert len(above) < 0.1 * 68 * 67 / 2
    page = (output / "group.html").read_text(encoding="utf-8")
    assert re.search(r"{}\s*</td>\s*<td[^>]*>\s*{}".format(*COUPLING.places), page)


def test_halves_of_one_visit_are_a_recordings_own_start_and_have_their_floor(output, tmp_path):
    bids, split = output.with_name("bids"), tmp_path / "split"
    shutil.copytree(output, split, ignore=shutil.ignore_patterns("ses-2", "*.fif", "group"))
    megrel(bids, split, "group", "--repeats", "split", "--set", "reliability.analyses=[headline]")
    headline = pd.read_csv(split / "group" / "task-rest_headline.tsv", sep="\t")
    beta = headline.query("feature == 'connectivity' and band == 'beta'").squeeze()
    assert (beta["verdict"], beta["floor_reference"]) == ("explained by the floor", "scrambled")
    assert beta["leakage_share"] == pytest.approx(1, abs=0.1)

    (sidecar,) = output.glob("sub-01/ses-1/meg/*_halves.json")
    seconds = round(json.loads(sidecar.read_text(encoding="utf-8"))["Seconds"])
    first = ["--participant-label", "01", "--session-label", "1"]
    first += ["--set", f"controls.lengths=[{seconds}]"]
    megrel(bids, tmp_path / "start", "participant", *OPTIONS, *first)
    start, half = (
        read_features(tmp_path / "start", "connectivity", data=data)["value"]
        for data in (f"first{seconds}s", "half1")
    )
    assert (start - half).abs().max() < 1e-6
