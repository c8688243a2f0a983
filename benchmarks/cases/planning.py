"""The participants needed to detect an effect, at 19 ICCs for each of 400 sets."""

import numpy as np
from statsmodels.stats.power import TTestIndPower

from benchmarks.comparison import Comparison
from megrel_bids.reliability.maths.sample_sizes import participants_for_effect

_PEER_ICCS = 200


def prepare() -> Comparison:
    iccs = np.random.default_rng(0).uniform(0.05, 0.95, 19 * 400)

    def peer() -> np.ndarray:
        effects = 0.5 * np.sqrt(iccs[:_PEER_ICCS])
        return np.ceil([TTestIndPower().solve_power(d, alpha=0.05, power=0.8) for d in effects])

    return Comparison(
        ours=lambda: participants_for_effect(iccs, 0.5, 0.8, 0.05)[:_PEER_ICCS],
        peer=peer,
        peer_name="solve_power",
        target=20,
        peer_scale=len(iccs) / _PEER_ICCS,
        private="participants_for_effect",
    )
