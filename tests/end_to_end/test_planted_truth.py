"""What a simulation planted comes back through the command."""

import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import welch
from scipy.spatial.distance import pdist, squareform

from megrel_bids import icc
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import (
    DEFAULT_PLANTED,
    NO_ARTIFACTS,
    Artifacts,
    Background,
    CohortDesign,
    Noise,
)
from megrel_bids.simulation.simulated_visit import simulate_visit
from megrel_bids.simulation.template_cortex import load_template
from tests.end_to_end.command import megrel
from tests.end_to_end.ideal import Ideal

pytestmark = pytest.mark.slow

# The demo's sources, but with two lone ones. Beside their bands lies one that holds nothing.
PLANTED = {source.name: source for source in DEFAULT_PLANTED}
LONE = PLANTED.pop("lone_source")
PLANTED["steady"] = replace(LONE, name="steady", band=(31.0, 34.0), modulation=0)
PLANTED["waxing"] = replace(LONE, name="waxing", band=(43.0, 46.0))
BANDS = ["theta", "alpha", "beta", "steady=31-34", "empty=37-40", "waxing=43-46"]
DESIGN = CohortDesign(
    participants=10,
    sessions=2,
    seconds=80,
    empty_room_seconds=30,
    planted=tuple(PLANTED.values()),
    artifacts=Artifacts(muscle_bursts_per_minute=0.75, jumps_per_minute=0.3),
)
VISITS = list(np.ndindex(DESIGN.participants, DESIGN.sessions))


def analyse(folder):
    simulate_cohort(folder / "bids", DESIGN)
    options = ["--bands", *BANDS, "--metrics", "plv", "pli", "aec", "lcaec"]
    options += ["--set", "controls.floor=false", "controls.halves=false"]
    for level in (["participant", *options], ["group"]):
        megrel(folder / "bids", folder / "out", *level, "--nprocs", "1", "--skip-bids-validation")
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return analyse(tmp_path_factory.mktemp("study"))


def result(study, visit, ending):
    person, session = f"sub-{DESIGN.label(visit[0])}", f"ses-{visit[1] + 1}"
    return study / "out" / person / session / "meg" / f"{person}_{session}_task-rest_{ending}"


def truth(study, visit):
    name = result(study, visit, "truth.json").name
    return json.loads((study / "bids/sourcedata/truth" / name).read_text())


def matrices(study, metric, band, where="atlas-DK"):
    ending = f"{where}_meas-{metric}_desc-{band}_relmat.tsv"
    return [pd.read_csv(result(study, visit, ending), sep="\t", index_col=0) for visit in VISITS]


def mean_matrix(study, metric, band, where="atlas-DK"):
    return sum(matrices(study, metric, band, where)) / len(VISITS)


def mean_power(study, where, measure):
    """A row for each node and a column for each band."""
    tables = [pd.read_csv(result(study, each, f"{where}_power.tsv"), sep="\t") for each in VISITS]
    table = pd.concat(tables)
    return table[table.measure == measure].pivot_table("value", "node", "band")


def group_table(study, name):
    return pd.read_csv(study / "out/group" / f"task-rest_{name}_icc.tsv", sep="\t")


def link_icc(study, metric, band, places):
    links = group_table(study, f"atlas-DK_meas-{metric}_desc-{band}")
    return links[links.node1.isin(places) & links.node2.isin(places)].icc.item()


def cleaned(study, visit):
    return mne.io.read_raw_fif(result(study, visit, "desc-preproc_meg.fif"), verbose="error")


COUPLINGS = [("phase", "pli", "alpha"), ("envelope", "lcaec", "beta")]


@pytest.mark.parametrize(("kind", "metric", "band"), COUPLINGS)
@pytest.mark.parametrize("how", ["stable", "redrawn"])
def test_a_planted_coupling_is_strongest_at_its_pair_of_regions(study, how, kind, metric, band):
    source = PLANTED[f"{how}_{kind}"]
    planted = DESIGN.values()[source.name].ravel()
    found = matrices(study, metric, band)
    strong = sum(matrix for matrix, value in zip(found, planted, strict=True) if value > 0.6)
    rival = PLANTED[f"{'redrawn' if how == 'stable' else 'stable'}_{kind}"].places
    strong.loc[list(rival), list(rival)] = np.nan
    assert set(strong.stack().idxmax()) == set(source.places)
    assert np.corrcoef([matrix.loc[source.places] for matrix in found], planted)[0, 1] > 0.8


