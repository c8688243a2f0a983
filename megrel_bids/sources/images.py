"""Read the user's MRI volumes, and say what is wrong with those that cannot serve."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import MegrelError
from megrel_bids.text.decoding import require_file

_MAX_VOXELS = 600**3
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}


@dataclass(frozen=True)
class Volume:
    """Voxel values, and the 4 × 4 affine from voxel indices to RAS mm."""

    values: np.ndarray
    affine: FloatArray

    @property
    def voxel_mm(self) -> FloatArray:
        """The length of a voxel's sides."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn a library's failure to read ``path`` into a message that names the file."""
    require_file(path)
    try:
        yield
    except (MegrelError, MemoryError):
        raise
    except Exception as error:  # The readers of a damaged file raise almost anything.
        raise MegrelError(
            f"{path} cannot be read as {what} ({str(error)[:100]}). Replace it with a sound copy."
        ) from error


def read_volume(path: Path) -> Volume:
    """A three-dimensional NIfTI or MGH image."""
    with reading(path, "an MRI volume"):
        image = nib.load(path)
        shape = tuple(int(size) for size in image.shape)
        if len(shape) < 3 or min(shape[:3]) < 2 or math.prod(shape[3:]) > 1:
            raise MegrelError(f"{path} has the shape {shape}; one 3-D volume is needed.")
        if math.prod(shape) > _MAX_VOXELS:
            raise MegrelError(f"{path} has over {_MAX_VOXELS:,} voxels. Resample it to 1 mm.")
        affine, oriented = np.array(image.affine, float), True
        if isinstance(image.header, nib.Nifti1Header):
            oriented = image.header["sform_code"] > 0 or image.header["qform_code"] > 0
            affine[:3] *= _MM_PER_UNIT.get(image.header.get_xyzt_units()[0], 1.0)
        if not (oriented and np.isfinite(affine).all() and np.linalg.det(affine) != 0):
            raise MegrelError(
                f"{path} does not say how it lies in space, so left and right are unknown. "
                "Give it a qform or an sform."
            )
        values = np.asarray(image.dataobj).reshape(shape[:3])
        return Volume(np.nan_to_num(values, posinf=0, neginf=0), affine)


def image_centre(path: Path) -> FloatArray:
    """In the scanner's mm. FreeSurfer takes it for its origin."""
    with reading(path, "an MRI volume"):
        image = nib.load(path)
        return nib.affines.apply_affine(image.affine, np.array(image.shape[:3]) / 2)
