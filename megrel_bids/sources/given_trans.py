"""A coregistration that the user made, and its frame."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import from_matvec

from megrel_bids.arrays import FloatArray
from megrel_bids.sources.head_model import Geometry
from megrel_bids.sources.images import reading

_HEAD_TO_MRI = (FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI)


def read_trans(path: Path, geometry: Geometry) -> FloatArray:
    """From head coordinates to the head model's, shape (4, 4). The file may go either way."""
    with reading(path, "a transform between head and MRI"):
        stored = mne.read_trans(path, verbose="error")
        frames, matrix = (stored["from"], stored["to"]), np.array(stored["trans"], float)
        if frames not in (_HEAD_TO_MRI, _HEAD_TO_MRI[::-1]):
            raise ValueError("it joins other frames")
        rotation = matrix[:3, :3]
        is_rigid = np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3)
        if not (is_rigid and np.isfinite(matrix).all() and np.linalg.det(rotation) > 0):
            raise ValueError("it is not a rotation with a shift")
    to_mri = matrix if frames == _HEAD_TO_MRI else np.linalg.inv(matrix)
    return np.linalg.inv(to_mne_frame(geometry)) @ to_mri


def to_mne_frame(geometry: Geometry) -> FloatArray:
    """From the head model's coordinates to FreeSurfer's surface RAS, which MNE calls MRI."""
    return from_matvec(np.eye(3), -geometry.surface_origin)
