"""The mean graph of each state, by link and by network."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.archives import read_arrays
from megrel_bids.errors import MegrelError
from megrel_bids.features.dynamics.codebooks import LearnedStates
from megrel_bids.reliability.study import Files

_SIDE = re.compile(r"(_[LR]|-[lr]h)$")


def mean_graphs(files: Files, states: LearnedStates) -> tuple[list[str], FloatArray]:
    """The nodes, matched by name, and the upper triangles (n_states, n_nodes, n_nodes).

    The mean is over all the windows of a state, with 0 for a link that a window lacks.
    """
    names = {index: read_arrays(path, "nodes")[0].tolist() for index, path in files.items()}
    nodes = list(dict.fromkeys(name for own in names.values() for name in own))
    sums, windows = np.zeros((states.count, len(nodes), len(nodes))), np.zeros(states.count)
    for index, path in files.items():
        counts, links, weights = read_arrays(path, "link_counts", "links", "weights")
        sequence = states.sequences[index]
        try:
            ends = np.sort(pd.Index(nodes).get_indexer(names[index])[links], axis=1)
            np.add.at(sums, (np.repeat(sequence, counts), *ends.T), weights)
        except (IndexError, ValueError, TypeError) as error:
            raise MegrelError(
                f"{path}: its links do not fit its nodes and windows. Remove the file, and run "
                "the participant level again."
            ) from error
        windows += np.bincount(sequence, minlength=states.count)
    return nodes, sums / np.maximum(windows, 1)[:, np.newaxis, np.newaxis]


def link_table(nodes: list[str], graphs: FloatArray) -> pd.DataFrame:
    """A row for each link that a state ever has."""
    state, first, second = np.nonzero(graphs)
    names = np.array(nodes, dtype=object)
    columns = {"state": state + 1, "node1": names[first], "node2": names[second]}
    return pd.DataFrame(columns | {"weight": graphs[state, first, second]})


def network_members(nodes: list[str], networks: Mapping[str, Sequence[str]]) -> FloatArray:
    """1 where a node (column) is in a network (row). Its full name wins over that with no side."""
    of_name = {name: row for row, members in enumerate(networks.values()) for name in members}
    rows = [of_name.get(node, of_name.get(_SIDE.sub("", node), -1)) for node in nodes]
    return np.equal.outer(np.arange(len(networks)), rows).astype(float)


def network_table(networks: list[str], members: FloatArray, graphs: FloatArray) -> pd.DataFrame:
    """Each state's summed weight within and between the networks, and the pairs behind the sum."""

    def totals(upper: FloatArray) -> FloatArray:
        directed = members @ upper @ members.T
        return np.triu(directed) + np.tril(directed, -1).T

    pairs = totals(np.triu(np.ones(graphs.shape[1:]), 1))
    rows = [
        (state, networks[a], networks[b], strengths[a, b], int(pairs[a, b]))
        for state, strengths in enumerate(map(totals, graphs), 1)
        for a, b in combinations_with_replacement(range(len(networks)), 2)
    ]
    return pd.DataFrame(rows, columns=["state", "network1", "network2", "strength", "pairs"])