def recovered_icc(study, how, kind, measure, band):
    places = PLANTED[f"{how}_{kind}"].places
    if kind != "power":
        return link_icc(study, measure, band, places)
    table = group_table(study, "atlas-DK_desc-power")
    return table.set_index(["node", "band", "measure"]).icc[places[0], band, measure]


PLI, LCAEC = COUPLINGS
PLV, POWER = ("phase", "plv", "alpha"), ("power", "relative", "theta")
NOISY_ENVELOPES = pytest.mark.xfail(
    strict=True, reason="0.59: in 80 s an envelope correlation has an error of 0.08"
)


@pytest.mark.parametrize(
    "feature", [PLI, PLV, POWER, pytest.param(LCAEC, marks=NOISY_ENVELOPES)], ids="-".join
)
def test_a_stable_feature_has_about_its_planted_icc(study, feature):
    assert recovered_icc(study, "stable", *feature) == pytest.approx(0.9, abs=0.25)


@pytest.mark.parametrize("feature", [PLI, PLV, LCAEC], ids="-".join)
def test_a_redrawn_feature_has_an_icc_near_zero(study, feature):
    assert recovered_icc(study, "redrawn", *feature) == pytest.approx(0, abs=0.35)


def test_redrawn_power_is_as_reliable_as_its_stable_background_makes_it_at_best(study):
    region = PLANTED["redrawn_power"].places[0]
    bands = [(4, 8), (8, 13), (13, 30), (31, 34), (37, 40), (43, 46)]
    values = [Ideal(DESIGN, visit).relative_power(region, bands[0], bands) for visit in VISITS]
    bound = icc(np.reshape(values, (DESIGN.participants, DESIGN.sessions))).icc
    assert bound > 0.35
    assert recovered_icc(study, "redrawn", *POWER) == pytest.approx(bound, abs=0.1)


@pytest.mark.parametrize("feature", [PLI, PLV, LCAEC, POWER], ids="-".join)
def test_a_stable_feature_is_clearly_more_reliable_than_its_redrawn_twin(study, feature):
    stable, redrawn = (recovered_icc(study, how, *feature) for how in ("stable", "redrawn"))
    assert stable - redrawn > 0.3


def rise_over_the_source(study, metric, band):
    """How much a lone source adds to the links among the five sensors that see most of it."""
    power = mean_power(study, "space-sensor", "absolute")
    with_source, without = (mean_matrix(study, metric, b, "space-sensor") for b in (band, "empty"))
    nodes = (power[band] / power["empty"])[with_source.index].nlargest(5).index
    return np.nanmean((with_source - without).loc[nodes, nodes])


def rise_among_neighbours(study, metric):
    """How much more regions under 25 mm apart seem coupled than those over 80 mm apart."""
    matrix = mean_matrix(study, metric, "empty")
    centres = [load_template().locate(region) for region in matrix.index]
    distances, values = pdist(centres), squareform(matrix.fillna(0), checks=False)
    return values[distances < 0.025].mean() - values[distances > 0.08].mean()


@pytest.mark.parametrize(("leaky", "corrected"), [("plv", "pli"), ("aec", "lcaec")])
def test_a_lone_source_raises_only_the_uncorrected_metric_at_the_sensors(study, leaky, corrected):
    assert rise_over_the_source(study, leaky, "steady") > 0.2
    assert abs(rise_over_the_source(study, corrected, "steady")) < 0.05


@pytest.mark.parametrize(("leaky", "corrected"), [("plv", "pli"), ("aec", "lcaec")])
def test_leakage_raises_only_the_uncorrected_metric_between_neighbours(study, leaky, corrected):
    assert rise_among_neighbours(study, leaky) > 0.1
    assert abs(rise_among_neighbours(study, corrected)) < 0.02


