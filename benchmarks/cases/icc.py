"""ICC(1,1) with intervals of 89 participants, 3 repeats and 30,135 features."""

import pandas as pd
import pingouin

from benchmarks.comparison import Comparison
from benchmarks.inputs import repeated_features
from megrel_bids import icc

_PEER_FEATURES = 100


def prepare() -> Comparison:
    values = repeated_features(30_135)
    tables = [
        pd.DataFrame(values[..., index]).stack().rename_axis(["who", "visit"]).reset_index(name="x")
        for index in range(_PEER_FEATURES)
    ]

    def peer() -> list[float]:
        return [pingouin.intraclass_corr(table, "who", "visit", "x")["ICC"][0] for table in tables]

    return Comparison(
        ours=lambda: icc(values).icc[:_PEER_FEATURES],
        peer=peer,
        peer_name="pingouin",
        target=2000,
        peer_scale=values.shape[2] / _PEER_FEATURES,
    )
