"""Small builders, and MNE's forward model as an oracle."""

import mne
import numpy as np

from megrel_bids.settings.source_settings import SourceSettings
from megrel_bids.sources.beamformers import lcmv_weights, tangential_leads


def settings(**tables):
    return SourceSettings.model_validate(tables)


def mne_model(shells, conductivities=(0.3, 0.006, 0.3)):
    surfaces = [
        {
            "id": identity,
            "sigma": sigma,
            "coord_frame": 5,
            "rr": shell.points.copy(),
            "tris": shell.triangles.astype(np.int64),
            "np": len(shell.points),
            "ntri": len(shell.triangles),
        }
        for shell, identity, sigma in zip(shells, (1, 3, 4), conductivities, strict=False)
    ]
    return mne.make_bem_solution(surfaces[::-1], verbose="error")


def mne_forward(info, trans, positions, model, **options):
    """MNE's forward solution, whose dipoles lie along the axes of the head coordinates."""
    normals = np.tile([0.0, 0, 1], (len(positions), 1))
    with mne.use_log_level("error"):
        sources = mne.setup_volume_source_space(pos={"rr": positions, "nn": normals})
        trans = mne.Transform("head", "mri", trans)
        return mne.make_forward_solution(info, trans, sources, model, eeg=False, **options)


def with_points(info, fiducials, shape):
    """A copy of ``info`` with other digitised points."""
    points = [{"kind": 1, "ident": i, "r": r} for i, r in enumerate(fiducials, 1)]
    points += [{"kind": 4, "ident": i, "r": r} for i, r in enumerate(shape, 1)]
    changed = info.copy()
    with changed._unlock():
        changed["dig"] = [point | {"coord_frame": 4} for point in points]
    return changed


def peak_errors(head, field, planted, topographies):
    """For each planted dipole in turn, how far (m) the peak of LCMV power lies from it.

    ``planted`` is in the head model's coordinates. Each dipole has 5 nAm, among the others at
    2 nAm and white noise of 20 fT. Power is taken over the same filter's without the dipole.
    """
    leads = tangential_leads(field)
    background = (2e-9) ** 2 * topographies.T @ topographies + (2e-14) ** 2 * np.eye(len(field))
    errors = []
    for position, topography in zip(planted, topographies, strict=True):
        covariance = background + (5e-9) ** 2 * np.outer(topography, topography)
        weights = lcmv_weights(leads, covariance, 0.05, len(field))
        ratio = (weights @ topography) ** 2 / np.sum(weights @ background * weights, axis=1)
        errors.append(np.linalg.norm(head.positions[ratio.argmax()] - position))
    return np.array(errors)
