import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.sources.beamformers import dics_filters, dics_power, lcmv_weights, tangential_leads
from megrel_bids.sources.minimum_norm import minimum_norm_weights
from tests.sources.helpers import mne_forward

seeds = st.integers(0, 2**31)


@pytest.fixture(scope="module", params=[1e-9, 1e-8, 1e-7], ids=["weak", "usual", "strong"])
def problem(info, request):
    """Magnetometers, MNE's forward model, its lead field, and the covariance of such dipoles."""
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    with info._unlock():
        info["projs"] = []
    sphere = mne.make_sphere_model((0, 0.01, 0.04), None, verbose="error")
    ways = np.random.default_rng(3).normal(size=(77, 3))
    places = ways * (np.linspace(0.02, 0.07, 77) / np.linalg.norm(ways, axis=1))[:, None]
    forward = mne_forward(info, np.eye(4), places + np.array([0, 0.01, 0.04]), sphere)
    gain = forward["sol"]["data"].astype(float)
    mixed = gain * np.random.default_rng(0).uniform(0, request.param, gain.shape[1])
    covariance = mixed @ mixed.T + (5e-14) ** 2 * np.eye(len(gain))
    return info, forward, gain.reshape(len(gain), -1, 3), covariance


def as_mne(matrix, info):
    return mne.Covariance(matrix, info.ch_names, [], [], 10_000, verbose="error")


def assert_same_up_to_sign(ours, theirs, tolerance):
    signs = np.sign(np.sum(ours * theirs, axis=1, keepdims=True))
    errors = np.linalg.norm(ours * signs - theirs, axis=1) / np.linalg.norm(theirs, axis=1)
    assert errors.max() < tolerance


def test_lcmv_weights_are_mnes(problem):
    info, forward, field, covariance = problem
    oracle = mne.beamformer.make_lcmv(
        info,
        forward,
        as_mne(covariance, info),
        reg=0.05,
        pick_ori="max-power",
        weight_norm=None,
        reduce_rank=True,
        verbose="error",
    )
    ours = lcmv_weights(tangential_leads(field), covariance, 0.05, len(field))
    assert_same_up_to_sign(ours, oracle["weights"] @ oracle["whitener"], 1e-5)


def test_dics_power_is_the_largest_eigenvalue_under_mnes_complex_filter(problem):
    info, forward, field, covariance = problem
    rng = np.random.default_rng(1)
    mixed = np.linalg.cholesky(covariance) @ (rng.normal(size=(len(field), 150, 2)) @ [1, 1j])
    spectrum = mixed @ mixed.conj().T / 300
    packed = spectrum[np.triu_indices(len(field))][:, None]
    csd = mne.time_frequency.CrossSpectralDensity(packed, info.ch_names, [10.0], 1000)
    oracle = mne.beamformer.make_dics(
        info,
        forward,
        csd,
        reg=0.05,
        depth=None,
        reduce_rank=True,
        real_filter=False,
        verbose="error",
    )
    theirs = (oracle["weights"][0] @ oracle["whitener"]).reshape(-1, 3, len(field))
    ours = dics_filters(tangential_leads(field), spectrum, 0.05, len(field))
    for matrix in (spectrum, np.eye(len(field))):
        expected = np.linalg.eigvalsh(theirs @ matrix @ theirs.conj().swapaxes(1, 2))[:, -1]
        np.testing.assert_allclose(dics_power(ours, matrix), expected, rtol=1e-4)


def test_minimum_norm_is_mnes_along_the_direction_of_most_variance(problem):
    info, forward, field, covariance = problem
    mixed = np.random.default_rng(2).normal(size=(len(field), 400)) * 4e-15
    noise = mixed @ mixed.T
    # The weak data are below this noise, where λ² stops at 100.
    lambda2 = 1 / max(np.trace(np.linalg.solve(noise, covariance)) / len(field) - 1, 0.01)
    depth = {"exp": 0.8, "limit": None, "limit_depth_chs": False, "combine_xyz": "spectral"}
    with mne.use_log_level("error"):
        operator = mne.minimum_norm.make_inverse_operator(
            info, forward, as_mne(noise, info), loose=1, depth=depth
        )
        identity = mne.EvokedArray(np.eye(len(field)), info, nave=1)
        kernel = mne.minimum_norm.apply_inverse(identity, operator, lambda2, "MNE", "vector").data
    directions = np.linalg.eigh(kernel @ covariance @ kernel.swapaxes(1, 2))[1][:, :, -1]
    ours = minimum_norm_weights(tangential_leads(field), covariance, noise, 0.8, Notes())
    assert_same_up_to_sign(ours, np.einsum("sk,skc->sc", directions, kernel), 1e-4)


@pytest.mark.parametrize(("noise", "words"), [(None, "no empty room"), (2.0, "no stronger")])
def test_minimum_norm_says_when_it_lacks_a_usable_noise_level(problem, noise, words):
    _, _, field, covariance = problem
    notes = Notes()
    noise = None if noise is None else noise * covariance
    weights = minimum_norm_weights(tangential_leads(field), covariance, noise, 0.8, notes)
    assert np.isfinite(weights).all()
    assert words in notes.warnings[0]


@given(seeds, st.integers(3, 11), st.sampled_from([1e-28, 1.0]))
def test_the_subspace_gives_the_weights_of_the_sensors(seed, rank, scale):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(12, rank)))[0]
    field, samples = rng.normal(size=(rank, 5, 3)), rng.normal(size=(rank, 40))
    covariance = scale * samples @ samples.T
    inside = lcmv_weights(tangential_leads(field), covariance, 0.05, 12) @ basis.T
    leads = tangential_leads(np.tensordot(basis, field, 1))
    assert_same_up_to_sign(
        inside, lcmv_weights(leads, basis @ covariance @ basis.T, 0.05, 12), 1e-6
    )


@given(seeds)
def test_on_a_real_spectrum_dics_passes_its_source_at_unit_gain(seed):
    rng = np.random.default_rng(seed)
    leads, samples = tangential_leads(rng.normal(size=(9, 4, 3))), rng.normal(size=(9, 30))
    filters = dics_filters(leads, samples @ samples.T + 0j, 0.05, 9)
    topography = np.array([0.6, 0.8j]) @ leads[2]
    assert dics_power(filters, 7 * np.outer(topography, topography.conj()))[2] == pytest.approx(7)


def test_a_planted_source_is_the_peak_of_power_over_noise(head, magnetometer_field):
    leads = tangential_leads(magnetometer_field)
    planted = head.sources.nearest(np.array([-42, -26, 54]))
    noise = (3e-14) ** 2 * np.eye(leads.shape[2])
    spectrum = noise + (2e-8) ** 2 * np.outer(leads[planted, 0], leads[planted, 0])
    filters = dics_filters(leads, spectrum + 0j, 0.05, len(noise))
    weights = lcmv_weights(leads, spectrum, 0.05, len(noise))
    ratio = np.sum(weights @ spectrum * weights, axis=1) / np.sum(weights**2, axis=1)
    assert ratio.argmax() == planted
    peak = np.argmax(dics_power(filters, spectrum) / dics_power(filters, noise))
    assert np.linalg.norm(head.sources.mni[peak] - head.sources.mni[planted]) < 10


def test_data_without_signal_or_rank_are_refused():
    with pytest.raises(MegrelError, match="rank 2"):
        tangential_leads(np.ones((2, 4, 3)))
    with pytest.raises(MegrelError, match="no signal"):
        lcmv_weights(np.ones((4, 2, 5)), np.zeros((5, 5)), 0.05, 5)
