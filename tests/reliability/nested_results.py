"""Participant-level results with planted shares of person, visit, run and noise."""

from dataclasses import replace
from functools import partial

import numpy as np

from megrel_bids.derivatives.archives import write_arrays
from megrel_bids.derivatives.half_archive import HALVES, HalfArchive
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.writing import ResultWriter
from tests.reliability.fake_results import ATLAS, REGIONS, square

SECONDS, METRICS = 120, ("plv", "aec", "dwpli")


def draw(rng, shares, people, visits, runs, features):
    """Shape (people, visits, runs, 2 halves, features). The mean of the halves has `shares`."""
    shape = (people, visits, runs, 2)
    sizes = np.sqrt(np.multiply(shares, [1, 1, 1, 2]))
    return sum(
        size * rng.standard_normal((*shape[: level + 1], *[1] * (3 - level), features))
        for level, size in enumerate(sizes)
    )


def write_nested(
    folder,
    people,
    visits=2,
    runs=1,
    shares=(0.5, 0.2, 0, 0.3),
    *,
    seed=0,
    halves=True,
    place=ATLAS,
    metrics=METRICS,
    nodes=8,
):
    """Returns each metric's halves, as from `draw`."""
    rng, writer, links = (
        np.random.default_rng(seed),
        ResultWriter(folder, {}),
        nodes * (nodes - 1) // 2,
    )
    truth = {metric: draw(rng, shares, people, visits, runs, links) for metric in metrics}
    for cell in np.ndindex(people, visits, runs):
        stem = f"sub-{cell[0] + 1:02}_ses-{cell[1] + 1}_task-rest" + f"_run-{cell[2] + 1}" * (
            runs > 1
        )
        archive = HalfArchive()
        for metric, values in truth.items():
            name, own = ResultName(stem, "relmat", place, meas=metric, desc="alpha"), values[cell]
            writer.matrix(name, REGIONS[:nodes], square(own.mean(axis=0), nodes), {})
            for half, part in zip(HALVES, own, strict=True):
                archive.writer(half).matrix(name, REGIONS[:nodes], square(part, nodes), {})
        if halves:
            name = replace(ResultName(stem, "halves"), extension=".npz")
            sidecar = {"Tables": archive.tables(), "Seconds": SECONDS / 2}
            writer.file(name, partial(write_arrays, arrays=archive), sidecar)
        writer.json(ResultName(stem, "qc", extension=".json"), {"CleanSeconds": SECONDS})
    return truth
