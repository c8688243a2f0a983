from functools import partial

import numpy as np
import pytest

from megrel_bids.measuring.shared_spectra import SharedSpectra
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.signals.halving import halves
from megrel_bids.signals.multitaper import cross_spectra


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("n_epochs", [1, 2, 5, 6])
def test_shared_spectra_are_those_of_each_part_alone(n_epochs, continuous):
    data = np.random.default_rng(0).normal(size=(3, 2000)) * np.linspace(1, 5, 2000)
    starts = np.array([10, 210, 700, 900, 1100, 1300])[:n_epochs]
    epochs = np.column_stack([starts, starts + 200])
    signals = CleanSignals(data, 100, [[0, 500], [650, 2000]], epochs, continuous)
    estimate, shared = partial(cross_spectra, top=40, notes=Notes()), SharedSpectra()

    pairs = [(shared.of(signals, estimate, will_be_halved=True), estimate(signals))]
    if n_epochs > 1:
        for own, plain in zip(shared.halves(signals), halves(signals), strict=True):
            pairs.append((shared.of(own, estimate, will_be_halved=False), estimate(plain)))
    for ours, alone in pairs:
        np.testing.assert_allclose(ours.matrices, alone.matrices, atol=1e-12)
        assert ours.averages == alone.averages
