from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import welch

from megrel_bids.errors import MegrelError
from megrel_bids.simulation.design import NO_ARTIFACTS, Background, CohortDesign, Noise
from megrel_bids.simulation.planted import PhaseCoupling, Rhythm
from megrel_bids.simulation.simulated_visit import simulate_visit
from megrel_bids.simulation.traits import Trait
from tests.simulation.headers import real_header

QUIET = CohortDesign(
    1, 1, 12, empty_room_seconds=0, planted=(), noise=Noise(3, 0, 0), artifacts=NO_ARTIFACTS
)


def visit(**changes):
    return simulate_visit(replace(QUIET, **changes), 0, 0)


@pytest.fixture(scope="module")
def quiet():
    return visit().raw.get_data("mag")


@pytest.mark.parametrize(
    ("kind", "switch"),
    [("blink", "blinks_per_minute"), ("muscle", "muscle_bursts_per_minute")],
)
def test_an_artefact_changes_its_own_spans_and_nothing_else(quiet, kind, switch):
    spoilt = visit(artifacts=replace(NO_ARTIFACTS, **{switch: 10}))
    change = np.abs(spoilt.raw.get_data("mag") - quiet).max(axis=0)
    times, inside = spoilt.raw.times, np.zeros(len(change), bool)
    assert [event.kind for event in spoilt.events] == [kind] * 2
    for event in spoilt.events:
        span = (times > event.onset - 0.005) & (times < event.onset + event.duration + 0.005)
        assert 5e-13 < change[span].max() < 1e-11
        inside |= span
    assert change[~inside].max() < 1e-18


def test_mne_finds_the_planted_heartbeats_in_the_ecg():
    beating = visit(artifacts=replace(NO_ARTIFACTS, beats_per_minute=60))
    found = mne.preprocessing.find_ecg_events(beating.raw, verbose="error")[0][:, 0] / 300
    assert found == pytest.approx([event.onset for event in beating.events], abs=0.02)


def test_the_truth_names_the_channels_that_jump_or_are_bad():
    spoilt = visit(artifacts=replace(NO_ARTIFACTS, jumps_per_minute=5, bad_channels=3))
    change = np.abs(spoilt.raw.get_data() - visit().raw.get_data()).max(axis=1)
    changed = {name for name, size in zip(spoilt.raw.ch_names, change, strict=True) if size > 1e-15}
    assert changed == {*spoilt.bad_channels, *(event.channel for event in spoilt.events)}
    assert len(changed) == 4
    assert spoilt.raw.info["bads"] == []


def test_the_empty_room_has_the_stated_noise_density_and_mains():
    room = visit(empty_room_seconds=10, noise=Noise(3, 0, 1, 60)).empty_room
    for kind, density in (("mag", 3e-15), ("grad", 3e-13)):
        frequencies, power = welch(room.get_data(kind), 300, nperseg=300)
        assert np.sqrt(power[:, 5:50].mean()) / density == pytest.approx(1, abs=0.02)
        assert sorted(frequencies[power.mean(axis=0).argsort()[-3:]]) == [59, 60, 61]


def test_the_background_has_its_alpha_peak_and_a_real_brains_strength():
    raw = visit(background=Background(alpha_hz=Trait(11, 11))).raw
    frequencies, power = welch(raw.get_data("mag"), 300, nperseg=300)
    assert frequencies[6 + power.mean(axis=0)[6:].argmax()] == 11
    assert 1e-13 < raw.get_data("mag").std() < 5e-13


def test_mnes_dipole_fit_finds_a_planted_source_with_its_moment():
    source = Rhythm("lone", ("supramarginal-lh",), (8, 13), Trait(100, 100))
    raw = visit(planted=(source,), background=Background(0), noise=Noise(0, 0, 0)).raw.pick("meg")
    pattern = raw.get_data()[:, :1] * raw.get_data()[0].std() / abs(raw.get_data()[0, 0])
    evoked = mne.EvokedArray(pattern, raw.info, verbose="error")
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model((0, 0.01, 0.038), 0.09)
        dipole, _ = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(raw.info), sphere)
    assert dipole.gof[0] > 99
    assert dipole.amplitude[0] == pytest.approx(10e-9, rel=0.1)
    # The left supramarginal gyrus, in a head 7% smaller than fsaverage.
    assert 1000 * dipole.pos[0] == pytest.approx([-51, -4, 70], abs=8)


def test_a_real_ctf_headers_own_coefficients_cancel_the_simulated_room(real_data):
    system = real_header("ctf", real_data)
    room = visit(system=system, empty_room_seconds=4, noise=Noise(0, 5, 0)).empty_room
    picks = mne.pick_types(room.info, meg=True, ref_meg=False)
    before = room.get_data(picks).std()
    room.apply_gradient_compensation(3, verbose="error")
    assert room.get_data(picks).std() < 0.5 * before


@pytest.mark.parametrize(
    "changes",
    [
        {"participants": 0},
        {"seconds": 1},
        {"seconds": float("nan")},
        {"empty_room_seconds": 1},
        {"seed": -1},
        {"sfreq": 20},
        {"strength": -1},
        {"low_pass": 150},
        {"artifacts": replace(NO_ARTIFACTS, faults=("broken",))},
        {"planted": (Rhythm("twin", ("cuneus-lh",), (8, 13), Trait(1, 1)),) * 2},
        {"planted": (PhaseCoupling("alone", ("cuneus-lh",), (8, 13), Trait(0, 1)),)},
    ],
)
def test_an_impossible_design_is_a_usage_error(changes):
    with pytest.raises(MegrelError) as error:
        visit(**changes)
    assert error.value.exit_code == 64
