"""The coupling metrics: between all nodes, and from seeds to many targets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dasum

from megrel_bids.arrays import BoolArray, ComplexArray, FloatArray
from megrel_bids.errors import ArgumentError
from megrel_bids.features.connectivity.maths import phase
from megrel_bids.features.connectivity.maths.coupling_options import (
    CouplingOptions,
    dwpli_segments,
    envelope_recipe,
)
from megrel_bids.features.connectivity.maths.envelopes import (
    EnvelopeRecipe,
    envelope_correlation,
    residual_correlation,
)
from megrel_bids.features.connectivity.maths.orthogonal import orthogonal_correlation
from megrel_bids.features.connectivity.maths.smoothing import unsmoothed
from megrel_bids.features.seeds.maths.seed_envelopes import orthogonal_window_correlation
from megrel_bids.notes import Notes
from megrel_bids.signals.argument_checks import as_matrix, check_choice
from megrel_bids.signals.bands import BandSignals

_TARGET_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Metric:
    """A measure of coupling.

    Attributes
    ----------
    description : str
    of : str
        What it is taken of, and so what `between` gets after seeds and targets: the epochs for
        ``phases``, an `EnvelopeRecipe` for ``envelopes``, nothing for ``spectra``.
    between : callable
        Returns an array (seeds, targets).
    """

    description: str
    of: Literal["phases", "envelopes", "spectra"]
    between: Callable[..., FloatArray]


def _lcaec(seeds: ComplexArray, targets: ComplexArray, recipe: EnvelopeRecipe) -> FloatArray:
    forward = residual_correlation(seeds, targets, recipe, each_sample=False)
    if targets is seeds:
        return forward
    return (forward + residual_correlation(targets, seeds, recipe, each_sample=False).T) / 2


METRICS = {
    "plv": Metric("Phase-locking value", "phases", partial(phase.phase_locking, imaginary=False)),
    "iplv": Metric(
        "Imaginary phase-locking value", "phases", partial(phase.phase_locking, imaginary=True)
    ),
    "pli": Metric("Phase lag index", "phases", phase.phase_lag_index),
    "dwpli": Metric("Debiased weighted phase lag index", "spectra", phase.debiased_wpli),
    "aec": Metric("Amplitude envelope correlation", "envelopes", envelope_correlation),
    "lcaec": Metric("Leakage-corrected amplitude envelope correlation", "envelopes", _lcaec),
    "oaec": Metric(
        "Orthogonalised amplitude envelope correlation",
        "envelopes",
        partial(residual_correlation, each_sample=True),
    ),
}


def coupling(
    signals: BandSignals, metric: str, options: CouplingOptions, notes: Notes
) -> FloatArray:
    """A symmetric matrix (n_nodes, n_nodes), with NaN on the diagonal and for flat or NaN nodes."""
    read, arguments = _prepare(signals, metric, options, notes)
    return _all_pairs(METRICS[metric], read(signals), arguments)


def seed_coupling(
    signals: BandSignals,
    seed_weights: FloatArray,
    target_weights: FloatArray,
    metric: str,
    options: CouplingOptions,
    notes: Notes,
) -> FloatArray:
    """The coupling (n_seeds, n_targets) of a few seeds with many targets, a block at a time.

    ``oaec`` removes the seed from the target only. The other metrics are those of `coupling`.
    A target that is the seed itself has 1 in ``plv`` and ``aec``, and 0 in the others.

    Parameters
    ----------
    seed_weights, target_weights : array, shape (n_seeds or n_targets, n_nodes)
        Spatial filters on the nodes of `signals`.
    """
    read, arguments = _prepare(signals, metric, options, notes)
    result = np.full((len(seed_weights), len(target_weights)), np.nan)
    seeds, live_seeds = _normalised(read(signals.project(seed_weights)))
    if not live_seeds.any():
        return result
    if metric == "oaec" and options.envelope == "means" and not arguments[0].plain:
        values = orthogonal_window_correlation(signals.analytic, seeds, target_weights, *arguments)
        return np.clip(np.where(live_seeds[:, np.newaxis], values, np.nan), -1, 1)
    at_once = max(16, _TARGET_VALUES_AT_ONCE // signals.n_samples)
    for first in range(0, len(target_weights), at_once):
        block = slice(first, first + at_once)
        targets, live = _normalised(read(signals.project(target_weights[block])))
        values = METRICS[metric].between(seeds, targets, *arguments)
        result[:, block] = np.where(np.outer(live_seeds, live), values, np.nan)
    return np.clip(result, -1, 1)


def connectivity(analytic: ArrayLike, metric: str) -> FloatArray:
    """The coupling between all pairs of analytic signals, with no smoothing and no logarithm.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
        Band-limited analytic signals in any unit, such as ``scipy.signal.hilbert`` returns. They
        count as one epoch.
    metric : {"plv", "iplv", "pli", "dwpli", "aec", "lcaec", "oaec"}
        For ``dwpli`` each sample is an observation of the cross-spectrum. Neighbouring samples
        are not independent, so this removes less of the bias than epochs do.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        Symmetric. NaN on the diagonal, and for a node that is all zero or holds a NaN.

    Raises
    ------
    MegrelError
        If an argument is not as described. It is a ``ValueError`` too.
    """
    check_choice("metric", metric, METRICS)
    values = as_matrix("analytic", analytic, "(nodes, samples)")
    if not np.iscomplexobj(values):
        raise ArgumentError(
            "analytic must be complex: filter the signals to a band, then apply "
            "scipy.signal.hilbert."
        )
    n_nodes, n_samples = values.shape
    if n_nodes < 1 or n_samples < 3:
        raise ArgumentError(
            f"analytic needs a node and three samples; its shape is {values.shape}."
        )
    if not np.isfinite(np.vdot(values, values)) and np.isinf(values).any():
        raise ArgumentError("analytic holds infinite values. Mark a missing node with NaN.")
    chosen = METRICS[metric]
    if chosen.of == "spectra":
        return _all_pairs(chosen, values[np.newaxis], ())
    if chosen.of == "phases":
        return _all_pairs(chosen, values, (np.array([[0, n_samples]]),))
    return _all_pairs(chosen, values, (EnvelopeRecipe(unsmoothed(n_samples)),))


def _prepare(
    signals: BandSignals, metric: str, options: CouplingOptions, notes: Notes
) -> tuple[Callable[[BandSignals], ComplexArray], tuple[Any, ...]]:
    """How to read a metric's input from signals like these, and its further arguments."""
    check_choice("metric", metric, METRICS)
    if METRICS[metric].of == "phases":
        return lambda nodes: nodes.analytic, (signals.epochs,)
    if METRICS[metric].of == "envelopes":
        return lambda nodes: nodes.analytic, (envelope_recipe(signals, options, notes),)
    segments = dwpli_segments(signals, options, notes)
    if len(segments) < 2 or not signals.spectra(segments[:1]).size:
        notes.warn(
            f"dwpli is n/a in the {signals.low:g}–{signals.high:g} Hz band: it needs two epochs "
            "that are long enough to have a frequency bin there."
        )
        return lambda nodes: np.zeros((1, len(nodes.analytic), 1), complex), ()
    return lambda nodes: nodes.spectra(segments), ()


