"""Envelope correlations after all nodes are orthogonalised at once, each with its entry.

Each function takes analytic signals (nodes, samples), an `EnvelopeRecipe` and the recording's
notes, and returns (nodes, nodes). With no notes to warn in, it is exact or it raises.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from megrel_bids.errors import ArgumentError
from megrel_bids.features.entries import Metric, np

if TYPE_CHECKING:
    from megrel_bids.arrays import ComplexArray, FloatArray
    from megrel_bids.features.connectivity.maths.envelopes import EnvelopeRecipe
    from megrel_bids.notes import Notes

# Maxwell filtering and ICA leave about as many dimensions as DK has regions, and the weakest
# combinations of regions hold next to nothing. Those are not blown up to the size of the others.
EIGENVALUE_FLOOR = 0.01
# With fewer dimensions than this for each node, too much leakage would stay.
LEAST_RANK_PER_NODE = 0.8
# The points that 80 s of smoothed envelopes give. A recording's own number would shrink two
# repeats differently.
NOMINAL_POINTS = 100

_MOST_NODES = 100
_NO_VARIANCE = 1e-12
_MOST_STEPS, _TOLERANCE = 1000, 1e-6


def orthogonaliser(covariance: FloatArray, floor: float) -> FloatArray:
    """The matrix that turns signals into the nearest uncorrelated ones (Colclough et al., 2015).

    The nearest orthonormal signals and their best sizes are found in turn. Both follow from a
    square root of `covariance`, so no step touches a sample. Eigenvalues of the correlation
    matrix are first raised to `floor`; where none is below it, the result is exact.
    """
    deviations = np.sqrt(covariance.diagonal() / covariance.diagonal().max())
    variances, axes = np.linalg.eigh(_correlations(covariance))
    roots = np.sqrt(np.maximum(variances, floor))
    root = deviations[:, np.newaxis] * axes * roots
    sizes, last = np.ones(len(root)), np.inf
    for _ in range(_MOST_STEPS):
        left, _, right = np.linalg.svd(sizes[:, np.newaxis] * root)
        nearest = left @ right
        sizes = np.einsum("ij,ij->i", root, nearest)
        error = np.sum((root - sizes[:, np.newaxis] * nearest) ** 2)
        if last - error <= _TOLERANCE * error:
            break
        last = error
    # The sizes are left out, since no correlation depends on them.
    return nearest @ (axes / roots).T / deviations


def symmetric_correlation(
    analytic: ComplexArray, recipe: EnvelopeRecipe, notes: Notes | None
) -> FloatArray:
    """Pearson's correlation of the orthogonalised signals' envelopes."""
    return recipe.mean(_by_group(analytic, recipe, notes))


def partial_correlation(
    analytic: ComplexArray, recipe: EnvelopeRecipe, notes: Notes | None
) -> FloatArray:
    """The partial correlation of those envelopes, from ``(1 − s)·R + s·I``.

    For ``n`` nodes ``s`` is ``n / (n + 100)`` in a run, and else ``n / (n + samples)``. Where each
    epoch gives a correlation, ``R`` is their mean, with their signs.
    """
    lengths = np.diff(recipe.groups).ravel()
    full = np.average(_by_group(analytic, recipe, notes), axis=0, weights=lengths)
    varies = ~np.isnan(full.diagonal())
    count, known = int(varies.sum()), np.ix_(varies, varies)
    if lengths.sum() - len(lengths) < count:
        if notes is None:
            raise ArgumentError(f"{PAEC.name} needs more samples than its {count} nodes.")
        notes.warn(
            f"A band's envelopes have {lengths.sum()} points for {count} regions, so {PAEC.name} "
            "rests on its shrinkage there. It needs a longer recording."
        )
    points = lengths.sum() if notes is None else NOMINAL_POINTS
    precision = np.linalg.inv(full[known] + count / points * np.eye(count))
    full[known] = -_correlations(precision)
    return full


def _by_group(analytic: ComplexArray, recipe: EnvelopeRecipe, notes: Notes | None) -> FloatArray:
    """The correlations (groups, nodes, nodes) of the envelopes; NaN if the rank is far too low."""
    parts, count = analytic.view(np.float64), len(analytic)
    covariance = parts @ parts.T
    variances = np.linalg.eigvalsh(_correlations(covariance))
    rank = int(np.sum(variances > _NO_VARIANCE * variances[-1]))
    if rank < count:
        if notes is None:
            raise ArgumentError(
                f"The {count} signals have rank {rank}, so they cannot all be made orthogonal. "
                "Give no more nodes than the data's rank, or take a pairwise metric such as oaec."
            )
        lack = f"The signals of the {count} regions have rank {rank}"
        if rank < LEAST_RANK_PER_NODE * count:
            notes.warn(
                f"{lack}, too low to orthogonalise them: {SAEC.name} and {PAEC.name} are n/a. "
                "Choose an atlas with fewer regions."
            )
            return np.full((len(recipe.groups), count, count), np.nan)
        notes.warn(f"{lack}, so their symmetric orthogonalisation is approximate.")
    unmixing = orthogonaliser(covariance, 0.0 if notes is None else EIGENVALUE_FLOOR)
    points = recipe.standardised((unmixing @ parts).view(np.complex128))
    return np.array([points[start:stop].T @ points[start:stop] for start, stop in recipe.groups])


def _correlations(covariance: FloatArray) -> FloatArray:
    deviations = np.sqrt(covariance.diagonal())
    return covariance / np.outer(deviations, deviations)


_ORTHOGONALISED = (
    "the regions' signals were orthogonalised symmetrically in each band [@colclough2015], with "
    f"the eigenvalues of their correlation matrix raised to at least {EIGENVALUE_FLOOR:g}"
)
SAEC = Metric(
    name="saec",
    label="sAEC",
    description="Symmetrically orthogonalised amplitude envelope correlation",
    gloss="symmetrically orthogonalised AEC",
    of="envelopes",
    compute=symmetric_correlation,
    bounds=(-1, 1),
    most_nodes=_MOST_NODES,
    sidecar={"EigenvalueFloor": EIGENVALUE_FLOOR},
    method=f"For the symmetric envelope correlation, {_ORTHOGONALISED}.",
)
PAEC = Metric(
    name="paec",
    label="pAEC",
    description="Partial correlation of symmetrically orthogonalised envelopes",
    gloss="partial AEC",
    of="envelopes",
    compute=partial_correlation,
    bounds=(-1, 1),
    most_nodes=_MOST_NODES,
    sidecar={**SAEC.sidecar, "Shrinkage": f"n / (n + {NOMINAL_POINTS}), for n regions"},
    method=f"For the partial envelope correlation, {_ORTHOGONALISED}; the envelopes' correlation "
    f"matrix was shrunk towards the identity by n/(n + {NOMINAL_POINTS}) for n regions, and "
    "inverted.",
)
