import numpy as np

from megrel_bids.sources.beamformers import dics_filters
from megrel_bids.sources.region_spectra import region_spectra
from megrel_bids.sources.regions import Regions


def test_a_region_is_the_mean_of_its_sources_filtered_spectra():
    random = np.random.default_rng(0)

    def complex_normal(*shape):
        return random.standard_normal(shape) + 1j * random.standard_normal(shape)

    leads, fourier = random.standard_normal((5, 2, 4)), complex_normal(7, 4, 30)
    matrices = fourier @ fourier.conj().swapaxes(1, 2)
    whitened = leads @ np.linalg.inv(matrices[0])
    filters = np.linalg.solve(whitened @ leads.swapaxes(1, 2), whitened)
    members = (np.array([0, 3, 4]), np.array([], int), np.array([1]))
    regions = Regions(("a", "empty", "b"), members, np.array([0, -1, 1]), np.zeros((3, 3)))

    ours = dics_filters(leads, matrices[0], 0, 4)
    spectra = region_spectra(ours, matrices, matrices.sum(axis=0), regions)

    power = (np.abs(np.einsum("soc,fce->sfoe", filters, fourier)) ** 2).sum(axis=(2, 3))
    shares = power / power.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(spectra[[0, 2]], [shares[[0, 3, 4]].mean(axis=0), shares[1]])
    assert np.isnan(spectra[1]).all()
    np.testing.assert_allclose(region_spectra(ours, matrices, None, regions)[2], power[1])
