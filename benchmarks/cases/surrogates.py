"""iPLV of 90 nodes against 1,000 surrogates, in 200 windows of the 20–30 Hz band."""

import numpy as np
from scipy.signal import butter, hilbert, sosfiltfilt
from scipy.stats import false_discovery_control

from benchmarks.comparison import Comparison
from benchmarks.inputs import mixed_noise
from megrel_bids.features.dynamics.maths.surrogates import SurrogateTest, live_pairs
from megrel_bids.features.dynamics.maths.windows import WindowCoupling, WindowTest

_PEER_WINDOWS, _SFREQ = 10, 50


def prepare() -> Comparison:
    band_pass = butter(4, (20, 30), "band", fs=250, output="sos")
    analytic = hilbert(sosfiltfilt(band_pass, mixed_noise(75_000)[:90]))[:, :: 250 // _SFREQ].copy()
    n_samples, length = analytic.shape[1], round(0.4 * _SFREQ)
    near_middle = n_samples // 2 + np.arange(-10 * _SFREQ, 10 * _SFREQ + 1)
    test = SurrogateTest(np.sort(np.random.default_rng(0).choice(near_middle, 1000, replace=False)))
    starts, pairs = 70 * np.arange(200), ~np.tri(90, dtype=bool)

    def ours(count: int = len(starts)) -> list[int]:
        coupling = WindowCoupling(analytic, "iplv", length)
        tester = WindowTest(coupling, test, live_pairs(analytic))
        kept = [len(tester.passed(start, *coupling.at(start))) for start in starts[:count]]
        return kept[:_PEER_WINDOWS]

    def peer() -> list[int]:
        phasors, kept = analytic / np.abs(analytic), []
        for start in starts[:_PEER_WINDOWS]:
            window = start + np.arange(length)
            x, reached = phasors[:, window], np.zeros(pairs.shape)
            observed = np.abs((x @ x.conj().T).imag)
            for cut in test.cuts:
                y = phasors[:, (window + cut) % n_samples]
                reached += np.abs((x @ y.conj().T).imag) >= observed
            kept.append(int(np.sum(false_discovery_control(reached[pairs] / 1000) <= test.fdr)))
        return kept

    return Comparison(
        ours=ours,
        peer=peer,
        peer_name="NumPy, every shift",
        target=20,
        warm_up=lambda: ours(1),
        peer_scale=len(starts) / _PEER_WINDOWS,
        private="WindowTest",
    )
