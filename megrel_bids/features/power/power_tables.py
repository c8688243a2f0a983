"""The layout of the power and spectrum tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.features.registry import MEASURES

# Each node's value, by (band, measure).
PowerValues = dict[tuple[str, str], FloatArray]
ALPHA_FREQUENCY = ("alpha", "alpha_frequency")


def units(values: PowerValues, in_sources: bool = False) -> dict[str, str]:
    measures = (MEASURES[name] for _, name in values)
    return {each.name: (in_sources and each.source_units) or each.units for each in measures}


def power_table(nodes: Sequence[str], values: Mapping[tuple[str, str], FloatArray]) -> pd.DataFrame:
    bands, measures = zip(*values, strict=True)
    return pd.DataFrame(
        {
            "node": np.repeat(nodes, len(values)),
            "band": np.tile(bands, len(nodes)),
            "measure": np.tile(measures, len(nodes)),
            "value": np.column_stack(list(values.values())).ravel(),
        }
    )


def psd_table(nodes: Sequence[str], frequencies: FloatArray, psd: FloatArray) -> pd.DataFrame:
    above_zero = frequencies > 0
    return pd.DataFrame(
        {
            "node": np.repeat(nodes, above_zero.sum()),
            "frequency": np.tile(frequencies[above_zero], len(nodes)),
            "value": psd[:, above_zero].ravel(),
        }
    )
