"""The fast seed metrics against their plain twin, and the means between a network's nodes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.features.seeds.maths.network_means import link_means
from megrel_bids.features.seeds.maths.seed_blocks import seed_coupling
from megrel_bids.features.seeds.maths.seed_couplings import seed_couplings
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals

METRICS = ["plv", "iplv", "pli", "aec", "lcaec"]
SPANS = [[0, 2000], [2300, 3800]]
EPOCHS = [[50, 650], [650, 1250], [1250, 1850], [2350, 2950], [2950, 3550]]
WHOLE_SPANS = [[50, 1950], [2350, 3750]]
MOVING = CouplingOptions(envelope="moving_average")


def case(epochs=EPOCHS, band=(13, 30), scale=1e-13):
    rng = np.random.default_rng(0)
    data = scale * rng.standard_normal((6, 3800)) * np.geomspace(1, 0.01, 6)[:, None]
    seeds, targets = 1e5 * rng.standard_normal((3, 6)), 1e5 * rng.standard_normal((270, 6))
    seeds[2], targets[0], targets[1], targets[2] = np.nan, -2 * seeds[0], 0, np.nan
    return CleanSignals(data, 100, SPANS, epochs).band(*band), (seeds, targets)


@pytest.mark.parametrize("epochs", [EPOCHS, WHOLE_SPANS])
@pytest.mark.parametrize(("band", "scale"), [((2, 4), 1e-25), ((13, 30), 1e-13), ((8, 13), 1e20)])
def test_single_precision_gives_the_plain_values(epochs, band, scale):
    signals, weights = case(epochs, band, scale)
    for metric, values in seed_couplings(signals, weights, METRICS, MOVING, Notes()).items():
        plain = seed_coupling(signals, *weights, metric, MOVING, Notes())
        # One sample with no lag to speak of may change its sign.
        tolerance = 2.1 / signals.n_samples if metric == "pli" else 2e-5
        assert_allclose(values, plain, atol=tolerance, err_msg=metric)
        assert np.isnan(values[2]).all()
        assert np.isnan(values[:, 1:3]).all()
        assert values[0, 0] == (metric in ("plv", "aec"))


def test_other_metrics_and_envelopes_take_the_plain_way():
    signals, weights = case()
    options = CouplingOptions(envelope="means")
    found = seed_couplings(signals, weights, ["dwpli", "aec", "oaec"], options, Notes())
    assert list(found) == ["dwpli", "aec", "oaec"]
    for metric, values in found.items():
        assert_allclose(values, seed_coupling(signals, *weights, metric, options, Notes()))


def test_a_link_is_the_mean_of_its_pairs_of_distinct_sources():
    matrix = np.array([[1, 0.1, 0.2], [0.3, 1, 0.6], [0.2, 0.6, 1]])
    nodes = [np.array([0, 1]), np.array([1, 2]), np.array([], int)]
    assert_allclose(link_means(matrix, nodes), [(0.2 + 0.2 + 0.6) / 3, np.nan, np.nan])
