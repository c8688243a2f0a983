"""Choosing how a place's nodes are drawn, and reading dense maps onto the cortex."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import nibabel as nib
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import SENSORS
from megrel_bids.errors import MegrelError
from megrel_bids.reports.figures.brain_maps import (
    NodeMap,
    RegionMap,
    are_desikan_killiany,
    volume_on_cortex,
)
from megrel_bids.reports.figures.sensor_maps import SensorMap
from megrel_bids.reports.folder import Json, Result
from megrel_bids.sources.template import VERTICES_PER_HEMISPHERE

Painter = SensorMap | RegionMap | NodeMap
_LAYOUTS = ("Vectorview-all", "CTF275", "CTF151", "magnesWH3600", "KIT-157")


def painter_for(place: str, nodes: Sequence[str], diagnostics: Json) -> Painter | None:
    """None if too few of the nodes have a known position.

    `diagnostics` is a recording's; with none, sensors are looked up in MNE's layouts by name.
    """
    if are_desikan_killiany(nodes):
        return RegionMap()
    known = _known(diagnostics.get("Nodes", {}).get(place, {}), nodes)
    if place != SENSORS:
        return NodeMap(known) if known and place.startswith("atlas-") else None
    known = known or _from_layouts(nodes)
    return SensorMap(known) if len(known) > 3 else None


def _known(positions: Mapping[str, Any], nodes: Sequence[str]) -> dict[str, Sequence[float]]:
    return {
        node: positions[node]
        for node in nodes
        if node in positions and np.isfinite(np.array(positions[node], dtype=float)).all()
    }


def _from_layouts(nodes: Sequence[str]) -> dict[str, Sequence[float]]:
    for name in _LAYOUTS:
        layout = mne.channels.read_layout(name)
        names = [sensor.replace(" ", "").partition("-")[0] for sensor in layout.names]
        positions = dict(zip(names, layout.pos[:, :2] + layout.pos[:, 2:] / 2, strict=True))
        if set(nodes) <= set(positions):
            return positions
    return {}


def on_cortex(parts: Sequence[Result]) -> FloatArray | None:
    """One dense map, from its volume or its hemispheres; None if it is on an unknown mesh."""
    values = np.full((2, VERTICES_PER_HEMISPHERE), np.nan)
    for part in parts:
        try:
            image = nib.load(part.path)
            if not isinstance(image, nib.GiftiImage):
                return volume_on_cortex(image) if part.name.where.startswith("space-MNI") else None
            data = np.squeeze(image.agg_data())
        except (nib.filebasedimages.ImageFileError, EOFError, SyntaxError) as error:
            raise MegrelError(f"{part.path} cannot be read ({error}). Make it again.") from None
        # Every finer fsaverage mesh begins with fsaverage5's vertices.
        if part.name.where != "space-fsaverage" or len(data) < VERTICES_PER_HEMISPHERE:
            return None
        values[int(part.name.hemi == "R")] = data[:VERTICES_PER_HEMISPHERE]
    return values.ravel()


def whole_maps(files: Sequence[Result]) -> dict[tuple[str, str, str, str], list[Result]]:
    """The dense maps among `files`, by (place, seed, measure, band)."""
    maps: dict[tuple[str, str, str, str], list[Result]] = {}
    for result in files:
        name = result.name
        if name.extension in (".func.gii", ".nii.gz"):
            maps.setdefault((name.where, name.seed, name.meas, name.desc), []).append(result)
    return maps
