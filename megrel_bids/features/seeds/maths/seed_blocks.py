"""Any metric of the registry from a few seeds to many targets."""

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.features.connectivity.maths.coupling import normalised, prepare
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.features.connectivity.metrics import OAEC
from megrel_bids.features.registry import COUPLINGS
from megrel_bids.features.seeds.maths.seed_envelopes import orthogonal_window_correlation
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import BandSignals

_TARGET_VALUES_AT_ONCE = 2**21


def seed_coupling(
    signals: BandSignals,
    seed_weights: FloatArray,
    target_weights: FloatArray,
    metric: str,
    options: CouplingOptions,
    notes: Notes,
) -> FloatArray:
    """The coupling of a few seeds with many targets, a block at a time.

    ``oaec`` removes the seed from the target only. The other metrics are those of `coupling`.
    A target that is the seed itself has 1 in ``plv`` and ``aec``, and 0 in the others.

    Parameters
    ----------
    signals : BandSignals
    seed_weights, target_weights : array, shape (n_seeds or n_targets, n_nodes)
        Spatial filters on the nodes of `signals`.
    metric, options, notes
        As in `coupling`.

    Returns
    -------
    array, shape (n_seeds, n_targets)
    """
    read, arguments = prepare(signals, metric, options, notes)
    result = np.full((len(seed_weights), len(target_weights)), np.nan)
    seeds, live_seeds = normalised(read(signals.project(seed_weights)))
    if not live_seeds.any():
        return result
    if metric == OAEC.name and options.envelope == "means" and not arguments[0].plain:
        values = orthogonal_window_correlation(signals.analytic, seeds, target_weights, *arguments)
        return np.clip(np.where(live_seeds[:, np.newaxis], values, np.nan), -1, 1)
    at_once = max(16, _TARGET_VALUES_AT_ONCE // signals.n_samples)
    for first in range(0, len(target_weights), at_once):
        block = slice(first, first + at_once)
        targets, live = normalised(read(signals.project(target_weights[block])))
        values = COUPLINGS[metric].compute(seeds, targets, *arguments)
        result[:, block] = np.where(np.outer(live_seeds, live), values, np.nan)
    return np.clip(result, *COUPLINGS[metric].bounds)
