"""LCMV and DICS for all sources at once, in whatever channel space they are given."""

from dataclasses import dataclass

import numpy as np

from megrel_bids.arrays import ComplexArray, FloatArray
from megrel_bids.errors import MegrelError

# Two orientations, and at least one dimension more in which to suppress other sources.
_MIN_CHANNELS = 3


def tangential_leads(lead_field: FloatArray) -> FloatArray:
    """Cut each source's lead field to rank 2: MEG hardly sees the third orientation.

    Parameters
    ----------
    lead_field : array, shape (n_channels, n_sources, 3)

    Returns
    -------
    leads : array, shape (n_sources, 2, n_channels)
        The fields of unit dipoles along the two orientations that are seen best.
    """
    if len(lead_field) < _MIN_CHANNELS:
        raise MegrelError(
            f"The cleaned data have rank {len(lead_field)}, too low for source space. "
            "Use --anatomy none."
        )
    fields = np.ascontiguousarray(lead_field.transpose(1, 2, 0))
    orientations = np.linalg.eigh(fields @ fields.swapaxes(1, 2))[1][:, :, :0:-1]
    return orientations.swapaxes(1, 2) @ fields


def lcmv_weights(
    leads: FloatArray, covariance: FloatArray, loading: float, n_sensors: int
) -> FloatArray:
    """Unit-gain weights ``C⁻¹g / (gᵀC⁻¹g)`` (Van Veen et al., 1997), oriented for most power.

    Parameters
    ----------
    leads : array, shape (n_sources, 2, n_channels)
        From `tangential_leads`.
    covariance : array, shape (n_channels, n_channels)
    loading : float
        The share of ``trace / n_sensors`` that is added to the diagonal.
    n_sensors : int
        More than ``n_channels`` if the channels are an orthonormal basis of the data's subspace.

    Returns
    -------
    array, shape (n_sources, n_channels)
        From the channels to each source's moment, in A·m. The sign of a row is arbitrary.
    """
    filtered = _times(leads, _loaded_inverse(covariance, loading, n_sensors))
    # The output power is 1 / (gᵀC⁻¹g), so the smallest eigenvalue gives the most.
    gains, orientations = np.linalg.eigh(filtered @ leads.swapaxes(1, 2))
    return np.einsum("sk,skc->sc", orientations[:, :, 0] / gains[:, :1], filtered)


@dataclass(frozen=True, eq=False)
class DicsFilters:
    """Each source's filter ``gains @ leads @ inverse``, from the channels to A·m.

    The factors stay apart, since the real lead field multiplies at a quarter of the cost.

    Attributes
    ----------
    gains : complex array, shape (n_sources, 2, 2)
    leads : array, shape (n_sources, 2, n_channels)
    inverse : complex array, shape (n_channels, n_channels)
        Of the loaded cross-spectrum. It and the gains are Hermitian.
    """

    gains: ComplexArray
    leads: FloatArray
    inverse: ComplexArray

    def output(self, cross_spectrum: ComplexArray | FloatArray) -> ComplexArray:
        """The sources' cross-spectra (n_sources, 2, 2), from the channels' Hermitian one."""
        passed = _seen_by(self.leads, self.inverse @ cross_spectrum @ self.inverse)
        return product_2x2(product_2x2(self.gains, passed), self.gains)


def dics_filters(
    leads: FloatArray, cross_spectrum: ComplexArray, loading: float, n_sensors: int
) -> DicsFilters:
    """Complex unit-gain filters ``(GᵀC⁻¹G)⁻¹GᵀC⁻¹`` (Gross et al., 2001).

    Parameters
    ----------
    leads : array, shape (n_sources, 2, n_channels)
    cross_spectrum : array, shape (n_channels, n_channels)
        Hermitian.
    loading, n_sensors
        As for `lcmv_weights`.

    Returns
    -------
    DicsFilters
    """
    inverse = _loaded_inverse(cross_spectrum, loading, n_sensors)
    return DicsFilters(np.linalg.inv(_seen_by(leads, inverse)), leads, inverse)


def dics_power(filters: DicsFilters, cross_spectrum: ComplexArray | FloatArray) -> FloatArray:
    """The largest eigenvalue of each source's 2 × 2 cross-spectrum (Gross et al., 2001).

    Parameters
    ----------
    filters : DicsFilters
    cross_spectrum : array, shape (n_channels, n_channels)
        It need not be the one that made the filters.

    Returns
    -------
    array, shape (n_sources,)
        In (A·m)², or (A·m)²/Hz if the cross-spectrum is a density.
    """
    output = filters.output(cross_spectrum)
    first, second = output[:, 0, 0].real, output[:, 1, 1].real
    return (first + second) / 2 + np.hypot((first - second) / 2, np.abs(output[:, 0, 1]))


def product_2x2(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """``left @ right`` for stacks of 2 × 2 matrices, without a call of BLAS for each."""
    return left[:, :, :1] * right[:, :1] + left[:, :, 1:] * right[:, 1:]


def packed(hermitian: ComplexArray) -> FloatArray:
    """Hermitian matrices as real ones: the symmetric real part plus the antisymmetric imaginary.

    ``GᵀHG`` with a real G keeps that form, and the trace of a product becomes an inner product.
    """
    return hermitian.real + hermitian.imag


def unpacked(matrices: FloatArray) -> ComplexArray:
    """The inverse of `packed`."""
    return (0.5 + 0.5j) * matrices + (0.5 - 0.5j) * matrices.swapaxes(-1, -2)


def _seen_by(leads: FloatArray, hermitian: ComplexArray) -> ComplexArray:
    """``GᵀHG`` for each source."""
    return unpacked(np.einsum("skc,slc->skl", _times(leads, packed(hermitian)), leads))


def _loaded_inverse(matrix: np.ndarray, loading: float, n_sensors: int) -> np.ndarray:
    variance = np.trace(matrix).real / n_sensors
    if not (np.isfinite(matrix).all() and variance > 0):
        raise MegrelError("The sensors hold no signal in a band, so it has no beamformer.")
    return np.linalg.inv(matrix + loading * variance * np.eye(len(matrix)))


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``stack @ matrix`` as one product; NumPy would make a small one for each source."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(stack.shape)
