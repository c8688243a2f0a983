"""The search's running sums, against each window computed from the definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from megrel_bids.errors import MegrelError
from megrel_bids.features.dynamics import searched_windows
from megrel_bids.features.dynamics.maths import window_sweep
from megrel_bids.features.dynamics.maths.surrogates import SurrogateTest, draw_cuts
from megrel_bids.features.dynamics.maths.window_sweep import sweep_windows
from megrel_bids.features.dynamics.maths.window_trees import tree_eigenvalues
from tests.features.dynamics import plain
from tests.features.graphs.test_thresholds import cost_efficiency, scipy_forests


def spectrum(graph):
    return np.linalg.eigvalsh(np.diag(graph.sum(axis=1)) - graph)


def with_zeros(counts, values, width):
    dense = np.zeros((len(counts), width))
    dense[np.arange(width) >= width - counts[:, None]] = values
    return dense


@pytest.mark.parametrize("metric", ["iplv", "lcaec"])
@pytest.mark.parametrize(
    ("count", "fdr", "plus_one"), [(100, 0.01, False), (77, 0.3, False), (77, 0.3, True), (0, 0, 0)]
)
def test_each_window_is_that_of_the_definition(metric, count, fdr, plus_one, monkeypatch):
    monkeypatch.setattr(window_sweep, "_CELLS", 150)
    analytic = plain.band_noise(np.random.default_rng(0), 6, 16)
    analytic[1:4] += np.outer([0.5j, -2j, 0.7 + 4j], analytic[0])
    test = SurrogateTest(draw_cuts(1600, 200, count, 0), fdr, plus_one) if count else None
    lengths = [9, 40, 1600, 2000]
    starts = [np.r_[0:12, 700:1592:99], np.r_[5:9, 1557:1561], np.r_[0], np.arange(0)]
    found = sweep_windows(analytic, metric, lengths, starts, test)
    assert found[1].counts.any() and not len(found[3].counts)
    for length, own, spectra in zip(lengths[:3], starts, found, strict=False):
        graphs = [plain.window_graph(analytic, metric, slice(at, at + length), test) for at in own]
        expected = np.array([spectrum(graph) for graph in graphs])
        assert with_zeros(spectra.counts, spectra.values, 6) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("metric", ["iplv", "lcaec"])
def test_a_missing_node_has_no_link(metric):
    analytic = plain.band_noise(np.random.default_rng(1), 5, 8)
    test, starts = SurrogateTest(draw_cuts(800, 100, 40, 0)), [np.arange(700)]
    (alone,) = sweep_windows(analytic, metric, [30], starts, test)
    (found,) = sweep_windows(np.insert(analytic, 2, np.nan, axis=0), metric, [30], starts, test)
    assert len(alone.values) and found.values == pytest.approx(alone.values)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 12), st.floats(0.1, 1))
def test_trees_are_the_most_cost_efficient(seed, n, density):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.uniform(0.05, 1, (n, n)) * (rng.random((n, n)) < density), 1)
    upper = upper.astype(np.float32)
    links, graph = np.argwhere(upper).copy(), (upper + upper.T).astype(float)
    candidates = np.cumsum(scipy_forests(graph), axis=0)
    best = max(candidates, key=lambda kept: cost_efficiency(kept, graph), default=graph)
    found = tree_eigenvalues(n, np.array([len(links)]), links, upper[upper > 0])
    assert with_zeros(*found, n)[0] == pytest.approx(spectrum(best), abs=1e-5)


def test_a_search_stored_with_its_zeros_reads_as_one_without(tmp_path):
    dense, rows = np.array([[0, 0, 1.5], [0, 0, 0], [0, 0.5, 2.0]]), [0, 2]
    forms = {
        "with.npz": {"eigenvalues_0": dense, "rows_0_0": rows},
        "without.npz": {
            "ranks_0": np.uint16([1, 0, 2]),
            "values_0": [1.5, 0.5, 2],
            "hops_0_0": rows,
        },
    }
    for name, arrays in forms.items():
        np.savez(tmp_path / name, stretches_0=[0, 0, 1], **arrays)
        found = searched_windows.eigenvalues(tmp_path / name, 4, 0).toarray()
        assert found.tolist() == np.pad(dense, ((0, 0), (1, 0))).tolist()
        assert searched_windows.visits(tmp_path / name, 0, 1)[1][0].tolist() == rows
    np.savez(tmp_path / "bad.npz", ranks_0=np.uint16([1, 1]), values_0=[1.0])
    with pytest.raises(MegrelError, match=r"bad\.npz: its arrays do not fit"):
        searched_windows.eigenvalues(tmp_path / "bad.npz", 4, 0)
