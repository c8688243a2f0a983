"""The lead field: MNE's boundary-element forward model, written as matrix products."""

import mne
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from megrel_bids.arrays import FloatArray
from megrel_bids.coil_table import CoilPoints, is_placed
from megrel_bids.errors import MegrelError
from megrel_bids.sources.head_model import Head

_MU0_OVER_4PI = 1e-7
# Sources at a time, so that the work stays in the processor's cache.
_BLOCK = 128


def lead_field(head: Head, info: mne.Info, trans: FloatArray) -> FloatArray:
    """The field of a unit dipole at each source, along each axis of the head model.

    The dipole's own field, plus that of the volume currents (Hämäläinen and Sarvas, 1989; Mosher
    et al., 1999).

    Parameters
    ----------
    head : Head
        The sources and the solved conductor.
    info : Info
        Its MEG and reference channels, bad ones too, are the rows, in its order. Neither its
        projectors nor CTF's compensation are applied: the cleaning's operator holds those.
    trans : array, shape (4, 4)
        From head coordinates to the head model's, in metres.

    Returns
    -------
    array, shape (n_rows, n_sources, 3)
        In T/(A·m), or T/(A·m²) for planar gradiometers.
    """
    picks = mne.pick_types(info, meg=True, ref_meg=True, exclude=())
    channels = [info["chs"][pick] for pick in picks]
    if unplaced := [channel["ch_name"] for channel in channels if not is_placed(channel)]:
        raise MegrelError(
            f"{unplaced[0]} has no position or an unknown coil type, so its field "
            "cannot be modelled. Mend the header, or use --anatomy none."
        )
    coils = CoilPoints.of(channels).moved(trans @ info["dev_head_t"]["trans"])
    shells = head.conductor.shells
    vertices = np.concatenate([shell.points for shell in shells])
    areas = np.concatenate([shell.vertex_area_vectors() for shell in shells])
    from_vertices = np.einsum("cvk,vk->cv", _primary_field(coils, vertices), areas)
    from_potentials = from_vertices @ head.conductor.transfer

    field = _primary_field(coils, head.positions)
    for start in range(0, len(head.positions), _BLOCK):
        block = head.positions[start : start + _BLOCK]
        potentials = (vertices[:, None] - block) * _inverse_cubes(vertices, block)[..., None]
        volume_currents = from_potentials @ potentials.reshape(len(vertices), -1)
        field[:, start : start + _BLOCK] += volume_currents.reshape(len(picks), -1, 3)
    field *= _MU0_OVER_4PI
    return field


def _primary_field(coils: CoilPoints, sources: FloatArray) -> FloatArray:
    """Biot and Savart's ``Σ w (r − s) × n / |r − s|³``, shape (n_channels, n_sources, 3)."""
    # (r − s) × n = r × n − s × n, so the sums over a coil need only the distances to the sources.
    factors = np.column_stack([np.cross(coils.points, coils.normals), coils.normals])
    summing = sparse.vstack([coils.weights * factor for factor in factors.T], format="csr")
    field = np.empty((coils.weights.shape[0], len(sources), 3))
    for start in range(0, len(sources), _BLOCK):
        block = sources[start : start + _BLOCK]
        sums = (summing @ _inverse_cubes(coils.points, block)).reshape(6, len(field), -1)
        for axis, (j, k) in enumerate([(1, 2), (2, 0), (0, 1)]):
            field[:, start : start + _BLOCK, axis] = (
                sums[axis] - block[:, j] * sums[3 + k] + block[:, k] * sums[3 + j]
            )
    return field


def _inverse_cubes(points: FloatArray, sources: FloatArray) -> FloatArray:
    squares = cdist(points, sources, "sqeuclidean")
    squares *= np.sqrt(squares)
    return np.reciprocal(squares, out=squares)
