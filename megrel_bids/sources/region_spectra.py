"""The shape of each region's spectrum, through broadband DICS filters."""

import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.sources.beamformers import DicsFilters, packed, product_2x2, unpacked
from megrel_bids.sources.regions import Regions

_REGIONS_AT_ONCE = 34


def region_spectra(
    filters: DicsFilters, matrices: ComplexArray, total: ComplexArray | None, regions: Regions
) -> FloatArray:
    """The mean over a region's sources of each one's density, as a share of its total power.

    A source's power is summed over its orientations, which makes it linear in the cross-spectrum.

    Parameters
    ----------
    filters : DicsFilters
    matrices : array, shape (n_frequencies, n_channels, n_channels)
        The cross-spectral densities.
    total : array, shape (n_channels, n_channels), or None
        Their integral over the range that counts as all the power. None leaves densities whole.

    Returns
    -------
    array, shape (n_regions, n_frequencies)
        In 1/Hz, or with no `total` in (A·m)²/Hz; NaN for a region with no source.
    """
    squares = product_2x2(filters.gains, filters.gains)
    if total is not None:
        squares /= np.einsum("skk->s", filters.output(total)).real[:, np.newaxis, np.newaxis]
    # A source's power is trace(WᴴW·C), so a region needs only the mean of its WᴴW.
    weighted = packed(squares) @ filters.leads
    # Side by side, the real and imaginary parts give that trace without a copy of the matrices.
    flat = np.ascontiguousarray(matrices, complex).reshape(len(matrices), -1).view(float)
    n_channels = matrices.shape[-1]
    spectra = np.empty((len(regions.names), len(matrices)))
    for first in range(0, len(spectra), _REGIONS_AT_ONCE):
        forms = []
        for members in regions.members[first : first + _REGIONS_AT_ONCE]:
            leads, own = (
                each[members].reshape(-1, n_channels) for each in (filters.leads, weighted)
            )
            mean = unpacked(leads.T @ own / (len(members) or np.nan))
            forms.append((filters.inverse @ mean @ filters.inverse).ravel())
        spectra[first : first + len(forms)] = np.array(forms, complex).view(float) @ flat.T
    return spectra
