"""The names and arguments that programs may rely on for good."""

import inspect

import numpy as np
import pytest

import megrel_bids as megrel

ARGUMENTS = {
    "run": ["bids_dir", "output_dir", "analysis_level", "options"],
    "icc": ["values", "form", "confidence"],
    "connectivity": ["analytic", "metric"],
    "threshold": ["weights", "method", "density"],
    "graph_measures": ["weights"],
    "read_features": ["output_dir", "feature", "place", "metric", "band", "data"],
}


def test_the_public_names_keep_their_arguments():
    assert set(megrel.__all__) == {*ARGUMENTS, "MegrelError", "__version__"}
    for name, arguments in ARGUMENTS.items():
        assert list(inspect.signature(getattr(megrel, name)).parameters) == arguments


def test_the_functions_work_together():
    phase = np.linspace(0, 40 * np.pi, 400)
    locked = np.exp(1j * (phase + np.array([[0.0], [1.0], [2.0]])))
    graph = megrel.threshold(megrel.connectivity(locked, "plv"), "proportional", 1.0)
    assert megrel.graph_measures(graph)["global_efficiency"] == pytest.approx(1)
    # MSR is 8 and MSW 0.5.
    assert megrel.icc([[1, 2], [3, 4], [5, 6]]).icc == pytest.approx(7.5 / 8.5)
