"""The study's measures on signals whose answer is known, and its pass rule."""

from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample

from megrel_bids.simulation.design import Background
from megrel_bids.simulation.scene import Scene
from megrel_bids.simulation.simulated_visit import record
from validation.__main__ import main
from validation.fidelity.cases import STRENGTHS, SYSTEMS, everyone
from validation.fidelity.rules import failures
from validation.fidelity.scores import Windows, share_kept
from validation.fidelity.tables import summarise
from validation.fidelity.trial import BANDS, Truth

WINDOWS = Windows.inside(np.array([[0, 60]]))


def spectra(data, sfreq=150):
    return WINDOWS.spectra(data, sfreq)


def test_windows_keep_clear_of_the_edges_of_spans():
    assert Windows.inside(np.array([[0, 5.5], [6, 8], [9.6, 14]])).starts.tolist() == [1, 2, 3, 11]


def test_the_share_kept_is_that_of_power_and_noise_cannot_hide_a_loss():
    brain, noise = np.random.default_rng(0).standard_normal((2, 40, 9000))
    projected = brain * (np.arange(40) >= 10)[:, None]
    for cleaned, share in ((0.8 * brain, 0.64), (projected, 0.75), (projected + noise, 0.75)):
        kept = share_kept(spectra(cleaned), spectra(brain), (8, 30))
        assert kept == pytest.approx(share, abs=0.015)
    slower = spectra(resample(brain, 7500, axis=1), 125)
    assert share_kept(slower, spectra(brain), (8, 30)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("strength", [0.3, 10])
def test_a_known_remainder_of_each_artefact_is_measured_under_any_brain(strength):
    design = replace(everyone()[0].design(), seconds=30, sfreq=125, strength=strength)
    scene = Scene.of(replace(design, background=Background(100), empty_room_seconds=0), 0, 0)
    visit = record(scene)
    whole = SimpleNamespace(spans=np.array([[0, visit.raw.n_times]]), raw=visit.raw)
    truth, twin = (
        Truth(scene, visit, whole, False),
        scene.part("brain") + scene.part("sensor noise"),
    )
    for share in (0, 0.09):
        data = twin + np.sqrt(share) * (scene.part("blink") + scene.part("heartbeat"))
        row = truth.score(mne.io.RawArray(data, scene.system, verbose="error"))
        assert [row["left_blink"], row["left_heartbeat"]] == pytest.approx([share] * 2, abs=0.005)
        assert row["left_room"] < 1e-6
        assert row["kept_alpha"] == pytest.approx(1, abs=0.02)


def test_every_hardship_meets_every_strength_and_rate():
    people = pd.DataFrame(map(vars, everyone()))
    assert people.groupby(["system", "strength"]).size().tolist() == [3] * 20
    megin = people[people.system == "megin"].assign(no_leads=lambda table: ~table.leads)
    for hardship in ("moves", "implant", "no_leads"):
        assert set(megin[megin[hardship]].strength) == set(STRENGTHS)
        assert megin[megin[hardship]].sfreq.nunique() == 3


@pytest.fixture
def rows():
    """A study in which nothing goes wrong."""
    good = dict.fromkeys(("error", "false_bad", "missed_bad", "planted_bad"), "")
    good |= {"ocular_components": 1, "cardiac_components": 1}
    for peer in ("", "mne_", "mne_no_ica_"):
        good |= {f"{peer}kept_{band}": 0.9 for band in BANDS}
        good |= {f"{peer}left_blink": 0.01, f"{peer}left_heartbeat": 0.01}
    return pd.DataFrame(
        good | vars(person) | {"recording": f"{person.name}_{n}", "person": person.name, "visit": n}
        for person in everyone()
        for n in (1, 2)
    )


@pytest.mark.parametrize(
    ("column", "value", "borne", "too_many", "words"),
    [
        ("kept_alpha", 0.7, [0], [0, 1], "megin at strength 0.3"),
        ("false_bad", "MEG0111", [0], [0, 50], "sound sensor is bad in 2 of 120"),
        ("missed_bad", "flat", [], [7], "was missed"),
        ("left_blink", 0.11, [0, 1, 2, 4], [0, 2, 4, 6], "blink is removed at both visits in 56"),
        ("left_heartbeat", np.nan, [0], [0, 2, 4, 6], "heartbeat is removed"),
        ("error", "too short", [], [3], "was not cleaned: too short"),
    ],
)
def test_each_requirement_fails_just_past_its_limit(rows, column, value, borne, too_many, words):
    rows.loc[borne, column] = value
    assert failures(rows) == []
    rows.loc[too_many, column] = value
    (failure,) = failures(rows)
    assert words in failure


def test_the_tables_show_a_planted_cost_in_icc_and_anticorrelated_maps(rows):
    rng = np.random.default_rng(0)
    stable, sign = rows["index"] - 5.5, 2 * rows["visit"] - 3
    for source in ("", "twin_", "off_", "off_twin_", "mne_"):
        for feature in ("theta", "alpha"):
            rows[f"{source}log_{feature}"] = stable + sign * (source == "")
    own = {name: rng.standard_normal(20) for name in rows["person"]}
    maps = {
        row.recording: {("on", "gamma"): side * own[row.person], ("off", "gamma"): own[row.person]}
        for row, side in zip(rows.itertuples(), sign, strict=True)
    }
    *_, iccs, positions = summarise(rows, maps).values()
    # The mean squares are 26 between people and 2 within.
    costs = iccs.set_index(["system", "feature"])["cost"].astype(float)
    assert costs[list(SYSTEMS)].to_numpy() == pytest.approx(1 - 24 / 28, abs=1e-3)
    assert costs["megin, own positions"].tolist() == [0, 0]
    assert positions["mean ICC"].item() == "-1.00 / 1.00"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["megin_x1_200Hz_visit2", "opm_x1_200Hz_visit1"])
def test_one_recording_runs_alone_and_gives_its_row(name, tmp_path, monkeypatch):
    monkeypatch.setattr("os.environ", {})
    main(["fidelity", "--only", name, "--output", str(tmp_path)])
    (row,) = pd.read_csv(tmp_path / "fidelity.tsv", sep="\t").itertuples()
    assert row.recording == name
    assert 0.8 < row.mne_kept_alpha < 1.05
    assert row.kept_alpha > 0.95 * row.mne_kept_alpha


def test_the_study_fails_if_nothing_is_run(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("os.environ", {"MEGREL_TEST_DATA": str(tmp_path)})
    assert main(["fidelity", "--only", "nothing"]) == 1
    assert main(["fidelity", "--only", "ctf_*"]) == 1
    printed = capsys.readouterr().out
    assert "No recording matches" in printed
    assert "ctf was not run" in printed
