"""Multipole expansions of the field at the sensors (Taulu and Kajola, 2005).

MNE's `compute_maxwell_basis` gives the same basis, but takes many times longer for each head
position. Columns run through the degrees l = 1, 2… and, in each, the orders m = −l…l.
"""

import math
from functools import lru_cache

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.coil_table import CoilPoints

_MU_0 = 4e-7 * np.pi
_STEP = 1e-6
# MaxFilter's model for choosing moments (Nenonen et al., 2007): random currents of this density
# in a sphere of this radius, against this much sensor noise, in SI units.
_CURRENT_DENSITY, _BRAIN_RADIUS, _SENSOR_NOISE = 5.91107375632e-7, 0.08, 2.5e-14
_INFORMATION_KEPT = 0.98


class Coils(CoilPoints):
    """Coils in the device, which can give the fields of multipoles."""

    def basis(self, frame: FloatArray, internal: int, external: int) -> FloatArray:
        """What the coils read of each multipole (Taulu and Kajola, 2005).

        The field is ``−μ₀∇V``, with ``V = Yₗₘ / rˡ⁺¹`` for an internal moment and ``V = rˡ Yₗₘ``
        for an external one. The spherical harmonics are real and orthonormal.

        Parameters
        ----------
        frame : array, shape (4, 4)
            From the device to the coordinates about whose origin the field is expanded, in metres.
        internal, external : int
            The highest degree of each expansion; 0 for none.

        Returns
        -------
        array, shape (n_channels, n_moments)
            The internal moments, then the external ones, in each channel's SI unit.
        """
        return _basis(self, tuple(frame.flat), internal, external).copy()


def degrees_and_orders(highest: int) -> tuple[IntArray, IntArray]:
    """The degree ``l`` and the order ``m`` of each column of an expansion, each (n_moments,)."""
    degrees = np.repeat(np.arange(1, highest + 1), 2 * np.arange(1, highest + 1) + 1)
    return degrees, np.arange(1, len(degrees) + 1) - degrees * (degrees + 1)


def n_moments(highest: int) -> int:
    """The number of moments of the degrees from 1 to `highest`."""
    return highest * (highest + 2)


def history_order(highest: int) -> IntArray:
    """The columns in the order of a file's history, where m runs 0, 1, −1, 2, −2…"""
    degrees, orders = degrees_and_orders(highest)
    return np.lexsort((orders < 0, abs(orders), degrees))


def moment_power(highest: int, radius: float) -> FloatArray:
    """The variance of each internal moment when a sphere is full of random currents.

    At degree ``l`` it is proportional to ``l R²ˡ⁺⁴ / ((2l + 1)² (l + 1))``.

    Parameters
    ----------
    highest : int
        The highest degree.
    radius : float
        The sphere's, in metres.

    Returns
    -------
    array, shape (n_moments,)
    """
    degree = degrees_and_orders(highest)[0]
    return degree * radius ** (2.0 * degree + 4) / ((2 * degree + 1) ** 2 * (degree + 1))


def informative_moments(basis: FloatArray, internal: int) -> IntArray:
    """The internal moments worth keeping, as MaxFilter chooses them.

    The one with the worst signal-to-noise ratio is dropped, again and again. The largest set that
    has 98% of the most information, ``Σ log(1 + SNR)``, is kept.

    Parameters
    ----------
    basis : array, shape (n_good_sensors, n_moments)
        Internal and external, with the magnetometers scaled.
    internal : int
        The highest internal degree.

    Returns
    -------
    array, shape (n_kept,)
        Ascending column numbers.
    """
    norms = np.linalg.norm(basis, axis=0)
    gram = (basis / norms).T @ (basis / norms)
    power = _CURRENT_DENSITY**2 * moment_power(internal, _BRAIN_RADIUS)
    power[degrees_and_orders(internal)[1] == 0] /= 2
    kept, external = np.arange(len(power)), np.arange(len(power), len(norms))
    choices, information = [], []
    while len(kept):
        used = np.r_[kept, external]
        amplification = np.diag(np.linalg.inv(gram[np.ix_(used, used)]))[: len(kept)]
        snr = power[kept] * norms[kept] ** 2 / (abs(amplification) * _SENSOR_NOISE**2)
        choices.append(kept)
        information.append(np.log1p(snr).sum())
        kept = np.delete(kept, snr.argmin())
    return choices[np.argmax(np.array(information) >= _INFORMATION_KEPT * max(information))]


def column_pinv(basis: FloatArray) -> FloatArray:
    """The pseudo-inverse of a basis whose columns differ in size by many orders.

    Parameters
    ----------
    basis : array, shape (n_rows, n_columns)
        With its columns at unit length, singular values under 1e-8 of the largest are cut.

    Returns
    -------
    array, shape (n_columns, n_rows)
    """
    norms = np.linalg.norm(basis, axis=0)
    return np.linalg.pinv(basis / norms, 1e-8) / norms[:, None]


@lru_cache(maxsize=4)
def _basis(coils: Coils, frame: tuple[float, ...], internal: int, external: int) -> FloatArray:
    """A field is the slope of a potential, here taken across each point along its normal."""
    matrix = np.reshape(frame, (4, 4))
    points = coils.points @ matrix[:3, :3].T + matrix[:3, 3]
    step = _STEP * coils.normals @ matrix[:3, :3].T
    behind = _potentials(points - step, internal, external)
    ahead = _potentials(points + step, internal, external)
    return coils.weights @ (behind - ahead).T * (_MU_0 / (2 * _STEP))


def _potentials(points: FloatArray, internal: int, external: int) -> FloatArray:
    radius = np.linalg.norm(points, axis=1)
    highest = max(internal, external)
    harmonics = _real_harmonics(points / radius[:, None], highest)
    degrees = degrees_and_orders(highest)[0]
    powers = radius ** np.arange(highest + 2)[:, None]
    inside, outside = slice(n_moments(internal)), slice(n_moments(external))
    return np.vstack(
        [
            harmonics[inside] / powers[degrees[inside] + 1],
            harmonics[outside] * powers[degrees[outside]],
        ]
    )


def _real_harmonics(directions: FloatArray, highest: int) -> FloatArray:
    """Orthonormal, with the Condon–Shortley phase; sines at negative orders, cosines at the others.

    The usual recurrence over the degree, on unit vectors, is many times faster than SciPy.
    """
    x, y, z = np.ascontiguousarray(directions.T)
    harmonics = np.empty(((highest + 1) ** 2, len(z)))
    around, first = np.ones(len(z), complex), math.sqrt(1 / (4 * math.pi))
    for m in range(highest + 1):
        if m:
            around *= x + 1j * y
            first *= -math.sqrt((2 * m + 1) / (2 * m) * (2 if m == 1 else 1))
        before, legendre = np.zeros(len(z)), np.full(len(z), first)
        for n in range(m, highest + 1):
            harmonics[n * (n + 1) - m] = legendre * around.imag
            harmonics[n * (n + 1) + m] = legendre * around.real
            rise = math.sqrt((4 * (n + 1) ** 2 - 1) / ((n + 1) ** 2 - m**2))
            fall = math.sqrt((n**2 - m**2) / (4 * n**2 - 1))
            before, legendre = legendre, rise * (z * legendre - fall * before)
    return harmonics[1:]
