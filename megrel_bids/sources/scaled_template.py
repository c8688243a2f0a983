"""The head of a participant with no MRI: fsaverage, stretched to the digitised head."""

from collections.abc import Iterable, Sequence

import mne
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.source_settings import HeadSection
from megrel_bids.sources import template
from megrel_bids.sources.conductor import template_shell
from megrel_bids.sources.digitisation import Digitisation, read_digitisation
from megrel_bids.sources.fitting import Target, fit_head, shape_misfit
from megrel_bids.sources.head_model import Geometry
from megrel_bids.sources.spaces import SourceSpace
from megrel_bids.sources.surfaces import SurfaceIndex

# From an infant's head to the largest adult's, against the template's.
_PLAUSIBLE_SCALES = (0.55, 1.3)


def template_geometry(
    infos: Sequence[mne.Info], sources: SourceSpace, settings: HeadSection, notes: Notes
) -> Geometry:
    """Stretch fsaverage along its axes, by the median of the fits to each digitisation."""
    found = [points for info in infos if (points := read_digitisation(info)) is not None]
    if not found:
        raise MegrelError(
            "No recording has digitised fiducials to scale the template to. Use --anatomy none."
        )
    # The runs of one visit share a digitisation, which counts once.
    distinct = {p.fiducials.tobytes() + p.shape.tobytes(): p for p in found}.values()
    scalp = template.scalp()
    target = Target(SurfaceIndex(scalp), template.fiducials())
    stray = settings.stray_point_mm / 1000
    shaped = _scales([points for points in distinct if len(points.shape)], target, stray)
    bare = {points.fiducials.tobytes(): points.without_shape() for points in distinct}.values()
    if not (scales := shaped or _scales(bare, target, stray)):
        raise MegrelError("The digitised points do not have the size of a head. Check their units.")
    scale = np.median(scales, axis=0)
    notes.method(
        "The head was fsaverage [@fischl1999], scaled along its three axes to the digitised "
        f"{'head shapes' if shaped else 'fiducials'} of all the participant's recordings."
    )
    inner_skull = template_shell(settings.shell_vertices)
    return Geometry(
        kind="template",
        scalp=scalp.moved_to(scalp.points * scale),
        shells=(inner_skull.moved_to(inner_skull.points * scale),),
        positions=template.from_mni(sources.mni) * scale,
        fiducials=template.fiducials() * scale,
    )


def _scales(found: Iterable[Digitisation], target: Target, stray: float) -> list[FloatArray]:
    """The template's stretch for each digitisation that can be of a head."""
    scales, (least, most) = [], _PLAUSIBLE_SCALES
    for points in found:
        trans, scale = fit_head(points, target, stray, rescale=True)
        on_template = points.moved(np.diag([*1 / scale, 1]) @ trans)
        is_sound = least < scale.min() and scale.max() < most
        if is_sound and not shape_misfit(on_template, target.scalp, stray):
            scales.append(scale)
    return scales
