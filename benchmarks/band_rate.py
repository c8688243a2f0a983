"""How far the metrics at a band's own rate lie from those at the full rate.

Run as ``python -m benchmarks.band_rate``. It prints a Markdown table.
"""

import numpy as np

from megrel_bids.features.connectivity.maths.coupling import coupling
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.features.registry import COUPLINGS
from megrel_bids.notes import Notes
from megrel_bids.signals.bands import CleanSignals

SFREQ, N_SIGNALS, N_EPOCHS, LENGTH = 600.0, 16, 75, 2400
BANDS = ((2, 4), (4, 8), (8, 13), (13, 30), (30, 45))


def main() -> None:
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((N_SIGNALS, N_EPOCHS * LENGTH))
    instant, lagged = 0.25 * rng.standard_normal((2, N_SIGNALS, N_SIGNALS))
    data = sources + instant @ sources + lagged @ np.roll(sources, 8, axis=1)
    epochs = LENGTH * (np.arange(N_EPOCHS)[:, np.newaxis] + np.array([0, 1]))
    clean = CleanSignals(data, SFREQ, np.array([[0, data.shape[1]]]), epochs)
    links = np.triu_indices(N_SIGNALS, 1)
    differences: dict[str, list[np.ndarray]] = {metric: [] for metric in COUPLINGS}
    for low, high in BANDS:
        both = clean.band(low, high), clean.band(low, high, oversampling=np.inf)
        for metric, found in differences.items():
            own, full = (coupling(band, metric, CouplingOptions(), Notes()) for band in both)
            found.append((own - full)[links])
    print("| Metric | Mean | Root mean square | Largest |\n|---|---|---|---|")
    for metric, found in differences.items():
        values = np.concatenate(found)
        spread, largest = np.sqrt(np.mean(values**2)), np.abs(values).max()
        print(f"| `{metric}` | {values.mean():.4f} | {spread:.4f} | {largest:.4f} |")


if __name__ == "__main__":
    main()
