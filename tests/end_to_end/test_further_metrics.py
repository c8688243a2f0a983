"""The metrics that only --metrics brings, through the command on MEGIN."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import megrel_bids
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.settings.all_settings import Settings
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import DEFAULT_PLANTED, NO_ARTIFACTS, CohortDesign
from megrel_bids.simulation.traits import Trait
from megrel_bids.sources.spaces import source_space
from tests.end_to_end.command import megrel

PAIRS = {each.name: replace(each, trait=Trait(0.8, 0.8)) for each in DEFAULT_PLANTED}
LAG, ENVELOPE = (PAIRS["stable_phase"], "alpha"), (PAIRS["stable_envelope"], "beta")
PLANTED = {"imcoh": LAG, "wpli": LAG, "ciplv": LAG, "saec": ENVELOPE, "paec": ENVELOPE}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("further")
    design = CohortDesign(2, 1, seconds=100, empty_room_seconds=0, planted=(LAG[0], ENVELOPE[0]))
    simulate_cohort(folder / "bids", design)
    options = ["--metrics", *PLANTED, "--nprocs", "1", "--skip-bids-validation"]
    said = megrel(folder / "bids", folder / "out", "participant", *options).stderr
    return folder / "out", said


@pytest.mark.slow
@pytest.mark.parametrize("metric", PLANTED)
def test_a_planted_link_is_among_the_top_hundredth(results, metric):
    pair, band = PLANTED[metric]
    paths = list(results[0].rglob(f"*_atlas-DK_meas-{metric}_desc-{band}_relmat.tsv"))
    assert len(paths) == 2
    mean = sum(pd.read_csv(path, sep="\t", index_col=0) for path in paths)
    assert mean.loc[pair.places] > np.quantile(mean.to_numpy()[np.triu_indices(68, 1)], 0.99)


@pytest.mark.slow
def test_the_run_says_what_it_did_and_left_out(results):
    folder, said = results[0] / "sub-01/ses-1/meg", results[1]
    assert "the sensors are left out of saec and paec" in said
    assert not list(folder.glob("*space-sensor_meas-?aec*"))
    assert list(folder.glob("*space-sensor_meas-wpli*"))
    sidecars = [json.loads(p.read_text()) for p in folder.glob("*meas-paec_desc-beta*.json")]
    assert {each.get("NoiseReference") for each in sidecars} == {None, "scrambled", "shifted"}
    assert {(each["EigenvalueFloor"], each["Shrinkage"]) for each in sidecars} == {
        (0.01, "n / (n + 100), for n regions")
    }
    page = (results[0] / "sub-01.html").read_text(encoding="utf-8")
    for words in ("Colclough", "Bruña", "Nolte", "at least 0.01", "sensors were left out"):
        assert words in page


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    bids = tmp_path_factory.mktemp("short") / "bids"
    design = CohortDesign(1, 1, seconds=4, empty_room_seconds=0, artifacts=NO_ARTIFACTS)
    simulate_cohort(bids, design)
    return bids


@pytest.mark.parametrize(
    ("regions", "message"),
    [(200, "200 regions, and any system allows 100"), (90, "rank of sub-01.* allows 80")],
)
def test_far_too_many_regions_are_refused_before_anything_is_written(
    short, tmp_path, regions, message
):
    places = source_space(Settings().sources).mni
    rows = places[np.linspace(0, len(places) - 1, regions).astype(int)]
    table = pd.DataFrame(rows, columns=list("xyz")).rename(index="r{}".format)
    table.to_csv(tmp_path / "fine.tsv", sep="\t", index_label="name")
    options = {"metrics": ["plv", "saec"], "atlas": tmp_path / "fine.tsv"}
    with pytest.raises(MegrelError, match=f"{message}.*--atlas DK") as refusal:
        megrel_bids.run(short, tmp_path / "out", "participant", **options)
    assert refusal.value.exit_code == ExitCode.USAGE
    assert not (tmp_path / "out").exists()


def test_sensors_alone_are_refused_if_nothing_else_is_asked_for(short, tmp_path):
    with pytest.raises(MegrelError, match=r"no regions.*--atlas DK"):
        megrel_bids.run(short, tmp_path / "out", "participant", metrics=["paec"], anatomy="none")