def test_lcaec_removes_most_but_not_all_leakage_of_a_source_that_waxes_and_wanes(study):
    left = rise_over_the_source(study, "lcaec", "waxing")
    assert 0.05 < left < 0.5 * rise_over_the_source(study, "aec", "waxing")


def locked_energy(raw, onsets, window):
    """The energy of what repeats at each onset. Products of different events leave noise out."""
    data = raw.get_data("grad")
    first, last = (round(edge * raw.info["sfreq"]) for edge in window)
    starts = [round(onset * raw.info["sfreq"]) for onset in onsets]
    events = np.array([data[:, start + first : start + last] for start in starts])
    events -= events.mean(axis=2, keepdims=True)
    pairs = len(events) * (len(events) - 1)
    return (np.sum(events.sum(axis=0) ** 2) - np.sum(events**2)) / pairs / (last - first)


def is_kept(raw, times):
    kept = np.ones(len(times), bool)
    for span in raw.annotations:
        if span["description"].upper().startswith("BAD"):
            onset = span["onset"] - raw.first_time
            kept &= (times < onset) | (times >= onset + span["duration"])
    return kept


@pytest.mark.parametrize(
    ("kind", "switch", "window"),
    [("blink", "blinks_per_minute", (-0.1, 0.45)), ("heartbeat", "beats_per_minute", (-0.1, 0.4))],
)
def test_cleaning_removes_the_artefact_without_rejecting_it(study, kind, switch, window):
    only = replace(NO_ARTIFACTS, **{switch: getattr(DESIGN.artifacts, switch)})
    alone = replace(DESIGN, planted=(), background=Background(0), noise=Noise(0, 0, 0))
    for visit in VISITS[::5]:
        planted = simulate_visit(replace(alone, artifacts=only, empty_room_seconds=0), *visit)
        raw = cleaned(study, visit)
        onsets = np.array([event.onset for event in planted.events])
        kept = onsets[is_kept(raw, onsets + window[0]) & is_kept(raw, onsets + window[1])]
        kept = kept[(kept > 1) & (kept < DESIGN.seconds - 1)]
        assert {event.kind for event in planted.events} == {kind}
        assert len(kept) > 0.7 * len(onsets)
        assert locked_energy(raw, kept, window) < 0.05 * locked_energy(planted.raw, kept, window)


def line_prominence(raw):
    """The power at 50 Hz over that 3 to 5 Hz to either side."""
    _, power = welch(raw.get_data("meg"), nperseg=round(raw.info["sfreq"]))
    spectrum = power.mean(axis=0)
    return spectrum[50] / spectrum[[45, 46, 47, 53, 54, 55]].mean()


def test_cleaning_removes_the_line_noise(study):
    for visit in VISITS[::5]:
        source = study / "bids" / result(study, visit, "meg.fif").relative_to(study / "out")
        raw = mne.io.read_raw_fif(source, verbose="error")
        assert line_prominence(raw.drop_channels(list(truth(study, visit)["bad_channels"]))) > 10
        assert line_prominence(cleaned(study, visit)) < 1.1


def test_cleaning_keeps_the_clean_data_and_rejects_the_muscle_bursts(study):
    times = np.arange(0, DESIGN.seconds, 0.01)
    for visit in VISITS:
        kept, clean = is_kept(cleaned(study, visit), times), np.ones(len(times), bool)
        for event in truth(study, visit)["events"]:
            during = (times >= event["onset"]) & (times < event["onset"] + event["duration"])
            if event["kind"] == "muscle":
                # A burst fades in and out, so weigh its samples by their power.
                assert np.average(kept[during], weights=np.hanning(during.sum())) < 0.15
                clean &= ~during
        assert kept[clean].mean() >= 0.9


def test_cleaning_finds_the_bad_channels_and_no_sound_one(study):
    for visit in VISITS:
        planted = truth(study, visit)
        jumping = {event["channel"] for event in planted["events"]}
        found = set(json.loads(result(study, visit, "qc.json").read_text())["BadChannels"])
        assert set(planted["bad_channels"]) <= found <= set(planted["bad_channels"]) | jumping
