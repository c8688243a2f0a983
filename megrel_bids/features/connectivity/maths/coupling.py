"""Any metric of the registry between all pairs of nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dasum

from megrel_bids.arrays import BoolArray, ComplexArray, FloatArray
from megrel_bids.errors import ArgumentError
from megrel_bids.features.connectivity.maths.coupling_options import (
    CouplingOptions,
    envelope_recipe,
    spectral_segments,
)
from megrel_bids.features.connectivity.maths.envelopes import (
    EnvelopeRecipe,
)
from megrel_bids.features.connectivity.maths.smoothing import unsmoothed
from megrel_bids.features.entries import Metric
from megrel_bids.features.registry import COUPLINGS
from megrel_bids.notes import Notes
from megrel_bids.signals.argument_checks import as_matrix, check_choice
from megrel_bids.signals.bands import BandSignals


def coupling(
    signals: BandSignals, metric: str, options: CouplingOptions, notes: Notes
) -> FloatArray:
    """A metric between all pairs of a recording's nodes.

    Parameters
    ----------
    signals : BandSignals
    metric : str
        A name in the registry.
    options : CouplingOptions
    notes : Notes
        Told of the method, and of any change that a short recording forces.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        Symmetric. NaN on the diagonal, and for a node that is flat or holds a NaN.
    """
    read, arguments = prepare(signals, metric, options, notes)
    return _all_pairs(COUPLINGS[metric], read(signals), arguments, notes)


def connectivity(analytic: ArrayLike, metric: str) -> FloatArray:
    """The coupling between all pairs of analytic signals, with no smoothing and no logarithm.

    Parameters
    ----------
    analytic : complex array, shape (n_nodes, n_samples)
        Band-limited analytic signals in any unit, such as ``scipy.signal.hilbert`` returns. They
        count as one epoch.
    metric : str
        Any of ``--metrics`` but ``bwc``, such as ``"plv"`` or ``"oaec"``.
        For a metric of spectra, such as ``dwpli``, each sample is an observation of the
        cross-spectrum. Neighbouring samples are not independent, so more bias remains than their
        number suggests.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        Symmetric. NaN on the diagonal, and for a node that is all zero or holds a NaN.

    Raises
    ------
    MegrelError
        If an argument is not as described, or if a metric that orthogonalises all nodes at once
        gets more of them than their rank. It is a ``ValueError`` too.
    """
    check_choice("metric", metric, COUPLINGS)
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
    chosen = COUPLINGS[metric]
    if chosen.of == "spectra":
        return _all_pairs(chosen, values[np.newaxis], ())
    if chosen.of == "phases":
        return _all_pairs(chosen, values, (np.array([[0, n_samples]]),))
    return _all_pairs(chosen, values, (EnvelopeRecipe(unsmoothed(n_samples)),))


def prepare(
    signals: BandSignals, metric: str, options: CouplingOptions, notes: Notes
) -> tuple[Callable[[BandSignals], ComplexArray], tuple[Any, ...]]:
    """What a metric's function needs, for signals of this rate and these epochs.

    Parameters
    ----------
    signals, metric, options, notes
        As in `coupling`.

    Returns
    -------
    read : callable
        Gives the function's seeds or targets from any projection of `signals`.
    arguments : tuple
        Its further arguments.
    """
    check_choice("metric", metric, COUPLINGS)
    if COUPLINGS[metric].of == "phases":
        return lambda nodes: nodes.analytic, (signals.epochs,)
    if COUPLINGS[metric].of == "envelopes":
        return lambda nodes: nodes.analytic, (envelope_recipe(signals, options, notes),)
    segments = spectral_segments(signals, COUPLINGS[metric], options, notes)
    if len(segments) < 2 or not signals.spectra(segments[:1]).size:
        notes.warn(
            f"{metric} is n/a in the {signals.low:g}–{signals.high:g} Hz band: it needs two epochs "
            "that are long enough to have a frequency bin there."
        )
        return lambda nodes: np.zeros((1, len(nodes.analytic), 1), complex), ()
    return lambda nodes: nodes.spectra(segments), ()


def _all_pairs(
    metric: Metric, values: ComplexArray, arguments: tuple[Any, ...], notes: Notes | None = None
) -> FloatArray:
    values = np.ascontiguousarray(values, dtype=np.complex128)
    directed = None
    if metric.most_nodes:
        scales = _scales(values)
        directed, live = np.zeros((len(values), len(values))), scales > 0
        if live.any():
            nodes = values[live] * scales[live].min()
            directed[np.ix_(live, live)] = metric.compute(nodes, *arguments, notes)
    elif metric.shortcut:
        scales = _scales(values)
        directed, live = metric.shortcut(values, scales, *arguments), scales > 0
    if directed is None:
        nodes, live = normalised(values)
        directed = metric.compute(nodes, nodes, *arguments)
    matrix = np.where(np.outer(live, live), (directed + directed.T) / 2, np.nan)
    np.fill_diagonal(matrix, np.nan)
    return np.clip(matrix, *metric.bounds)


def _scales(values: ComplexArray) -> FloatArray:
    """What brings each row to a size near 1; 0 if it is flat or has NaN."""
    sizes = np.array([dasum(row) / len(row) for row in values.view(np.float64)])
    # A power of two scales exactly. The sum's last bit varies with the row's place in memory.
    live = np.isfinite(sizes) & (sizes > np.finfo(float).tiny)
    return live * np.ldexp(1.0, -np.frexp(np.where(live, sizes, 1.0))[1])


def normalised(values: ComplexArray) -> tuple[ComplexArray, BoolArray]:
    """Bring each node to a size near 1, so that no product leaves the range of floats.

    Parameters
    ----------
    values : complex array, shape (n_nodes, n_samples) or (n_bins, n_nodes, n_segments)
        Spectra are returned as they are, and scaled later by bin.

    Returns
    -------
    scaled : complex array, of the same shape
        `values` itself, if it needs no scaling.
    live : bool array, shape (n_nodes,)
        False for a node that is flat or holds a NaN.
    """
    if values.ndim == 3:
        return values, _scales(values[0]) > 0
    scales = _scales(values)
    if np.all((scales >= 0.5) & (scales <= 2)):
        return values, scales > 0
    scaled = values.view(np.float64) * scales[:, np.newaxis]
    scaled[scales == 0] = 0
    return scaled.view(np.complex128), scales > 0
