"""The step that stores the map of every source near a seed.

Which of them is best depends on the whole cohort's mean map, so only the group level can choose.
"""

from functools import partial

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.derivatives.archives import ARCHIVE, write_arrays
from megrel_bids.features.connectivity.connectivity_step import coupling_options
from megrel_bids.features.registry import COUPLINGS
from megrel_bids.features.seeds.maths.seed_couplings import seed_couplings
from megrel_bids.features.seeds.seed_filters import MAPPED_DATA, seed_metrics
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.sources.source_maps import dense_values


def measure_candidates(analysis: Analysis) -> None:
    settings, metrics = analysis.settings, seed_metrics(analysis)
    if not settings.seed_search.enabled or not metrics or analysis.data not in MAPPED_DATA:
        return
    if strangers := sorted(settings.seed_search.semi_axes_mm.keys() - settings.seeds.points.keys()):
        analysis.notes.warn(
            f"seed_search.semi_axes_mm names {strangers[0]}, which is no seed. It may be {{}}."
        )
    candidates = {
        seed: rows for seed in settings.seeds.points if len(rows := _near(analysis, seed))
    }
    for band, edges in analysis.bands.items():
        own = {
            seed: rows
            for seed, rows in candidates.items()
            if band in settings.seeds.bands.get(seed, [band])
        }
        if not own:
            continue
        rows, signals = np.concatenate([*own.values()]), analysis.band_signals(edges)
        weights, options = analysis.source_weights(edges), coupling_options(analysis)
        found = seed_couplings(signals, (weights[rows], weights), metrics, options, analysis.notes)
        for metric, maps in found.items():
            maps[np.arange(len(rows)), rows] = np.nan
            parts = np.split(maps, np.cumsum([len(each) for each in own.values()])[:-1])
            for (seed, sources), part in zip(own.items(), parts, strict=True):
                _write(analysis, sources, part, seed=seed, meas=metric, desc=band)
    if candidates:
        total = sum(map(len, candidates.values()))
        analysis.notes.method(f"Maps were also made from each of {total} sources around the seeds.")


def _near(analysis: Analysis, seed: str) -> IntArray:
    assert analysis.sources
    section = analysis.settings.seed_search
    offsets = analysis.sources.head.sources.mni - analysis.settings.seeds.points[seed]
    reach = section.semi_axes_mm.get(seed, section.radius_mm)
    rows = np.flatnonzero(np.linalg.norm(offsets / reach, axis=1) <= 1)
    if not len(rows):
        analysis.notes.warn(
            f"No source lies near enough to the seed {seed} to stand in for it. Check its "
            "coordinates, or raise seed_search.radius_mm."
        )
    return rows


def _write(analysis: Analysis, sources: IntArray, maps: FloatArray, **entities: str) -> None:
    assert analysis.sources
    section = analysis.settings.sources
    points, values = dense_values(maps, section)
    arrays = {
        "seeds": analysis.sources.head.sources.mni[sources],
        "points": points,
        # Half precision keeps a correlation to 0.0003, far below what the choice turns on.
        "maps": values.astype(np.float16),
    }
    sidecar = {
        "Description": f"{COUPLINGS[entities['meas']].description} of each source near a seed with "
        "every source. seeds holds their MNI mm, maps a row for each, and points the flat index "
        "of each column in the seed's dense map, where the right hemisphere follows the left.",
        "Units": "dimensionless",
        "Method": entities["meas"],
        "BandHz": analysis.bands[entities["desc"]],
        "SmoothingMm": section.smoothing_mm,
    }
    where = "space-fsaverage" if section.space == "surface" else "space-MNI152"
    name = analysis.name("candidates", where, extension=ARCHIVE, **entities)
    analysis.writer.file(name, partial(write_arrays, arrays=arrays.items()), sidecar)
