"""Warp the template's brain onto a participant's, and tell when that has failed."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.errors import MegrelError
from megrel_bids.sources import template
from megrel_bids.sources.images import Volume
from megrel_bids.sources.scalp import resample
from megrel_bids.sources.surfaces import Surface, transform

_VOXEL_MM = 3.0
_MARGIN_VOXELS = 4
# Heads nod far more in a scanner than they turn or tilt, in degrees.
_PITCHES = (-30, -15, 0, 15, 30)
_SHIFTS_MM = (-10, 0, 10)
_STARTS = 3
# The brain's centre in MNI mm, and how far it lies below the top of the scalp.
_BRAIN_CENTRE, _CENTRE_BELOW_TOP_MM = np.array([0.0, -20, 10]), 85
# Lengths in a participant's brain over those in the template's, which is large.
_PLAUSIBLE_STRETCH = (0.55, 1.3)
_MAX_FOLDED_SHARE = 0.001


@dataclass(frozen=True)
class Warp:
    """From MNI152 to a participant's scanner coordinates, both in mm.

    Attributes
    ----------
    shifts : Volume
        Three shifts at each voxel of MNI space, which are applied before ``affine``.
    correlation : float
        Between the template and the warped image, inside the template's brain.
    """

    affine: FloatArray
    shifts: Volume
    correlation: float

    def carry(self, mni: FloatArray) -> FloatArray:
        """Where points of the template, shape (n, 3), lie in the participant."""
        voxels = transform(np.linalg.inv(self.shifts.affine), mni).T
        shifts = [
            ndimage.map_coordinates(self.shifts.values[..., axis], voxels, order=1, mode="nearest")
            for axis in range(3)
        ]
        return transform(self.affine, mni + np.column_stack(shifts))


def warp_template(image: Volume, outline: Surface, min_correlation: float) -> Warp:
    """An affine fit, then symmetric diffeomorphic registration (Avants et al., 2008).

    Parameters
    ----------
    image : Volume
        A T1-weighted image, with or without the skull.
    outline : Surface
        What `find_scalp` gives; the search starts from it.
    min_correlation : float
        The warp raises if image and template then correlate by less, as it does if it folds or
        stretches the template beyond belief.
    """
    model, brain = _template()
    affine = _fit_affine(image, 1000 * outline.points)
    stretch = np.linalg.svd(affine[:3, :3], compute_uv=False)
    if stretch.min() < _PLAUSIBLE_STRETCH[0] or stretch.max() > _PLAUSIBLE_STRETCH[1]:
        raise MegrelError(
            f"it stretched the template by {stretch.min():.2f} to {stretch.max():.2f}"
        )
    aligned = resample(image, affine @ model.affine, brain.shape).values
    aligned = _without_bias(aligned, model.values, brain)
    # The template has no scalp, so the participant's must not take part.
    shifts = _diffeomorphic_shifts(model.values, aligned * brain)
    warped = ndimage.map_coordinates(aligned, (np.argwhere(brain) + shifts[brain]).T, order=1)
    correlation = _correlation(warped, model.values[brain])
    if correlation < min_correlation:
        raise MegrelError(
            f"image and template correlate at {correlation:.2f} after it, and "
            f"head.min_warp_correlation is {min_correlation:g}"
        )
    jacobians = np.stack([np.gradient(shifts, axis=k)[brain] for k in range(3)], -1) + np.eye(3)
    if np.mean(np.linalg.det(jacobians) <= 0) > _MAX_FOLDED_SHARE:
        raise MegrelError("it folded the template over itself")
    return Warp(affine, Volume(shifts * _VOXEL_MM, model.affine), correlation)


@cache
def _template() -> tuple[Volume, BoolArray]:
    """The template on a coarse grid around its brain, from 0 to 1, and the brain's mask."""
    image = template.brain_image()
    fine = Volume(np.asarray(image.dataobj.get_unscaled()), image.affine)
    occupied = transform(fine.affine, 2 * np.argwhere(fine.values[::2, ::2, ::2]))
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = occupied.min(axis=0) - _MARGIN_VOXELS * _VOXEL_MM
    shape = (np.ptp(occupied, axis=0) // _VOXEL_MM).astype(int) + 2 * _MARGIN_VOXELS + 1
    values = resample(fine, affine, tuple(shape)).values
    values /= values.max()
    return Volume(values, affine), ndimage.binary_fill_holes(values > 0.2)


def _fit_affine(image: Volume, outline: FloatArray) -> FloatArray:
    model, brain = _template()
    # The dark rim of fluid and bone around the brain holds the fit in place.
    voxels = np.argwhere(ndimage.binary_dilation(brain))
    points = transform(model.affine, voxels) - _BRAIN_CENTRE

    top = outline[:, 2].max()
    cap = outline[outline[:, 2] > top - _CENTRE_BELOW_TOP_MM]
    centre = np.append((cap.min(axis=0) + cap.max(axis=0))[:2] / 2, top - _CENTRE_BELOW_TOP_MM)
    size = (
        np.ptp(cap[:, :2], axis=0).sum()
        / 1000
        / np.ptp(template.scalp().points[:, :2], axis=0).sum()
    )
    fits = [
        np.column_stack(
            [
                size * Rotation.from_euler("x", pitch, degrees=True).as_matrix(),
                np.add(centre, (0, y, z)),
            ]
        )
        for pitch, y, z in itertools.product(_PITCHES, _SHIFTS_MM, _SHIFTS_MM)
    ]
    for blur_mm, step, n_kept in ((4, 29, _STARTS), (2, 7, 1)):
        wanted = ndimage.gaussian_filter(model.values, blur_mm / _VOXEL_MM / 2)[
            tuple(voxels[::step].T)
        ]
        blurred = Volume(
            ndimage.gaussian_filter(image.values, blur_mm / image.voxel_mm / 2), image.affine
        )
        misfit = _Misfit(blurred, points[::step], wanted)
        fits = [misfit.minimise(fit) for fit in sorted(fits, key=misfit.cost)[:n_kept]]
    affine = np.vstack([fits[0], [0, 0, 0, 1]])
    affine[:3, 3] -= affine[:3, :3] @ _BRAIN_CENTRE
    return affine


@dataclass(frozen=True)
class _Misfit:
    """How an image differs from the template's values at points that a 3 × 4 affine carries."""

    image: Volume
    points: FloatArray
    wanted: FloatArray

    def residuals(self, fit: FloatArray) -> FloatArray:
        voxels = transform(
            np.linalg.inv(self.image.affine), transform(fit.reshape(3, 4), self.points)
        )
        found = ndimage.map_coordinates(self.image.values, voxels.T, order=1, output=float)
        return _standardised(found) - _standardised(self.wanted)

    def cost(self, fit: FloatArray) -> float:
        return float(np.sum(self.residuals(fit) ** 2))

    def minimise(self, fit: FloatArray) -> FloatArray:
        steps = np.tile([0.02, 0.02, 0.02, 1.0], 3)
        result = optimize.least_squares(
            self.residuals, fit.ravel(), x_scale=steps, ftol=1e-4, max_nfev=40
        )
        return result.x.reshape(3, 4)


def _without_bias(values: FloatArray, model: FloatArray, brain: BoolArray) -> FloatArray:
    """The image at the template's brightness, region by region, as scanners light it unevenly."""
    width = 25 / _VOXEL_MM
    ours, theirs = (ndimage.gaussian_filter(v * brain, width) for v in (values, model))
    return (values * theirs / np.maximum(ours, 1e-6 * ours.max() + 1e-30)).clip(0, 1.2)


def _diffeomorphic_shifts(static: FloatArray, moving: FloatArray) -> FloatArray:
    """For each voxel of ``static``, the step in voxels to its match in ``moving``."""
    from dipy.align import VerbosityLevels
    from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
    from dipy.align.metrics import CCMetric

    registration = SymmetricDiffeomorphicRegistration(
        CCMetric(3, sigma_diff=2.0, radius=3), level_iters=[20, 8]
    )
    registration.verbosity = VerbosityLevels.NONE
    mapping = registration.optimize(static.astype(np.float32), moving.astype(np.float32))
    return np.asarray(mapping.get_forward_field())


def _standardised(values: FloatArray) -> FloatArray:
    return (values - values.mean()) / (values.std() or 1)


def _correlation(first: FloatArray, second: FloatArray) -> float:
    return float(np.mean(_standardised(first) * _standardised(second)))