def _all_pairs(metric: Metric, values: ComplexArray, arguments: tuple[Any, ...]) -> FloatArray:
    values = np.ascontiguousarray(values, dtype=np.complex128)
    if metric is METRICS["oaec"] and arguments[0].plain:
        scales = _scales(values)
        directed, live = orthogonal_correlation(values, scales, *arguments), scales > 0
    else:
        nodes, live = _normalised(values)
        directed = metric.between(nodes, nodes, *arguments)
    matrix = np.where(np.outer(live, live), (directed + directed.T) / 2, np.nan)
    np.fill_diagonal(matrix, np.nan)
    return np.clip(matrix, -1, 1)


def _scales(values: ComplexArray) -> FloatArray:
    """What brings each row to a size near 1; 0 if it is flat or has NaN."""
    sizes = np.array([dasum(row) / len(row) for row in values.view(np.float64)])
    # A power of two scales exactly. The sum's last bit varies with the row's place in memory.
    live = np.isfinite(sizes) & (sizes > np.finfo(float).tiny)
    return live * np.ldexp(1.0, -np.frexp(np.where(live, sizes, 1.0))[1])


def _normalised(values: ComplexArray) -> tuple[ComplexArray, BoolArray]:
    """The nodes times their `_scales`, and which are live. Spectra are scaled later, by bin."""
    if values.ndim == 3:
        return values, _scales(values[0]) > 0
    scales = _scales(values)
    scaled = values.view(np.float64) * scales[:, np.newaxis]
    scaled[scales == 0] = 0
    return scaled.view(np.complex128), scales > 0
