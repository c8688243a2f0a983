"""Graph measures of each node."""

import numpy as np
from numpy.typing import ArrayLike

from megrel_bids.arrays import FloatArray
from megrel_bids.features.graphs import OF_NODES
from megrel_bids.features.graphs.maths.global_measures import as_graph, inverse_distances, laplacian
from megrel_bids.features.graphs.maths.paths import hop_counts, link_lengths, shortest_paths
from megrel_bids.signals.argument_checks import check_choice

NODAL_MEASURES = [each.name for each in OF_NODES]
LOCAL_EFFICIENCY_FORMS = ("subgraph", "bct")


def nodal_measures(weights: ArrayLike, local_efficiency: str = "subgraph") -> dict[str, FloatArray]:
    """The graph measures of each node.

    The two measures of random walks are means over the walks from all other nodes to this one.

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        As for `graph_measures`.
    local_efficiency : {"subgraph", "bct"}
        The mean inverse distance among a node's neighbours, or the Brain Connectivity Toolbox's
        form, which also weighs in the node's own links.

    Returns
    -------
    dict of str to array, shape (n_nodes,)
        Each of `NODAL_MEASURES`, with NaN where it is undefined. A passage time counts steps, and
        needs a connected graph.
    """
    check_choice("form of local efficiency", local_efficiency, LOCAL_EFFICIENCY_FORMS)
    graph = as_graph(weights)
    n_others = len(graph.weights) - 1
    if n_others < 1:
        return {name: np.full(len(graph.present), np.nan) for name in NODAL_MEASURES}
    distances = shortest_paths(graph.weights)
    connected = np.isfinite(distances).all()
    values = (
        graph.weights.sum(axis=1),
        inverse_distances(distances).sum(axis=1) / n_others,
        _local_efficiency(graph.weights, local_efficiency == "bct"),
        _passage_times(graph.weights).sum(axis=0) / n_others if connected else np.array(np.nan),
        _arrival_probabilities(graph.weights, distances).sum(axis=0) / n_others,
    )
    return dict(zip(NODAL_MEASURES, map(graph.node_values, values), strict=True))


def _local_efficiency(weights: FloatArray, toolbox: bool) -> FloatArray:
    if toolbox:
        weights = np.cbrt(weights)
    efficiency = np.zeros(len(weights))
    for node, links in enumerate(weights):
        near = np.flatnonzero(links)
        if len(near) > 1:
            inverse = inverse_distances(shortest_paths(weights[near][:, near]))
            total = links[near] @ inverse @ links[near] if toolbox else inverse.sum()
            efficiency[node] = total / (len(near) * (len(near) - 1))
    return efficiency


def _passage_times(weights: FloatArray) -> FloatArray:
    """The expected steps (from, to) of a walk's first arrival, in a connected graph."""
    weights = weights / weights.max()
    strengths = weights.sum(axis=1)
    # The constant fills the Laplacian's null space, and cancels in the differences below.
    inverse = np.linalg.inv(laplacian(weights) + 1 / len(weights))
    potential = inverse @ strengths
    return potential[:, np.newaxis] - potential + strengths.sum() * (np.diag(inverse) - inverse)


def _arrival_probabilities(weights: FloatArray, distances: FloatArray) -> FloatArray:
    """The chance (from, to) of arriving within as many steps as the shortest path has links."""
    hops = hop_counts(link_lengths(weights), distances)
    strengths = weights.sum(axis=1, keepdims=True)
    transitions = weights / np.where(strengths > 0, strengths, 1.0)
    arrived = np.eye(len(weights))
    chances = np.zeros_like(weights)
    for steps in range(1, hops.max() + 1):
        arrived = transitions @ arrived
        np.fill_diagonal(arrived, 1.0)
        np.copyto(chances, arrived, where=hops == steps)
    return chances
