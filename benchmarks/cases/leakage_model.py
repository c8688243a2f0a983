"""The leakage model of one band: 2,278 links and five metrics."""

import numpy as np
from statsmodels.regression.mixed_linear_model import MixedLM

from benchmarks.comparison import Comparison
from megrel_bids.features.connectivity.maths.leakage_model import leakage_model

_LINKS, _SLOPES = 2278, (0.0, 0.1, 0.2, 0.5, 0.8)


def prepare() -> Comparison:
    rng = np.random.default_rng(0)
    weights = rng.uniform(size=_LINKS)
    noise = rng.standard_normal(_LINKS) + rng.standard_normal((len(_SLOPES), _LINKS))
    iccs = 0.1 + np.outer(_SLOPES, weights) + 0.1 * noise
    metric, link = np.indices(iccs.shape).reshape(2, -1)
    is_metric = np.eye(len(_SLOPES))[metric]
    design = np.hstack([is_metric, is_metric * weights[link, None]])

    def ours() -> np.ndarray:
        model = leakage_model(dict(zip(map(str, _SLOPES), iccs, strict=True)), weights, 0.99)
        return model[["a", "b", "a_se", "b_se"]].to_numpy().T.ravel()

    def peer() -> np.ndarray:
        fit = MixedLM(iccs.ravel(), design, link).fit()
        return np.r_[fit.fe_params, fit.bse_fe]

    return Comparison(ours, peer, "statsmodels", target=100, private="leakage_model")
