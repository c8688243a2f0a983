"""The depth-weighted minimum-norm operator, regularised by the data's signal-to-noise ratio."""

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes

# Bounds λ² at 100 where the data are no stronger than the noise.
_LEAST_EXCESS = 0.01
# Directions in which the noise is weaker than this share of its strongest hold only rounding.
_RANK_TOLERANCE = 1e-10


def minimum_norm_weights(
    leads: FloatArray, covariance: FloatArray, noise: FloatArray | None, depth: float, notes: Notes
) -> FloatArray:
    """Each source's minimum-norm weights, along its direction of most variance.

    The operator is ``R Gᵀ (G R Gᵀ + λ² N)⁻¹`` (Dale and Sereno, 1993). The prior ``R`` is scaled so
    that the whitened ``G R Gᵀ`` has a mean diagonal of 1, and ``λ² = 1 / (trace(N⁺C) / rank − 1)``,
    but at most 100.

    Parameters
    ----------
    leads : array, shape (n_sources, 2, n_channels)
    covariance, noise : array, shape (n_channels, n_channels)
        ``C`` of the recording and ``N`` of its empty room, in the same band and inside the data's
        rank. If `noise` is None, it is taken to be white, with a warning.
    depth : float
        A source's prior variance is its strongest field's power to the minus ``depth``.

    Returns
    -------
    array, shape (n_sources, n_channels)
        From the channels to each source's moment, in A·m. The sign of a row is arbitrary.
    """
    whitener = _whitener(_white_noise(covariance, notes) if noise is None else noise)
    rank = len(whitener)
    whitened = whitener @ covariance @ whitener.T
    excess = np.trace(whitened) / rank - 1
    if excess < _LEAST_EXCESS:
        notes.warn(
            "In a band the recording is no stronger than its empty room, so the minimum norm "
            f"was regularised with λ² = {1 / _LEAST_EXCESS:g}. Check that the empty room fits."
        )
    priors = np.linalg.eigvalsh(leads @ leads.swapaxes(1, 2))[:, -1] ** -depth
    fields = leads.reshape(-1, leads.shape[2]) @ whitener.T
    weighted = fields * priors.repeat(leads.shape[1])[:, None]
    gram = fields.T @ weighted
    ridge = np.trace(gram) / rank / max(excess, _LEAST_EXCESS)
    kernel = weighted @ np.linalg.inv(gram + ridge * np.eye(rank))

    shape = (*leads.shape[:2], rank)
    variances = (kernel @ whitened).reshape(shape) @ kernel.reshape(shape).swapaxes(1, 2)
    directions = np.linalg.eigh(variances)[1][:, :, -1]
    return np.einsum("sk,skc->sc", directions, kernel.reshape(shape)) @ whitener


def _whitener(noise: FloatArray) -> FloatArray:
    if not (np.isfinite(noise).all() and np.trace(noise) > 0):
        raise MegrelError("The empty room holds no signal in a band, so it has no minimum norm.")
    variances, axes = np.linalg.eigh(noise)
    kept = variances > _RANK_TOLERANCE * variances[-1]
    return (axes[:, kept] / np.sqrt(variances[kept])).T


def _white_noise(covariance: FloatArray, notes: Notes) -> FloatArray:
    notes.warn(
        "There is no empty room, so the minimum norm assumed white noise, as strong as the "
        "weakest quarter of the recording's components."
    )
    variances = np.linalg.eigvalsh(covariance)
    variances = variances[variances > _RANK_TOLERANCE * variances[-1]]
    return variances[: max(1, len(variances) // 4)].mean() * np.eye(len(covariance))
