"""tSSS keeps the brain at any strength, and removes what is near. MNE gets the raw samples."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import subspace_angles

from megrel_bids.preprocessing import tsss
from megrel_bids.simulation.design import Artifacts
from tests.preprocessing.helpers import (
    PLAIN,
    QUIET,
    error,
    run,
    scaled,
    visit,
    warned,
    with_alpha,
    with_data,
)

SSS = PLAIN | {"maxwell": {"method": "sss"}}


def mnes_tsss(raw):
    return mne.preprocessing.maxwell_filter(raw, st_duration=10, st_correlation=0.9, **QUIET)


def alpha_power(result):
    return result.raw.compute_psd(fmin=8, fmax=13, picks="grad", **QUIET).get_data().sum()


def test_shared_waveforms_are_the_principal_vectors():
    rng = np.random.default_rng(0)
    common = rng.normal(size=(2, 1000))
    inside, residual = (
        rng.normal(size=(n, 1000)) + 3 * rng.normal(size=(n, 2)) @ common for n in (20, 50)
    )
    both = np.vstack([inside, residual])
    shared = tsss.shared_waveforms(both @ both.T, np.eye(70)[:20], np.eye(70)[20:], 0.9) @ both
    cosines = np.sort(np.cos(subspace_angles(inside.T, residual.T)))
    assert len(shared) == np.sum(cosines > 0.9) == 2
    np.testing.assert_allclose(np.sort(np.cos(subspace_angles(shared.T, inside.T))), cosines[-2:])
    np.testing.assert_allclose(shared @ shared.T, np.eye(2), atol=1e-9)


@given(st.integers(4, 200), st.integers(0, 2000))
def test_window_weights_sum_to_one(length, more):
    total = np.zeros(length + more)
    for samples, weights in tsss.overlapping_windows(tsss.half_window_edges(len(total), length)):
        assert len(weights) >= length - 1
        total[samples] += weights
    np.testing.assert_allclose(total, 1)


@pytest.mark.parametrize(
    ("ft_cm", "sfreq", "low_pass", "own_low_pass"),
    [
        (200, 1000.0, None, 100),
        (2000, 300.0, None, 40),
        pytest.param(20, 600.0, None, 100, marks=pytest.mark.slow),
        pytest.param(600, 300.0, 45.0, 100, marks=pytest.mark.slow),
        pytest.param(2000, 1000.0, 330.0, 100, marks=pytest.mark.slow),
    ],
)
def test_alpha_is_kept_at_any_strength_rate_and_low_pass(ft_cm, sfreq, low_pass, own_low_pass):
    raw = with_alpha(ft_cm, sfreq, low_pass)
    band = {"filter": {"low_pass": own_low_pass}}
    result, notes = run(raw, **PLAIN | {"channels": {"detect": True}}, **band)
    assert any("temporal extension" in sentence for sentence in notes.methods)
    assert result.quality["BadChannels"] == []
    assert alpha_power(result) / alpha_power(run(raw, **SSS, **band)[0]) == pytest.approx(
        1, abs=0.02
    )


@pytest.mark.slow
def test_without_the_guard_the_strongest_alpha_goes_as_in_mne():
    raw = with_alpha(2000, 300.0, None)
    plain = run(raw, **PLAIN, maxwell={"brain_misfit": 0})[0]
    theirs, whole = run(mnes_tsss(raw), **PLAIN)[0], run(raw, **SSS)[0]
    assert alpha_power(theirs) < 0.5 * alpha_power(whole)
    assert alpha_power(plain) == pytest.approx(alpha_power(theirs), abs=0.02 * alpha_power(whole))


@pytest.mark.parametrize("source", ["implant", pytest.param("random", marks=pytest.mark.slow)])
def test_a_nearby_source_goes_as_it_does_in_mne(source):
    raw = visit(seconds=20.0).raw.copy().pick("meg")
    if source == "implant":
        artifacts = Artifacts(0, 0, 0, 0, 0, nearby_pt=30)
        spoiled = visit(seconds=20.0, artifacts=artifacts).raw.copy().pick("meg")
    else:
        sizes = np.where(np.array(raw.get_channel_types()) == "mag", 1e-12, 1e-10)
        pattern = sizes * np.random.default_rng(0).normal(size=306)
        spoiled = with_data(raw, raw.get_data() + np.outer(pattern, np.sin(46 * raw.times)))
    truth = run(raw, **SSS)[0]

    def left(result):
        return error(scaled(truth, result.data()), scaled(truth, truth.data()))

    ours, theirs = left(run(spoiled, **PLAIN)[0]), left(run(mnes_tsss(spoiled), **PLAIN)[0])
    assert left(run(spoiled, **SSS)[0]) > 1
    assert ours < min(1.05 * theirs, 0.25)


def test_data_that_were_reduced_to_few_components_get_sss_alone():
    raw = visit(seconds=12.0).raw.copy().pick("meg")
    scale = np.where(np.array(raw.get_channel_types()) == "mag", 100, 1)[:, None]
    basis = np.linalg.svd(scale * raw.get_data(), full_matrices=False).U[:, :120]
    reduced = with_data(raw, basis @ (basis.T @ (scale * raw.get_data())) / scale)
    result, notes = run(reduced, **PLAIN)
    assert warned(notes, "so it had SSS alone")
    assert result.quality["Steps"]["Noise suppression"] == "SSS"
    assert np.array_equal(result.data(), run(reduced, **SSS)[0].data())
