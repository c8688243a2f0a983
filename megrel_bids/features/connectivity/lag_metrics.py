"""Three metrics of lagged phase coupling, each with its entry.

Each function takes the Fourier coefficients of seeds and of targets, of shape (bins, nodes,
observations) and at any scale, and returns (seeds, targets). With no lag at all, a bin counts as 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from megrel_bids.features.entries import Metric, compiled, np

if TYPE_CHECKING:
    from megrel_bids.arrays import ComplexArray, FloatArray

# A mean lag in radians under which it is a rounding error, also of input in single precision.
_NO_LAG = 1e-6


def imaginary_coherency(seeds: ComplexArray, targets: ComplexArray) -> FloatArray:
    """``|Im(Σ x·ȳ)| / √(Σ|x|² Σ|y|²)``. The bins are averaged before the sign is dropped."""
    total = np.zeros((seeds.shape[1], targets.shape[1]))
    for x, y in _bins(seeds, targets):
        total += _imaginary_products(x, y)
    return np.abs(total) / len(seeds)


IMCOH = Metric(
    name="imcoh",
    label="imCoh",
    description="Absolute imaginary coherency",
    gloss="imaginary coherency",
    of="spectra",
    compute=imaginary_coherency,
    bounds=(0, 1),
    is_predictable=True,
    method="The imaginary part of coherency [@nolte2004] was averaged over each band's bins, and "
    "its sign was then dropped.",
)


def weighted_lag_index(seeds: ComplexArray, targets: ComplexArray) -> FloatArray:
    """``|ΣI| / Σ|I|``, with ``I = Im(x·ȳ)``, averaged over the bins."""
    total = np.zeros((seeds.shape[1], targets.shape[1]))
    same = targets is seeds
    for x, y in _bins(seeds, targets):
        _add_weighted_lags(*_parts(x), *_parts(y), same, total)
    return (total + total.T if same else total) / len(seeds)


@compiled
def _add_weighted_lags(
    x_re: FloatArray,
    x_im: FloatArray,
    y_re: FloatArray,
    y_im: FloatArray,
    upper_only: bool,
    total: FloatArray,
) -> None:
    for i in range(len(x_re)):
        for j in range(i + 1 if upper_only else 0, len(y_re)):
            signed = unsigned = 0.0
            for t in range(x_re.shape[1]):
                lag = x_im[i, t] * y_re[j, t] - x_re[i, t] * y_im[j, t]
                signed += lag
                unsigned += abs(lag)
            if unsigned > _NO_LAG:
                total[i, j] += abs(signed) / unsigned


WPLI = Metric(
    name="wpli",
    label="wPLI",
    description="Weighted phase lag index",
    gloss="weighted PLI",
    of="spectra",
    compute=weighted_lag_index,
    bounds=(0, 1),
    method="The weighted phase lag index [@vinck2011] was averaged over each band's bins.",
)


def corrected_imaginary_locking(seeds: ComplexArray, targets: ComplexArray) -> FloatArray:
    """``|Im m| / √(1 − (Re m)²)``, with ``m`` the mean of ``exp(iΔφ)``, averaged over the bins."""
    total = np.zeros((seeds.shape[1], targets.shape[1]))
    for x, y in _bins(seeds, targets, phases_only=True):
        real = x.view(np.float64) @ y.view(np.float64).T
        room = 1 - real * real
        total += np.abs(_imaginary_products(x, y)) / np.sqrt(
            np.where(room > _NO_LAG**2, room, np.inf)
        )
    return total / len(seeds)


CIPLV = Metric(
    name="ciplv",
    label="ciPLV",
    description="Corrected imaginary phase-locking value",
    gloss="corrected imaginary PLV",
    of="spectra",
    compute=corrected_imaginary_locking,
    bounds=(0, 1),
    method="The corrected imaginary phase-locking value [@bruna2018] was averaged over each "
    "band's bins.",
)


def _bins(
    seeds: ComplexArray, targets: ComplexArray, phases_only: bool = False
) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Each bin's seeds and targets, with rows of unit norm. One array stays one."""
    for index in range(len(seeds)):
        x = _unit_rows(seeds[index], phases_only)
        yield x, x if targets is seeds else _unit_rows(targets[index], phases_only)


def _unit_rows(values: ComplexArray, phases_only: bool) -> ComplexArray:
    values = np.ascontiguousarray(values)
    if phases_only:
        return values * (_inverse(np.abs(values)) / np.sqrt(values.shape[1]))
    parts = values.view(np.float64)
    # First to a size near 1, so that no square leaves the range of floats.
    parts = parts * _inverse(np.abs(parts).max(axis=1, keepdims=True))
    parts *= _inverse(np.sqrt(np.einsum("it,it->i", parts, parts)))[:, np.newaxis]
    return parts.view(np.complex128)


def _inverse(sizes: FloatArray) -> FloatArray:
    return 1 / np.where(sizes > np.finfo(float).tiny, sizes, np.inf)


def _parts(values: ComplexArray) -> tuple[FloatArray, FloatArray]:
    return np.ascontiguousarray(values.real), np.ascontiguousarray(values.imag)


def _imaginary_products(x: ComplexArray, y: ComplexArray) -> FloatArray:
    """``Im(x @ yᴴ)``, by real products. Of one array with itself, one of them is enough."""
    x_re, x_im = _parts(x)
    if y is x:
        half = x_im @ x_re.T
        return half - half.T
    y_re, y_im = _parts(y)
    return x_im @ y_re.T - x_re @ y_im.T
