"""Heartbeats and blinks go at any strength and with any leads; nothing else does."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from megrel_bids.preprocessing import organs, recurrence, signatures
from megrel_bids.signals import unmixing
from megrel_bids.simulation.design import DEFAULT_PLANTED, Artifacts
from megrel_bids.simulation.planted import Rhythm
from megrel_bids.simulation.traits import Trait
from tests.preprocessing.helpers import error, run, scaled, visit, warned

BODY = Artifacts(14, 65, 0, 0, 0)
FAST = {"maxwell": {"method": "sss"}, "channels": {"detect": False}}
LEADS = ["EOG061", "ECG063"]


def recording(**changes):
    return visit(
        **{"seconds": 40.0, "empty_room_seconds": 0, "artifacts": BODY} | changes
    ).raw.copy()


def kinds(result):
    return [component["Kind"] for component in result.diagnostics["Components"]]


@cache
def with_good_leads(blinks):
    return run(recording(artifacts=replace(BODY, blinks_per_minute=blinks)), **FAST)


@pytest.mark.parametrize(("strength", "leads"), [(0.3, False), (3, False), (10, True)])
def test_both_go_at_any_strength_and_the_brain_stays(strength, leads):
    raw = recording(strength=strength)
    result, _ = run(raw if leads else raw.pick("meg"), **FAST)
    assert set(kinds(result)) == {"cardiac", "ocular"}
    twin = run(
        recording(strength=strength, artifacts=Artifacts(0, 0, 0, 0, 0)),
        ica={"enabled": False},
        artifacts={"detectors": []},
        **FAST,
    )[0]
    kept = result.data()[np.array(result.sensor_types) == "grad"]
    whole = twin.data()[np.array(twin.sensor_types) == "grad"]
    assert np.sum(kept * whole) / np.sum(whole**2) > (0.8 if strength < 1 else 0.95)
    assert result.quality["Steps"]["Heartbeat"] == result.quality["Steps"]["Blinks"] == "removed"


def test_the_limits_alone_leave_a_weak_heart():
    strict = {"weak_artifacts": False, "heartbeat_variance": 0.6}
    assert "cardiac" not in kinds(run(recording(strength=10), ica=strict, **FAST)[0])


def spoiled(leads, fault):
    rng, (eog, ecg) = np.random.default_rng(0), leads
    if fault == "pops":
        pops = np.convolve(rng.uniform(size=len(eog)) < 1e-3, np.hanning(90), "same")
        return [eog + 5e-3 * pops, ecg]
    return {
        "swapped": [ecg, eog],
        "flat": [0 * eog, 0 * ecg + 1e-3],
        "noisy": leads + 1e-2 * rng.normal(size=leads.shape),
        "mixed": [eog + 0.5 * ecg, ecg],
        "elsewhere": [eog, np.roll(ecg, 2000)[::-1]],
    }[fault]


@pytest.mark.parametrize(
    ("fault", "blinks", "named"),
    [
        ("swapped", 14, "EOG061"),
        ("swapped", 0, "EOG061"),
        ("flat", 14, "ECG063"),
        ("noisy", 14, "EOG061"),
        ("mixed", 0, "EOG061"),
        ("pops", 0, "EOG061"),
        ("elsewhere", 14, "ECG063"),
    ],
)
def test_a_poor_lead_is_named_and_changes_nothing(fault, blinks, named):
    raw = recording(artifacts=replace(BODY, blinks_per_minute=blinks))
    raw[LEADS] = np.array(spoiled(raw.get_data(LEADS), fault))
    (result, notes), (expected, quiet) = run(raw, **FAST), with_good_leads(blinks)
    assert warned(notes, named)
    assert not warned(quiet, "lead")
    assert set(kinds(result)) == set(kinds(expected))
    assert result.quality["CleanSeconds"] >= expected.quality["CleanSeconds"]
    power = [scaled(result, each.data()).var(axis=1) for each in (result, expected)]
    assert error(*power) < 0.03


def test_without_ica_a_heartbeat_in_the_eog_costs_no_time():
    raw = recording()
    raw[LEADS] = raw.get_data(LEADS[::-1])
    options = FAST | {"ica": {"enabled": False}}
    result, expected = run(raw, **options)[0], run(recording(), **options)[0]
    assert np.array_equal(result.spans, expected.spans)
    assert result.rejected_shares["ocular"] > 0.05


def test_a_frontal_rhythm_in_bursts_stays_even_when_the_eog_sees_it():
    theta = Rhythm("theta", ("frontalpole-lh",), (3.0, 6.0), Trait(2500, 2500), modulation=1.0)
    raw = recording(artifacts=Artifacts(0, 0, 0, 0, 0), planted=(theta, *DEFAULT_PLANTED[2:]))
    assert kinds(run(raw, **FAST)[0]) == []


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.sampled_from([10, 70]))
def test_an_average_over_events_finds_what_is_planted_and_nothing_in_noise(seed, rank):
    rng, lags = np.random.default_rng(seed), np.arange(-5, 15)
    white = rng.normal(size=(rank, 3000))
    events = np.arange(50, 2900, 60) + rng.integers(-10, 10, 48)
    assert recurrence.locked_waveform(white, events, lags, seed) is None
    white[0, events[:, None] + lags] += 1.5 * np.hanning(20)
    waveform = recurrence.locked_waveform(white, events, lags, seed)
    assert abs(np.corrcoef(waveform, np.hanning(20))[0, 1]) > 0.8


def test_a_slopes_error_is_its_spread_in_coloured_noise():
    rng, course = np.random.default_rng(0), np.tile(np.r_[np.hanning(35), np.zeros(465)], 10)
    noise = lfilter([1], [1, -0.8], rng.normal(size=(400, len(course))))
    slopes, errors = recurrence.regression(noise + 2 * course, course)
    assert slopes.mean() == pytest.approx(2, abs=0.1)
    assert slopes.std() == pytest.approx(errors.mean(), rel=0.15)


@pytest.mark.parametrize("size", [1, 3, 100])
def test_a_pattern_is_steadied_if_it_is_the_organs_and_kept_if_it_is_not(size):
    rng = np.random.default_rng(0)
    fields, chance = rng.normal(size=(200, 5)), rng.normal(size=200)
    own, foreign = size * fields.sum(axis=1) / np.sqrt(5), size * rng.normal(size=200)
    found = [organs.steadied(each + chance, np.ones(200), [fields]) for each in (own, foreign)]
    assert error(found[0], own) < 0.4 * error(own + chance, own)
    assert np.corrcoef(found[1], foreign + chance)[0, 1] > 0.99


def test_fastica_finds_what_picard_finds():
    from picard import picard

    rng = np.random.default_rng(0)
    mixed = rng.normal(size=(4, 4)) @ rng.laplace(size=(4, 5000))
    expected = picard(mixed, ortho=True, random_state=0)[2]
    white = recurrence.whitened(mixed - mixed.mean(axis=1, keepdims=True))
    found = unmixing.search(white, 0) @ white
    assert abs(np.corrcoef(found, expected)[:4, 4:]).max(axis=1).min() > 0.9999


def test_rhythms_are_neither_heartbeats_nor_blinks():
    times = np.arange(6000) / 100
    bursts = np.sin(np.pi * times) ** 8
    rhythms = [bursts * np.sin(2 * np.pi * frequency * times) for frequency in (3.3, 10.1, 20.3)]
    noise = np.random.default_rng(0).normal(size=(30, 6000))
    sources = signatures.standardised(np.vstack([*rhythms, np.sin(2 * np.pi * times), noise]))
    assert signatures.find_pulse(sources, 100) is None
    assert signatures.skewness(sources).max() < 0.5
    assert not signatures.one_sided(sources[0], recurrence.peaks_over(sources[0], 2, 50), 100)
