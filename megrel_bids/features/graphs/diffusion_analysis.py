"""The diffusion distance between all recordings' graphs, and their places in a plane."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.features.connectivity.metrics import BWC
from megrel_bids.features.graphs.maths.diffusion import diffusion_distances
from megrel_bids.features.graphs.maths.scaling import plane_scaling
from megrel_bids.features.graphs.maths.thresholds import cost_efficient_trees
from megrel_bids.reliability.stacks import mean
from megrel_bids.reliability.study import Files, Study, attachments

_FEWEST_GRAPHS = 3


def run(study: Study) -> None:
    summaries, places, cohort = defaultdict(list), defaultdict(list), study.cohort
    for kind, files in _sources(study):
        graphs = _graphs(study, kind, files)
        distances = diffusion_distances(graphs)
        if len(files) < _FEWEST_GRAPHS or not np.nansum(distances):
            why = f"it needs {_FEWEST_GRAPHS} graphs on common nodes, and not all alike"
            study.leave_out(f"The diffusion distance of {kind}", why)
            continue
        stems = [cohort.recordings[index].stem for index in files]
        sidecar = study.sidecar("The diffusion distance between the recordings' graphs.", [kind])
        name = replace(kind, stem=study.condition, suffix="distances")
        study.writer.matrix(name, stems, distances, sidecar | {"Method": "Diffusion distance"})
        points, stress = plane_scaling(distances)
        who, when = np.array([cohort.cells[index] for index in files]).T
        lead = {"metric": kind.meas, "band": kind.desc}
        columns = {
            "recording": stems,
            "participant": np.array(cohort.participants)[who],
            "repeat": np.array(cohort.repeats)[when],
        }
        places[kind.where].append(
            pd.DataFrame(lead | columns | dict(zip("xy", points.T, strict=True)))
        )
        same = np.equal.outer(who, who)
        figures = {
            "stress": stress,
            "within": mean(distances[same & np.not_equal.outer(when, when)], 0),
            "between": mean(distances[~same], 0),
            "recordings": len(stems),
        }
        summaries[kind.where].append(pd.DataFrame([lead | figures]))
    for where, parts in summaries.items():
        description = "The mean distance within and between participants, and the scaling's stress."
        study.write("diffusion", parts, description, where)
        study.write(
            "scaling", places[where], "Each recording's graph as a point in a plane.", where
        )
        study.notes.method(
            "The recordings' spanning-tree graphs were compared by their diffusion distance "
            "[@hammond2013], and placed in a plane by metric multidimensional scaling."
        )


def _sources(study: Study) -> Iterator[tuple[Kind, Files]]:
    """The stored backbones, and the matrices that have none."""
    backbones = dict(attachments(study, "backbone"))
    yield from backbones.items()
    for kind in study.cohort.kinds("relmat"):
        if kind.meas != BWC.name and replace(kind, suffix="backbone") not in backbones:
            recordings = enumerate(study.cohort.recordings)
            yield kind, {i: each.files[kind] for i, each in recordings if kind in each.files}


def _graphs(study: Study, kind: Kind, files: Files) -> list[FloatArray]:
    """Each recording's graph on all the nodes, with NaN for those that it lacks."""
    read = study.cohort.reader.matrices(kind, list(files.values()))
    nodes = pd.Index(dict.fromkeys(name for names, _ in read for name in names))
    graphs = []
    for names, links in read:
        first, second = nodes.get_indexer(names)[np.array(np.triu_indices(len(names), 1))]
        graph = np.full((len(nodes), len(nodes)), np.nan)
        graph[first, second] = graph[second, first] = links
        present = ~np.isnan(graph).all(axis=0)
        if np.isnan(links).any():
            graph[np.isnan(graph) & np.outer(present, present)] = 0.0
        graphs.append(graph if kind.suffix == "backbone" else cost_efficient_trees(graph))
    return graphs
