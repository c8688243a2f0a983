"""Participant-level results with planted ICCs, made without any recording.

In the atlas, `plv` and `aec` are as reliable as their floor and follow `bwc`; `pli` is not
reliable; `lcaec` is reliable with no floor to speak of. `STABLE_LINK` is reliable in every metric,
and has no floor. A shorter length has more noise, in proportion.
"""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from megrel_bids.derivatives.names import HELMET, SENSORS, ResultName
from megrel_bids.derivatives.writing import ResultWriter

ATLAS = "atlas-DK"
_AREAS = """precentral postcentral bankssts caudalanteriorcingulate caudalmiddlefrontal cuneus
entorhinal frontalpole fusiform inferiorparietal inferiortemporal insula isthmuscingulate
lateraloccipital lateralorbitofrontal lingual medialorbitofrontal middletemporal paracentral
parahippocampal parsopercularis parsorbitalis parstriangularis pericalcarine posteriorcingulate
precuneus rostralanteriorcingulate rostralmiddlefrontal superiorfrontal superiorparietal
superiortemporal supramarginal temporalpole transversetemporal"""
REGIONS = [f"{area}-{side}" for area in _AREAS.split() for side in ("lh", "rh")]
MAGNETOMETERS = [
    f"MEG{group:02}{place}1" for group in range(1, 27) for place in range(1, 3 if group == 8 else 5)
]
HELMET_REGIONS = ["frontal", "parietal", "occipital", "left_temporal", "right_temporal"]
GRAPH_MEASURES = ["global_efficiency", "path_length", "transitivity", "synchronizability"]

STABLE_LINK = ("precentral-lh", "precentral-rh")
ICC = {"plv": 0.8, "aec": 0.65, "pli": 0.1, "lcaec": 0.6, "bwc": 0.8, "power": 0.8, "graph": 0.7}
FLOOR = {"plv": 0.8, "aec": 0.65, "pli": 0.0, "lcaec": 0.0, "power": 0.2}
SECONDS = 240
SETTINGS_HASH = "0123456789abcdef"


def planted(rng, icc, shape):
    """Stable parts (participants, 1, features) and noise (participants, repeats, features)."""
    stable = np.sqrt(icc) * rng.standard_normal((shape[0], 1, shape[2]))
    return stable, np.sqrt(1 - icc) * rng.standard_normal(shape)


def square(links, n_nodes):
    matrix = np.zeros((n_nodes, n_nodes))
    matrix[np.triu_indices(n_nodes, 1)] = links
    return matrix + matrix.T


def write_results(
    output_dir,
    participants=12,
    sessions=2,
    *,
    regions=68,
    sensors=12,
    metrics=("plv", "pli", "aec", "lcaec", "bwc"),
    bands=("alpha", "beta"),
    floor=True,
    lengths=(30, 60, 120),
    task="rest",
    seed=0,
):
    """Write a cohort, and return each kind's values as (participants, sessions, features).

    `regions` and `sensors` are counts (at most 68 and 102); 0 leaves that space out.
    The keys of the result are the files' names without their stems.
    """
    rng = np.random.default_rng(seed)
    stems = [
        [f"sub-{who + 1:02}_ses-{visit + 1}_task-{task}" for visit in range(sessions)]
        for who in range(participants)
    ]
    cohort = _Cohort(ResultWriter(output_dir, {"SettingsHash": SETTINGS_HASH}), stems, rng)
    cohort.floor, cohort.lengths = floor, lengths
    places = {ATLAS: REGIONS[:regions], SENSORS: MAGNETOMETERS[:sensors]}
    for where, nodes in places.items():
        if nodes:
            for band in bands:
                cohort.connectivity(where, nodes, metrics, band)
            cohort.power(where, nodes, bands)
            cohort.graphs(where, [metric for metric in metrics if metric != "bwc"], bands)
    if sensors:
        cohort.power(HELMET, HELMET_REGIONS, bands)
    cohort.quality()
    return cohort.truth


