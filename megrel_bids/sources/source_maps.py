"""Dense maps: a value per source as an image on fsaverage5 or in MNI space."""

from functools import lru_cache

import nibabel as nib
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.settings.source_settings import SourcesSection
from megrel_bids.sources import template
from megrel_bids.sources.spaces import SourceSpace, source_space

_STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}


def dense_maps(
    values: FloatArray, settings: SourcesSection
) -> dict[str, nib.GiftiImage | nib.Nifti1Image]:
    """A map of one value per source, averaged over ``settings.smoothing_mm``.

    A source that is NaN is left out of the averages. The medial wall, and the voxels outside
    the brain, are NaN.

    Returns
    -------
    dict
        GIFTI images under ``"L"`` and ``"R"``, or for a grid one NIfTI image under ``""``.
    """
    sources, means = source_space(settings), _smoothed(values, settings)
    if sources.vertices is None:
        return {"": _volume(means, sources)}
    halves = zip(_STRUCTURES.items(), np.split(means, 2), strict=True)
    return {side: _hemisphere(half, structure) for (side, structure), half in halves}


def dense_values(maps: FloatArray, settings: SourcesSection) -> tuple[IntArray, FloatArray]:
    """What `dense_maps` makes of each row of `maps` (n_maps, n_sources), without the images.

    Returns
    -------
    points : array, shape (n_points,)
        Ascending flat indices into the volume, or into the hemispheres laid end to end.
    values : array, shape (n_maps, n_points)
    """
    sources, means = source_space(settings), _smoothed(maps.T, settings).T
    if sources.vertices is not None:
        return np.arange(means.shape[1]), means
    rows = np.asarray(_volume(np.arange(len(sources.mni), dtype=float), sources).dataobj).ravel()
    points = np.flatnonzero(~np.isnan(rows))
    return points, means[:, rows[points].astype(int)]


def _smoothed(values: FloatArray, settings: SourcesSection) -> FloatArray:
    neighbours, known = _neighbours(settings), np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return neighbours @ np.where(known, values, 0.0) / (neighbours @ known.astype(float))


@lru_cache(maxsize=1)
def _neighbours(settings: SourcesSection) -> sparse.csr_array:
    """Ones for the sources that each vertex or voxel averages, shape (n_places, n_sources)."""
    sources = source_space(settings)
    if sources.vertices is None:
        places, centres, shown = sources.mni, sources.mni, np.ones(len(sources.mni), bool)
    else:
        places = template.to_mni(template.cortex("white"))
        # The medial surfaces almost touch; moved apart, they do not mix.
        places[template.VERTICES_PER_HEMISPHERE :, 0] += 1000
        centres, shown = places[sources.vertices], template.desikan_killiany()[0] > 0
    tree = KDTree(centres)
    pairs = KDTree(places).sparse_distance_matrix(
        tree, settings.smoothing_mm / 2, output_type="ndarray"
    )
    rows = np.concatenate([pairs["i"], np.arange(len(places))])
    columns = np.concatenate([pairs["j"], tree.query(places)[1]])
    return sparse.csr_array(
        (shown[rows], (rows, columns)), shape=(len(places), len(centres))
    ).astype(float)


def _hemisphere(values: FloatArray, structure: str) -> nib.GiftiImage:
    return nib.GiftiImage(
        darrays=[nib.gifti.GiftiDataArray(values.astype(np.float32))],
        meta=nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=structure),
    )


def _volume(values: FloatArray, sources: SourceSpace) -> nib.Nifti1Image:
    affine = np.diag([*[sources.spacing_mm] * 3, 1.0])
    affine[:3, 3] = sources.mni.min(axis=0) - sources.spacing_mm
    voxels = np.rint((sources.mni - affine[:3, 3]) / sources.spacing_mm).astype(int)
    volume = np.full(voxels.max(axis=0) + 2, np.nan, np.float32)
    volume[tuple(voxels.T)] = values
    image = nib.Nifti1Image(volume, affine)
    image.set_sform(affine, "mni")
    image.set_qform(affine, "mni")
    image.header.set_xyzt_units("mm")
    return image
