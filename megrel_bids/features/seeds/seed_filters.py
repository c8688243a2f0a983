"""The sources and the filter of each seed."""

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.features.registry import COUPLINGS, WHOLE_SETS
from megrel_bids.measuring.analysis import Analysis, Band
from megrel_bids.sources.regions import Regions, region_weights
from megrel_bids.wording import listed

# Maps are too large to make for each length of the data too.
MAPPED_DATA = ("", "floor")


def seed_metrics(analysis: Analysis) -> list[str]:
    """The metrics that seeds are measured in; none if there are no seeds or no sources."""
    if not analysis.settings.seeds.points or not analysis.sources:
        return []
    chosen = [metric for metric in analysis.settings.connectivity.metrics if metric in COUPLINGS]
    if whole_sets := [metric for metric in chosen if metric in WHOLE_SETS]:
        analysis.notes.warn(
            f"There are no seed maps or networks of seeds in {listed(whole_sets)}: sources are too "
            "many to be orthogonalised at once."
        )
    return [metric for metric in chosen if metric not in WHOLE_SETS]


def seed_extent(analysis: Analysis) -> str:
    """What the seeds are, for the methods."""
    radius = analysis.settings.seeds.radius_mm
    return f"spheres of {radius:g} mm radius" if radius else "single sources"


def seed_regions(analysis: Analysis) -> Regions:
    """The seeds as regions, in the order of the settings. One far from every source is empty."""

    def find() -> Regions:
        points = analysis.settings.seeds.points
        members = tuple(_members(analysis, name) for name in points)
        centroids = np.array([_centroid(analysis, each) for each in members])
        return Regions(tuple(points), members, centroids, np.array([*points.values()]))

    return analysis.once("seeds", find)


def seed_weights(analysis: Analysis, band: Band) -> FloatArray:
    """The filter of each seed for `band`, shape (n_seeds, rank); NaN if it is empty."""
    if analysis.filters_from:
        return seed_weights(analysis.filters_from, band)
    weights, signal = analysis.source_weights(band), analysis.settings.atlas.signal
    return region_weights(weights, analysis.covariance(band), seed_regions(analysis), signal)


def _centroid(analysis: Analysis, members: IntArray) -> int:
    assert analysis.sources
    if not len(members):
        return -1
    positions = analysis.sources.head.sources.mni[members]
    return members[np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin()]


def _members(analysis: Analysis, name: str) -> IntArray:
    assert analysis.sources
    sources, section = analysis.sources.head.sources, analysis.settings.seeds
    point = np.array(section.points[name])
    inside = sources.within(point, section.radius_mm)
    if len(inside):
        return inside
    nearest = sources.nearest(point)
    distance = np.linalg.norm(sources.mni[nearest] - point)
    if distance > section.radius_mm + 2 * sources.spacing_mm:
        analysis.notes.warn(
            f"The seed {name} is n/a: it lies {distance:.0f} mm from the nearest source. "
            "Check its coordinates in seeds.points."
        )
        return inside
    if section.radius_mm:
        analysis.notes.warn(
            f"No source lies within {section.radius_mm:g} mm of the seed {name}, so the nearest "
            f"stands for it, at {distance:.0f} mm."
        )
    return np.array([nearest])