class _Cohort:
    def __init__(self, writer, stems, rng):
        self.writer, self.stems, self.rng = writer, np.array(stems), rng
        self.floor, self.lengths, self.truth = False, (), {}
        self.graph_traits = {}

    def draw(self, icc, features):
        return planted(self.rng, icc, (*self.stems.shape, features))

    def variants(self, icc, floor_icc, features):
        stable, noise = self.draw(icc, features)
        yield "", stable + noise
        if floor_icc is not None:
            for seconds in self.lengths:
                extra = np.sqrt(SECONDS / seconds - 1) * self.draw(icc, features)[1]
                yield f"first{seconds}s", stable + noise + extra
            if self.floor:
                own, chance = self.draw(floor_icc, features)
                # A floor as reliable as its measure is that measure's leakage.
                yield "floor", np.where(np.isclose(floor_icc, icc), stable, own) + chance

    def save(self, kind, values, write):
        self.truth[str(kind)] = values
        has_reference = kind.data == "floor" or (kind.suffix, kind.where) == ("power", ATLAS)
        reference = "emptyroom" if kind.suffix == "power" else "scrambled"
        for cell, stem in np.ndenumerate(self.stems):
            sidecar = {"NoiseReference": reference} if has_reference else {}
            write(replace(kind, stem=str(stem)), values[cell], sidecar)

    def connectivity(self, where, nodes, metrics, band):
        n_links = len(nodes) * (len(nodes) - 1) // 2
        leakage = self.rng.uniform(-0.15, 0.15, n_links)

        def write(name, links, sidecar):
            self.writer.matrix(name, nodes, square(links, len(nodes)), sidecar)

        for metric in metrics:
            if metric == "bwc" and where != ATLAS:
                continue
            leaks = metric in ("plv", "aec", "bwc")
            icc = ICC.get(metric, 0.3) + leakage * leaks
            floor_icc = None if metric == "bwc" else FLOOR.get(metric, 0.0) + leakage * leaks
            if where == ATLAS and floor_icc is not None:
                icc[0], floor_icc[0] = 0.99, 0.0
            for data, values in self.variants(icc, floor_icc, n_links):
                kind = ResultName("", "relmat", where, meas=metric, desc=band, data=data)
                self.save(kind, 0.3 + 0.5 * leakage * leaks + 0.03 * values, write)

    def table(self, kind, keys, values):
        def write(name, own, sidecar):
            self.writer.table(name, keys.assign(value=own), sidecar)

        self.save(kind, values, write)

    def power(self, where, nodes, bands):
        rows = [(n, b, m) for n in nodes for b in bands for m in ("absolute", "relative")]
        rows += [(node, "alpha", "alpha_frequency") for node in nodes]
        keys = pd.DataFrame(rows, columns=["node", "band", "measure"])
        sizes = {"absolute": 3 if where == ATLAS else 1e-27, "relative": 0.2, "alpha_frequency": 10}
        size = keys["measure"].map(sizes).to_numpy()
        for data, values in self.variants(ICC["power"], FLOOR["power"], len(keys)):
            self.table(ResultName("", "power", where, data=data), keys, size * (1 + 0.08 * values))

    def graphs(self, where, metrics, bands):
        rows = [(m, b, "none", 1, None, g) for m in metrics for b in bands for g in GRAPH_MEASURES]
        if rows:
            keys = pd.DataFrame(
                rows, columns=["metric", "band", "threshold", "density", "node", "measure"]
            )
            stable, noise = self.draw(ICC["graph"], len(keys))
            # Both spaces see the same traits.
            stable = self.graph_traits.setdefault(len(keys), stable)
            self.table(ResultName("", "graph", where), keys, 0.5 + 0.05 * (stable + noise))

    def quality(self):
        for (who, visit), stem in np.ndenumerate(self.stems):
            days = who + 7 * visit + int(self.rng.integers(5))
            qc = {
                "CleanSeconds": round(SECONDS + self.rng.uniform(-20, 20), 1),
                "Epochs": SECONDS // 4,
                "BadChannels": MAGNETOMETERS[: who % 3],
                "RemovedComponents": 2,
                "Rank": 70,
                "HeadMovementMm": round(self.rng.uniform(0.5, 4), 2),
                "CoregistrationErrorMm": round(self.rng.uniform(1.5, 3), 2),
                "Anatomy": "template",
                "EmptyRoom": f"{stem.rsplit('_', 1)[0]}_task-noise_meg.fif",
                "Warnings": [],
                "Repeat": visit + 1,
                "RepeatKind": "session",
                "AcquisitionTime": (datetime(2024, 3, 1, 10) + timedelta(days)).isoformat(),
                "Methods": ["The features were drawn at random, with known reliabilities."],
            }
            self.writer.json(ResultName(str(stem), "qc", extension=".json"), qc)
