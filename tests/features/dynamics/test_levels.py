"""Both levels, on signals that switch between known networks."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu, pearsonr

from megrel_bids.errors import MegrelError
from megrel_bids.features.graphs.maths.diffusion import diffusion_distances
from megrel_bids.notes import Notes
from megrel_bids.reports.group_page import write_group_report
from megrel_bids.settings.loading import SettingsRequest, resolve_settings
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import CohortDesign
from tests.end_to_end.command import digests, megrel
from tests.features.dynamics import switching
from tests.features.dynamics.switching import NETWORKS, NODES, SFREQ, analyse, measure, settings

SWITCHES, SECONDS = (3, 7, 11, 15, 19, 23), 50
SHARED = {"surrogates__count": 500}
FIRST = "sub-01/ses-1/meg/sub-01_ses-1_task-rest_space-sensor_"


def table(folder, name, where="space-sensor"):
    return pd.read_csv(folder / "group" / f"task-rest_{where}_{name}.tsv", sep="\t")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("switching")
    truths = switching.write_cohort(folder, settings(**SHARED), SWITCHES, SECONDS)
    analyse(folder, settings(**SHARED))
    return folder, truths


@pytest.fixture
def copied(cohort, tmp_path):
    return shutil.copytree(cohort[0], tmp_path / "copy")


def test_the_states_are_the_planted_networks(cohort):
    folder, truths = cohort
    assert table(folder, "states")["states"].tolist() == [2, 2]
    links = table(folder, "stategraphs")
    for state, network in enumerate(NETWORKS, 1):
        strong = links[(links["state"] == state) & (links["weight"] > 0.5)]
        planted = {(NODES[a], NODES[b]) for a, followers in network.items() for b in followers}
        assert set(zip(strong["node1"], strong["node2"], strict=True)) == planted
    with np.load(next(folder.glob("group/*_sequences.npz"))) as found:
        owners = np.repeat(found["recordings"], found["window_counts"])
        middles = np.round((found["onsets"] + 5 / 21.5) * SFREQ).astype(int)
        true = [truths[owner][middle] + 1 for owner, middle in zip(owners, middles, strict=True)]
        assert np.mean(found["states"] == true) > 0.93


def test_the_transition_rate_tracks_the_planted_one(cohort):
    rates = table(cohort[0], "dynamics").query("measure == 'transition_rate'")
    planted = np.repeat(SWITCHES, 2) * 0.14 / SECONDS
    assert rates["value"].to_numpy() == pytest.approx(planted, rel=0.25)
    first, second = rates["value"].to_numpy().reshape(-1, 2).T
    assert table(cohort[0], "desc-dynamics_icc").loc[0, "icc"] > 0.95
    assert table(cohort[0], "desc-dynamics_pearson").loc[0, "r"] == pytest.approx(
        pearsonr(first, second).statistic
    )


def test_networks_sum_the_links_of_their_nodes(cohort):
    links, sums = table(cohort[0], "stategraphs"), table(cohort[0], "statenetworks")
    one, two = (own for _, own in sums.groupby("state"))
    first, second = links["node1"].str[0], links["node2"].str[0]
    within = links[(links["state"] == 1) & first.isin(["A", "B"]) & second.isin(["A", "B"])]
    assert one["strength"].iloc[0] == pytest.approx(within["weight"].sum())
    assert two["strength"].sum() == pytest.approx(links.query("state == 2")["weight"].sum())
    assert one["pairs"].tolist() == [6, 16, 16, 6, 16, 6]


def test_the_share_of_links_kept_stands_beside_that_of_uncoupled_data(cohort):
    shares = table(cohort[0], "surrogates").set_index("kind")
    assert shares.loc["static", "kept"] == pytest.approx(8 / 66, abs=0.02)
    assert shares.loc["windowed", "kept"] == pytest.approx(4 / 66, abs=0.015)
    assert shares["kept_uncoupled"].max() < 0.015


def test_distances_and_graph_measures_are_those_of_the_stored_backbones(cohort):
    folder = cohort[0]
    paths = sorted(folder.glob("sub-*/*/meg/*_backbone.tsv"))
    first, second = (pd.read_csv(path, sep="\t", index_col=0).to_numpy() for path in paths[:2])
    distances = table(folder, "meas-iplv_desc-beta_distances").iloc[:, 1:].to_numpy()
    assert distances[0, 1] == pytest.approx(diffusion_distances([first, second])[0, 1])
    within = np.diag(distances, 1)[::2].mean()
    assert table(folder, "diffusion").loc[0, "within"] == pytest.approx(within)
    strengths = pd.read_csv(folder / f"{FIRST}graph.tsv", sep="\t").query("measure == 'strength'")
    assert strengths["value"].to_numpy() == pytest.approx(np.nansum(first, axis=1))


def test_a_codebook_for_each_repeat_finds_the_same_states(copied):
    common = table(copied, "dynamics")["value"]
    analyse(copied, settings(**SHARED, states__codebook="repeat"))
    states = table(copied, "states")
    assert states["repeat"].tolist() == [1, 1, 2, 2]
    assert 0 < states["distance"].max() < 0.05
    assert table(copied, "dynamics")["value"].to_numpy() == pytest.approx(common, abs=0.02)


def test_a_damaged_archive_is_named(copied):
    path = copied / f"{FIRST}meas-iplv_desc-beta_windows.npz"
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(MegrelError, match=r"sub-01_ses-1.*windows\.npz is damaged"):
        analyse(copied, settings(**SHARED))


def test_no_window_and_no_sample_of_a_rejected_span_is_used(tmp_path):
    data, _ = switching.switching_signals(np.random.default_rng(0), 5, 30)
    spans = [[0, 1200], [1500, 3000]]
    epochs = [[start, start + 200] for start in (*range(0, 1200, 200), *range(1550, 2800, 200))]
    stem, chosen = (
        "sub-01_ses-1_task-rest",
        settings(connectivity__metrics=["iplv", "lcaec", "plv"]),
    )
    notes = measure(tmp_path / "a", stem, data, chosen, spans, epochs)
    data[:, 1200:1500] = 1e6
    measure(tmp_path / "b", stem, data, chosen, spans, epochs)
    assert digests(tmp_path / "a") == digests(tmp_path / "b")
    path = tmp_path / "a" / f"{FIRST}meas-lcaec_desc-beta_windows.npz"
    seconds = json.loads(path.with_suffix(".json").read_text())["WindowSeconds"]
    with np.load(path) as stored:
        onsets, stretches = stored["onsets"], stored["stretches"]
    assert seconds == pytest.approx(10 / 21.5, abs=0.01)
    assert onsets[stretches == 0].max() + seconds == pytest.approx(11.93, abs=0.07)
    assert onsets[stretches == 1].min() == pytest.approx(15.5)
    for words in ("graphs of plv", "within 3.2 s", "only 651 different surrogates"):
        assert any(words in warning for warning in notes.warnings)


def test_empty_graphs_give_no_states_and_say_so(tmp_path):
    chosen, rng = settings(surrogates__p_value="plus_one", **SHARED), np.random.default_rng(0)
    for stem in (f"sub-{who}_ses-{visit}_task-rest" for who in "123" for visit in "12"):
        measure(tmp_path, stem, rng.standard_normal((len(NODES), 800)), chosen)
    notes = analyse(tmp_path, chosen)
    assert any("no window has a link" in warning for warning in notes.warnings)
    assert table(tmp_path, "surrogates")["empty"].tolist() == [1, 1]
    assert "Which states" not in write_group_report(tmp_path).read_text(encoding="utf-8")


def test_states_have_a_floor_and_a_length_curve(tmp_path):
    chosen = settings(
        controls__floor=True,
        controls__lengths=[10],
        windows__step_cycles=10,
        states__max_states=2,
        surrogates__count=200,
    )
    switching.write_cohort(tmp_path, chosen, (1, 3, 6, 9), 20)
    analyse(tmp_path, chosen)
    real, floor = (table(tmp_path, f"desc-dynamics_{data}icc") for data in ("", "data-floor_"))
    # Scrambled data stay in the sparser state.
    assert real.loc[1, "mean"] < 0.7 and floor.loc[1, "mean"] > 0.98
    states, values = (table(tmp_path, f"data-floor_{name}") for name in ("states", "dynamics"))
    own = values.query("measure == 'occupancy' and state == 1")["value"]
    assert states.loc[0, "occupancy"] == pytest.approx(own.mean(), abs=1e-3)
    assert own.mean() == pytest.approx(floor.loc[1, "mean"])
    lengths = pd.read_csv(tmp_path / "group/task-rest_length.tsv", sep="\t")
    assert lengths.query("measure == 'transition_rate'")["data"].tolist() == ["first10s", "all"]


@pytest.mark.slow
def test_the_search_agrees_with_a_run_at_its_window_and_reaches_the_page(tmp_path):
    chosen = settings(
        connectivity__metrics=["iplv", "lcaec"],
        surrogates__count=100,
        windows__per_band={"beta": [10, 8]},
        windows__search=True,
        windows__search_cycles=[10, 20],
        windows__search_step_cycles=[8, 16],
        states__max_states=2,
        states__search_splits=10,
    )
    switching.write_cohort(tmp_path, chosen, (1, 2, 3, 5, 7, 9), 20)
    analyse(tmp_path, chosen)
    grid = table(tmp_path, "windowsearch").query("metric == 'iplv'")
    plain = table(tmp_path, "desc-dynamics_pearson").loc[0, "r"]
    assert grid.set_index(["cycles", "step_cycles"]).loc[(10, 8), "r"] == pytest.approx(plain)
    best = table(tmp_path, "bestwindow").iloc[0]
    assert best["r"] == grid["r"].max() and 0.5 < best["r_cross_validated"] <= 1

    request = SettingsRequest(config_file=next(tmp_path.glob("group/*_windowsettings.toml")))
    applied = resolve_settings(request, Notes())
    assert applied.windows.per_band["iplv-beta"] == (best["cycles"], best["step_cycles"])
    assert applied.surrogates == chosen.surrogates and not applied.windows.search

    nodal = table(tmp_path, "desc-graph_pearson").query("measure == 'strength'").dropna(subset="r")
    expected = mannwhitneyu(*(own["r"] for _, own in nodal.groupby("metric"))).pvalue
    tests = table(tmp_path, "ranksum").set_index("measure")
    assert tests.loc["strength", "p"] == pytest.approx(expected)
    assert tests.loc["strength", "p_bonferroni"] == pytest.approx(min(1, len(tests) * expected))

    page = write_group_report(tmp_path).read_text(encoding="utf-8")
    for words in (
        "more than chance",
        "keep its place",
        "nearest to",
        "Which states",
        "Which window",
    ):
        assert words in page
    assert "of dynamics, not shown to beat chance" in page
    assert "transition" not in page.partition("Left out here")[0].partition("<main")[2]
    assert "Cross-validated r" in page and "Transition rate in two repeats" in page


@pytest.mark.slow
def test_the_preset_runs_through_both_levels(tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    simulate_cohort(bids, CohortDesign(3, 2, seconds=24, empty_room_seconds=0))
    options = ["--preset", "dimitriadis2018", "--bands", "theta", "alpha2", "--nprocs", "1"]
    megrel(bids, out, "participant", *options, "--skip-bids-validation")
    megrel(bids, out, "group", "--skip-bids-validation")
    shares = table(out, "surrogates", "atlas-AAL")
    assert len(shares) == 8 and shares["kept_uncoupled"].between(0, 0.1).all()
    networks = table(out, "statenetworks", "atlas-AAL").query("state == 1 and band == 'theta'")
    assert networks.groupby("metric")["pairs"].sum().tolist() == [90 * 89 // 2] * 2
    rates = table(out, "dynamics", "atlas-AAL").query("measure == 'transition_rate'")
    assert len(rates) == 24 and rates["value"].between(0, 1, inclusive="neither").all()
    page = (out / "group.html").read_text(encoding="utf-8")
    assert "Beside Dimitriadis" in page and "Which states" in page
