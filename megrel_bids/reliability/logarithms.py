"""The logarithms of power, which is too skewed for an ICC of its own values to be trusted."""

import numpy as np
import pandas as pd

from megrel_bids.derivatives.feature_reader import Features
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.features.registry import LOGARITHMS
from megrel_bids.notes import Notes

# Added to a row's id, so that its logarithm too has one id in every kind of its place.
_ID_OFFSET = 1 << 40


def with_logarithms(kind: Kind, features: Features, notes: Notes) -> Features:
    """A table of power, followed by the natural logarithms that it does not hold itself."""
    measures = features.keys["measure"]
    derived = np.zeros(len(measures), dtype=bool)
    for measure, name in LOGARITHMS.items():
        if (measures == name).any():
            continue
        rows = (measures == measure).to_numpy()
        values = features.values[:, rows]
        if negative := np.count_nonzero(values < 0):
            notes.warn(
                f"{negative} of {np.count_nonzero(~np.isnan(values))} values of {measure} in "
                f"sub-*_{kind} are negative, so it was taken to be in logarithms already, and has "
                f"no {name}. If it is plain power, correct those values or make them n/a."
            )
            continue
        if zeros := np.count_nonzero(values == 0):
            notes.warn(
                f"{zeros} values of {measure} in sub-*_{kind} are zero. They count as missing in "
                f"{name} and in geometric means."
            )
        derived |= rows
    if not derived.any():
        return features
    power = features.values[:, derived]
    keys = features.keys[derived].replace({"measure": LOGARITHMS})
    notes.method("Power was also analysed as its natural logarithm, taken in each recording.")
    return Features(
        np.concatenate([features.ids, features.ids[derived] + _ID_OFFSET]),
        pd.concat([features.keys, keys], ignore_index=True),
        np.hstack([features.values, np.log(np.where(power > 0, power, np.nan))]),
    )
