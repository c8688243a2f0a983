"""Writing a value for each source as a map on the template."""

from collections.abc import Mapping
from functools import partial

import nibabel
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import SEED_MAPS
from megrel_bids.derivatives.stacked_maps import stacked_image
from megrel_bids.derivatives.writing import Sidecar
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.sources.source_maps import dense_maps

Images = Mapping[str, nibabel.GiftiImage | nibabel.Nifti1Image]


def write_map(analysis: Analysis, values: FloatArray, sidecar: Sidecar, **entities: str) -> None:
    """Write a GIFTI file for each hemisphere of a surface, or one NIfTI file for a grid."""
    _write(analysis, "map", dense_maps(values, analysis.settings.sources), sidecar, entities)


def write_stacked_maps(
    analysis: Analysis, maps: Mapping[str, FloatArray], sidecar: Sidecar, **entities: str
) -> None:
    """As `write_map`, with a GIFTI array or a NIfTI volume for each seed, in their order."""
    singles = [dense_maps(values, analysis.settings.sources) for values in maps.values()]
    images = {}
    for hemi, first in singles[0].items():
        frames = [each[hemi].agg_data() if hemi else each[hemi].dataobj for each in singles]
        images[hemi] = stacked_image(np.array(frames), list(maps), hemi or first.affine)
    _write(analysis, SEED_MAPS, images, sidecar, entities)


def _write(
    analysis: Analysis, suffix: str, images: Images, sidecar: Sidecar, entities: dict[str, str]
) -> None:
    section = analysis.settings.sources
    if section.smoothing_mm:
        analysis.notes.method(
            f"Dense maps on the template were averaged over {section.smoothing_mm:g} mm."
        )
    for hemi, image in images.items():
        where, extension = ("space-fsaverage", ".func.gii") if hemi else ("space-MNI152", ".nii.gz")
        analysis.writer.file(
            analysis.name(suffix, where, hemi=hemi, extension=extension, **entities),
            partial(nibabel.save, image),
            {**sidecar, "SmoothingMm": section.smoothing_mm},
        )
