"""The shape of each region's spectrum, through broadband DICS filters."""

import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.sources.regions import Regions


def region_spectra(
    filters: ComplexArray, matrices: ComplexArray, total: ComplexArray | None, regions: Regions
) -> FloatArray:
    """The mean over a region's sources of each one's density, as a share of its total power.

    A source's power is summed over its orientations, which makes it linear in the cross-spectrum.

    Parameters
    ----------
    filters : array, shape (n_sources, n_orientations, n_channels)
    matrices : array, shape (n_frequencies, n_channels, n_channels)
        The cross-spectral densities.
    total : array, shape (n_channels, n_channels), or None
        Their integral over the range that counts as all the power. None leaves densities whole.

    Returns
    -------
    array, shape (n_regions, n_frequencies)
        In 1/Hz, or with no `total` in (A·m)²/Hz; NaN for a region with no source.
    """
    n_channels = matrices.shape[-1]
    flat = matrices.reshape(len(matrices), -1)
    spectra = np.full((len(regions.names), len(matrices)), np.nan)
    for row, members in enumerate(regions.members):
        if len(members):
            rows = scaled = filters[members].reshape(-1, n_channels)
            if total is not None:
                power = ((rows @ total) * rows.conj()).real.reshape(len(members), -1).sum(axis=1)
                scaled = rows / np.repeat(power, filters.shape[1])[:, np.newaxis]
            spectra[row] = (flat @ (scaled.T @ rows.conj()).ravel()).real / len(members)
    return spectra
