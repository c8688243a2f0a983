"""The ICC and the mean of stacked seed maps, and how the one goes with the other."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import nibabel
import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.dense import Grid
from megrel_bids.derivatives.names import SEED_MAPS
from megrel_bids.derivatives.stacked_maps import read_stacked, stacked_image
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.errors import MegrelError
from megrel_bids.reliability.maths.intraclass import icc
from megrel_bids.reliability.maths.rank_tests import spearman
from megrel_bids.reliability.maths.variation import bin_edges, conditional_histogram
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study

_QUANTILES = {"icc_p5": 5, "icc_q1": 25, "icc_median": 50, "icc_q3": 75, "icc_p95": 95}
_HISTOGRAM_COLUMNS = {
    "x_low": "connectivity_low",
    "x_high": "connectivity_high",
    "y_low": "icc_low",
    "y_high": "icc_high",
    "y_mean": "icc_mean",
}


@dataclass(frozen=True)
class _SeedMap:
    icc: FloatArray
    mean: FloatArray
    n: int


def run(study: Study) -> None:
    wholes: dict[Kind, list[Kind]] = defaultdict(list)
    for kind in study.cohort.kinds(SEED_MAPS):
        if study.n_repeated(study.cohort.having([kind])) >= MIN_PARTICIPANTS:
            wholes[replace(kind, hemi="")].append(kind)
        else:
            study.leave_out(str(kind), f"under {MIN_PARTICIPANTS} participants have it twice")
    rows, histograms = [], []
    for whole, kinds in wholes.items():
        halves = [_write_maps(study, kind) for kind in kinds]
        for seed in halves[0]:
            parts = [half[seed] for half in halves if seed in half]
            iccs, means = np.hstack([(part.icc, part.mean) for part in parts])
            iccs, means = iccs[~np.isnan(iccs)], means[~np.isnan(iccs)]
            if len(iccs):
                keys = {"seed": seed, "metric": whole.meas, "band": whole.desc}
                rows.append(keys | _summary(iccs, means) | {"n": max(part.n for part in parts)})
                cells = _histogram(iccs, means, study.options.histogram_bins)
                histograms.append(pd.DataFrame(keys | cells.to_dict("list")))
    if rows:
        study.write("seeds", [pd.DataFrame(rows)], "The ICCs over the points of each seed's map.")
        study.write("seedhistogram", histograms, "The points of each map, by mean and by ICC.")
        study.notes.method(
            f"The ICC({study.options.icc_form}) was taken at each point of the seed maps."
        )


def _write_maps(study: Study, kind: Kind) -> dict[str, _SeedMap]:
    grid, recordings = _read(study, kind)
    seeds = list(dict.fromkeys(seed for maps in recordings for seed in maps))
    absent, results = np.full(int(np.prod(grid.shape)), np.nan), {}
    for seed in seeds:
        values = np.array([maps.get(seed, absent) for maps in recordings], dtype=np.float64)
        inside = ~np.isnan(values).all(axis=0)
        own = results[seed] = _SeedMap(absent.copy(), absent.copy(), 0)
        if inside.any():
            result = icc(study.cohort.by_repeat(values[:, inside]), study.options.icc_form)
            own.icc[inside], own.mean[inside] = result.icc, result.mean
            results[seed] = replace(own, n=int(result.n.max()))
    for field, description in (("icc", "The ICC"), ("mean", "The mean over the recordings")):
        frames = np.array([getattr(results[seed], field).reshape(grid.shape) for seed in seeds])
        image = stacked_image(frames, seeds, kind.hemi if grid.affine is None else grid.affine)
        study.writer.file(
            replace(kind, stem=study.condition, suffix=f"seed{field}"),
            partial(nibabel.save, image),
            study.sidecar(f"{description} at each point of each seed's map.", [kind])
            | {"Seeds": seeds},
        )
    return results


def _read(study: Study, kind: Kind) -> tuple[Grid, list[dict[str, FloatArray]]]:
    """Each recording's maps by seed. These are too large for the cohort to keep."""
    grids: list[Grid] = []
    recordings: list[dict[str, FloatArray]] = []
    for recording in study.cohort.recordings:
        maps: dict[str, FloatArray] = {}
        if path := recording.files.get(kind):
            grid, maps = read_stacked(path)
            grids.append(grid)
            if not grids[0].matches(grid):
                raise MegrelError(
                    f"{path} is not on the grid of the other recordings' maps. "
                    "Resample it to theirs."
                )
        recordings.append(maps)
    return grids[0], recordings


def _summary(iccs: FloatArray, means: FloatArray) -> dict[str, float]:
    quantiles = np.percentile(iccs, list(_QUANTILES.values()))
    return {
        "points": len(iccs),
        "icc_mean": iccs.mean(),
        **dict(zip(_QUANTILES, quantiles, strict=True)),
        "rho": spearman(iccs, means)[0],
    }


def _histogram(iccs: FloatArray, means: FloatArray, bins: int) -> pd.DataFrame:
    cells = conditional_histogram(means, iccs, bin_edges(means, bins), bin_edges(iccs, bins))
    return cells.rename(columns=_HISTOGRAM_COLUMNS)
