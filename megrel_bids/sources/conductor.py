"""The boundary-element model of the head's conductivity."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from megrel_bids.arrays import FloatArray
from megrel_bids.sources import template
from megrel_bids.sources.surfaces import Surface, SurfaceIndex, remesh, unit

_SUBDIVISIONS = {642: 3, 2562: 4}
# Nearer to the inner skull than this (m), the boundary elements are too coarse for a source.
MIN_DEPTH = 0.005
_MIN_GAP = 0.0002
_SURFACE_IDS = (
    FIFF.FIFFV_BEM_SURF_ID_BRAIN,
    FIFF.FIFFV_BEM_SURF_ID_SKULL,
    FIFF.FIFFV_BEM_SURF_ID_HEAD,
)


@dataclass(frozen=True)
class Conductor:
    """A solved model. Its vertices are those of all shells, from the inner skull outwards.

    Attributes
    ----------
    shells : tuple of Surface
    transfer : array, shape (n_vertices, n_vertices)
        From a source's potential in an unbounded medium, ``q·d/|d|³``, to the strength of the
        dipoles along the vertices' area vectors that stand for its volume currents.
    """

    shells: tuple[Surface, ...]
    transfer: FloatArray


def coarse_shells(surfaces: Sequence[Surface], n_vertices: int) -> tuple[tuple[Surface, ...], bool]:
    """Put surfaces on the conductor model's mesh.

    Parameters
    ----------
    surfaces : sequence of Surface
        From the inner skull outwards.
    n_vertices : {642, 2562}

    Returns
    -------
    shells : tuple of Surface
    nested : bool
        Whether each vertex lies over 0.2 mm further out than that of the shell before.
    """
    centre = (surfaces[0].points.min(axis=0) + surfaces[0].points.max(axis=0)) / 2
    sphere = template.icosahedron(_SUBDIVISIONS[n_vertices])
    shells = tuple(remesh(surface, sphere, centre) for surface in surfaces)
    radii = np.linalg.norm([shell.points - centre for shell in shells], axis=2)
    return shells, bool(np.all(np.diff(radii, axis=0) > _MIN_GAP))


@cache
def template_shell(n_vertices: int) -> Surface:
    """fsaverage's inner skull on the conductor model's mesh."""
    return coarse_shells([template.inner_skull()], n_vertices)[0][0]


def solve_conductor(shells: Sequence[Surface], conductivities: Sequence[float]) -> Conductor:
    """Solve the boundary-element model with MNE, by linear collocation (Mosher et al., 1999).

    Parameters
    ----------
    shells : sequence of Surface
        The inner skull alone, or with the outer skull and the scalp, in that order.
    conductivities : sequence of float
        Inside each shell, in S/m.
    """
    surfaces = [
        {
            "id": identity,
            "sigma": sigma,
            "coord_frame": FIFF.FIFFV_COORD_MRI,
            "rr": shell.points.copy(),
            "tris": shell.triangles.astype(np.int64),
            "np": len(shell.points),
            "ntri": len(shell.triangles),
        }
        for shell, identity, sigma in zip(shells, _SURFACE_IDS, conductivities, strict=False)
    ]
    model = mne.make_bem_solution(surfaces[::-1], verbose="error")
    sizes = [surface["np"] for surface in model["surfs"]]
    transfer = (
        -np.repeat(model["field_mult"], sizes)[:, None]
        * model["solution"]
        * np.repeat(model["source_mult"] / (4 * np.pi), sizes)
    )
    # MNE orders the shells from the outside in.
    order = np.concatenate(np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])[::-1])
    return Conductor(tuple(shells), transfer[np.ix_(order, order)].astype(np.float32))


def keep_inside(positions: FloatArray, inner_skull: Surface) -> FloatArray:
    """Move the sources that are too near the inner skull, or beyond it, to a safe depth.

    Dropping them would leave each participant with other sources.

    Parameters
    ----------
    positions : array, shape (n_sources, 3)
        In metres.

    Returns
    -------
    array, shape (n_sources, 3)
        A copy in which those have gone towards the centre, until they are about `MIN_DEPTH` deep.
    """
    index, centre = SurfaceIndex(inner_skull), inner_skull.points.mean(axis=0)
    positions = positions.copy()
    # Searching from deep inside a closed surface is slow, and those sources are safe anyway.
    radii = np.linalg.norm(inner_skull.points - centre, axis=1)
    above = KDTree(unit(inner_skull.points - centre)).query(unit(positions - centre + 1e-12), k=3)[
        1
    ]
    shallow = np.flatnonzero(
        np.linalg.norm(positions - centre, axis=1) > radii[above].min(axis=1) - 3 * MIN_DEPTH
    )
    for _ in range(10):
        excess = index.heights(positions[shallow]) + MIN_DEPTH
        shallow, excess = shallow[excess > 1e-4], excess[excess > 1e-4]
        positions[shallow] -= excess[:, None] * unit(positions[shallow] - centre)
    return positions
