"""The covariate model's two fits for each of 400 sets: 89 participants, 3 repeats, 3 terms."""

import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM

from benchmarks.comparison import Comparison
from megrel_bids.reliability.maths.covariate_model import covariate_model

_SETS, _PEER_SETS = 400, 20


def prepare() -> Comparison:
    rng, who = np.random.default_rng(0), np.repeat(np.arange(89), 3)
    terms = pd.DataFrame(rng.standard_normal((len(who), 3)))
    sets = rng.standard_normal((_SETS, 89))[:, who] + rng.standard_normal((_SETS, len(who)))
    design = np.column_stack([np.ones(len(who)), terms])

    def ours() -> list[list[float]]:
        models = [covariate_model(values, terms, who, 0.95) for values in sets][:_PEER_SETS]
        return [[*m["estimate"], m["icc_unadjusted"][0], m["icc_adjusted"][0]] for m in models]

    def peer() -> list[list[float]]:
        rows = []
        for values in sets[:_PEER_SETS]:
            fits = [MixedLM(values, x, who).fit(gtol=1e-7) for x in (design[:, :1], design)]
            iccs = [fit.cov_re[0, 0] / (fit.cov_re[0, 0] + fit.scale) for fit in fits]
            rows.append([*fits[1].fe_params[1:], *iccs])
        return rows

    return Comparison(
        ours,
        peer,
        "statsmodels",
        target=20,
        peer_scale=_SETS / _PEER_SETS,
        private="covariate_model",
    )
