"""The shape of each spectrum, by fooof."""

from pathlib import Path

import numpy as np
import pandas as pd
from fooof import FOOOFGroup
from fooof.analysis import get_band_peak_fg
from scipy.special import polygamma

from benchmarks.plain_script.tables import write_long

FIT_BAND = (2, 40)
# Those of 4 s and a bandwidth of 2 Hz.
_TAPERS = 7


def write_fits(path: Path, psd: pd.DataFrame, n_epochs: int) -> None:
    """`psd` is nodes by frequencies."""
    models = FOOOFGroup((2, 12), max_n_peaks=6, min_peak_height=0.1, verbose=False)
    models.fit(psd.columns.to_numpy(), psd.to_numpy(), list(FIT_BAND))
    offset, exponent = models.get_params("aperiodic_params").T
    peaks = get_band_peak_fg(models, (7, 14))
    chance = np.sqrt(polygamma(1, _TAPERS * n_epochs)) / np.log(10)
    peaks[peaks[:, 1] < 4 * chance] = np.nan
    values = {
        "aperiodic_exponent": exponent,
        "aperiodic_offset": offset,
        "peak_frequency": peaks[:, 0],
        "peak_power": peaks[:, 1],
    }
    write_long(path, pd.DataFrame(values, psd.index), ["measure"])
