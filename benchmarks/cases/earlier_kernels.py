"""The public functions against those of an earlier commit: its CPU time over today's."""

import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import hilbert

from benchmarks.bounds import Figure
from benchmarks.commands import environment
from benchmarks.comparison import largest_difference
from benchmarks.earlier import THIS_TREE, earlier_tree
from benchmarks.inputs import dense_graph, mixed_noise, repeated_features
from megrel_bids.features.registry import COUPLINGS

REVISION = "a97cebc"
# What is allowed for the noise in timing the same code twice.
_TIMING_NOISE = 0.1
_TURNS = 12

Call = tuple[str, tuple[Any, ...]]


def _calls() -> Iterator[tuple[str, Call]]:
    analytic, weights = hilbert(mixed_noise(15_000)[:68]), dense_graph()
    for metric in COUPLINGS:
        yield f"{metric}, 68 × 15,000", ("connectivity", (analytic, metric))
    yield "graph_measures, 246 nodes", ("graph_measures", (weights,))
    for method in ("proportional", "omst"):
        yield f"threshold, {method}, 20%", ("threshold", (weights, method, 0.2))
    for form in ("1,1", "2,1", "3,1"):
        yield f"icc({form}), 89 × 3 × 10,000", ("icc", (repeated_features(10_000), form))


def _start(tree: Path) -> subprocess.Popen:
    command = [sys.executable, THIS_TREE / "benchmarks" / "serving.py"]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment(tree)
    )


def _ask(server: subprocess.Popen, call: Call) -> tuple[float, Any]:
    pickle.dump(call, server.stdin)
    server.stdin.flush()
    return pickle.load(server.stdout)


def figures(folder: Path) -> Iterator[Figure]:
    name, tree = earlier_tree(REVISION, folder)
    differences = []
    with _start(THIS_TREE) as ours, _start(tree) as theirs:
        for label, call in _calls():
            # The first calls load or compile the kernels.
            differences.append(largest_difference(_ask(ours, call)[1], _ask(theirs, call)[1]))
            turns = [[_ask(each, call)[0] for each in (theirs, ours)] for _ in range(_TURNS)]
            # Other work on the machine only ever adds time.
            then, now = np.min(turns, axis=0)
            yield Figure(f"{label}, against {name}", then / now, at_least=1 - _TIMING_NOISE)
    yield Figure("Largest difference of the results", np.max(differences), at_most=1e-6)
