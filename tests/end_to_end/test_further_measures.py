"""The spectrum's shape, the further metrics and the saved sources, through the command on MEGIN."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from fooof import FOOOF

import megrel_bids
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.settings.all_settings import Settings
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import DEFAULT_PLANTED, NO_ARTIFACTS, Background, CohortDesign
from megrel_bids.simulation.traits import Trait
from megrel_bids.sources.spaces import source_space
from tests.end_to_end.command import megrel

PAIRS = {each.name: replace(each, trait=Trait(0.8, 0.8)) for each in DEFAULT_PLANTED}
LAG, ENVELOPE = (PAIRS["stable_phase"], "alpha"), (PAIRS["stable_envelope"], "beta")
PLANTED = {"imcoh": LAG, "wpli": LAG, "ciplv": LAG, "saec": ENVELOPE, "paec": ENVELOPE}
DESIGN = CohortDesign(
    participants=4,
    sessions=1,
    seconds=100,
    empty_room_seconds=30,
    planted=(LAG[0], ENVELOPE[0]),
    background=Background(exponent=Trait(0.6, 1.6)),
)
OPTIONS = [
    "--metrics",
    *PLANTED,
    "--set",
    "controls.halves=false",
    "--save-sources",
    "--nprocs",
    "1",
    "--skip-bids-validation",
]
STEM = "sub-01/ses-1/meg/sub-01_ses-1_task-rest"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("further")
    simulate_cohort(folder / "bids", DESIGN)
    return folder / "OUT", megrel(folder / "bids", folder / "OUT", "participant", *OPTIONS).stderr


@pytest.mark.slow
@pytest.mark.parametrize("metric", PLANTED)
def test_a_planted_link_is_among_the_top_hundredth(results, metric):
    pair, band = PLANTED[metric]
    paths = list(results[0].rglob(f"*_atlas-DK_meas-{metric}_desc-{band}_relmat.tsv"))
    assert len(paths) == DESIGN.participants
    mean = sum(pd.read_csv(path, sep="\t", index_col=0) for path in paths)
    assert mean.loc[pair.places] > np.quantile(mean.to_numpy()[np.triu_indices(68, 1)], 0.99)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["space-sensor", "atlas-DK"])
def test_planted_peaks_and_slopes_come_back(results, place):
    table = megrel_bids.read_features(results[0], "spectrum", place)
    found = table.pivot_table("value", "participant", "measure", "median", observed=True)
    planted = {name: values[:, 0] for name, values in DESIGN.values().items()}
    np.testing.assert_allclose(found["peak_frequency"], planted["alpha_frequency"], atol=0.3)
    slopes, measured = planted["background_exponent"], found["aperiodic_exponent"].to_numpy()
    # Sensor noise flattens a weak brain's slope more, so here 1.5 and 1.6 come back swapped.
    steeper = np.subtract.outer(slopes, slopes) > 0.2
    assert steeper.sum() == 5
    assert (np.subtract.outer(measured, measured)[steeper] > 0).all()


@pytest.mark.slow
def test_the_room_says_how_much_of_the_slope_is_lost_or_warns(results):
    records = [
        json.loads(path.read_text()) for path in sorted(results[0].glob("sub-*/**/*qc.json"))
    ]
    for qc, planted in zip(records, DESIGN.values()["background_exponent"][:, 0], strict=True):
        fit = qc["Spectrum"]["atlas-DK"]
        if fit["Flattening"] is None:
            assert "well under the brain's own" in " ".join(qc["Warnings"])
        else:
            assert fit["MedianExponent"] + fit["Flattening"] == pytest.approx(planted, abs=0.15)


@pytest.mark.slow
def test_the_shape_is_fooofs_on_mnes_spectrum_of_the_cleaned_file(results):
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_fif(results[0] / f"{STEM}_desc-preproc_meg.fif").pick("mag")
        regions = mne.io.read_raw_fif(results[0] / f"{STEM}_atlas-DK_desc-alpha_raw.fif")
        events = mne.events_from_annotations(regions, {"megrel_epoch": 1})[0]
        epochs = mne.Epochs(raw, events, tmin=0, tmax=3.996, baseline=None)
        spectrum = epochs.compute_psd("multitaper", 2, 40, bandwidth=2, normalization="full")
    psd, frequencies = spectrum.average().get_data(return_freqs=True)
    table = pd.read_csv(results[0] / f"{STEM}_space-sensor_spectrum.tsv", sep="\t")
    ours, errors = table.pivot(index="node", columns="measure", values="value"), []
    for name, row in zip(raw.ch_names[::5], psd[::5], strict=True):
        peer = FOOOF((2, 12), 6, 0.1, verbose=False)
        peer.fit(frequencies, row)
        own = ours.loc[name.replace(" ", ""), ["aperiodic_offset", "aperiodic_exponent"]]
        errors.append(own.to_numpy() - peer.aperiodic_params_)
    assert np.median(np.abs(errors)) < 0.001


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
    assert "Donoghue" in page
    assert "The fit on the spectrum" in page


@pytest.mark.slow
def test_the_manuals_lines_give_megrels_own_signals(results, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/how-to/going-on.md").read_text(encoding="utf-8")
    blocks = [b for b in re.findall(r"```python\n(.*?)```", manual, re.S) if "megrel_bids" not in b]
    monkeypatch.chdir(results[0].parent)
    made = {}
    with mne.use_log_level("error"):
        exec("\n".join(blocks), made)
        saved = mne.io.read_raw_fif(f"OUT/{STEM}_atlas-DK_desc-alpha_raw.fif").get_data()
    assert np.abs(made["signals"] - saved).max() < 1e-4 * np.abs(saved).max()
    ours = pd.read_csv(
        f"OUT/{STEM}_atlas-DK_meas-wpli_desc-alpha_relmat.tsv", sep="\t", index_col=0
    )
    links = np.tril_indices(68, -1)
    assert made["regions"].ch_names == list(ours.index)
    np.testing.assert_allclose(made["wpli"][links], ours.to_numpy()[links], atol=1e-4)
    # MNE's own beamformer on the saved forward model finds what the saved filters find.
    own = made["filters"].data.T @ made["alpha"].get_data()
    theirs = made["estimate"].data
    assert np.median([abs(np.corrcoef(own[i], theirs[i])[0, 1]) for i in range(0, 4000, 40)]) > 0.95
    assert made["on_fsaverage"].data.shape == (len(theirs), 1)


@pytest.mark.slow
def test_a_given_coregistration_is_used_and_a_missing_or_wrong_one_is_named(results, tmp_path):
    first, given = results[0], tmp_path / "checked"
    given.mkdir()
    for label, shift in (("01", 0.004), ("02", 0.05)):
        trans = mne.read_trans(next(first.glob(f"sub-{label}/**/*_trans.fif")))
        trans["trans"][1, 3] += shift
        trans.save(given / f"sub-{label}_ses-1-trans.fif")
    shutil.copytree(first / ".work", tmp_path / "out" / ".work")
    words = [first.with_name("bids"), tmp_path / "out", "participant", "--trans-dir", given]
    assert "2 recordings (sub-03_ses-1_task-rest and" in megrel(*words, "--dry-run").stderr
    options = ["--participant-label", "01", "02", "03", "--bands", "alpha", "--metrics", "plv"]
    said = megrel(*words, *options, *OPTIONS[-6:], expect=65).stderr
    assert "sub-02_ses-1-trans.fif is implausible" in said
    assert "Add sub-03_ses-1_task-rest_trans.fif" in said
    records = [json.loads(p.read_text()) for p in sorted(tmp_path.glob("out/sub-*/**/*_qc.json"))]
    assert [each["Anatomy"] for each in records] == ["template", "none", "none"]
    assert records[0]["TransFile"] == "sub-01_ses-1-trans.fif"
    used, asked = tmp_path / f"out/{STEM}_trans.fif", given / "sub-01_ses-1-trans.fif"
    np.testing.assert_allclose(*(mne.read_trans(p)["trans"] for p in (used, asked)), atol=1e-6)
    assert "--trans-dir again" in megrel(*words[:3], *options, *OPTIONS[-6:], expect=73).stderr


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
