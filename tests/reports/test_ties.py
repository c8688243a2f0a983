"""Which measures are told from the one that came first."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.reports.group.ties import tied_with_best


# With 16 people seen twice, F is 2.6 for an ICC of 0.45 (p = 0.035), and 9 for 0.8.
@pytest.mark.parametrize(("icc", "tied"), [(0.45, ["theta", "beta"]), (0.8, [])])
def test_power_that_may_be_chance_beats_nothing_however_steady_its_jackknife(icc, tied):
    rows = pd.DataFrame(dict.fromkeys(SET_KEYS, ""), index=range(3)).assign(
        feature="power", band=["alpha", "theta", "beta"], icc=[icc, 0, -0.1], n=16, k=2
    )
    rows = rows.assign(place="space-sensor", verdict="undecided")
    without = rows.merge(pd.DataFrame({"participant": range(16)}), how="cross")
    without["icc"] += np.random.default_rng(0).normal(0, 0.005, len(without))
    condition = SimpleNamespace(one=lambda _: SimpleNamespace(table=without), level=0.05)
    assert list(tied_with_best(condition, rows)["band"]) == tied
