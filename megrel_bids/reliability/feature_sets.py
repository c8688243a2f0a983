"""The sets of features that make one row of a summary, such as all links of plv in alpha."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.derivatives.tsv import MISSING
from megrel_bids.features.registry import LOGARITHMS, NEEDS
from megrel_bids.reliability.stacks import Stack, mean

GEOMETRIC = "The mean of absolute or dipole power is geometric."


@dataclass(frozen=True)
class FeatureSets:
    """A stack's features, grouped.

    Attributes
    ----------
    keys : DataFrame
        A row per set, with the columns `SET_KEYS`.
    index : array, shape (features,)
        The set of each feature.
    """

    keys: pd.DataFrame
    index: IntArray

    @classmethod
    def of(cls, stack: Stack) -> "FeatureSets":
        kind = stack.kind
        fixed = dict.fromkeys(SET_KEYS, MISSING) | {
            "feature": "connectivity" if kind.suffix == "relmat" else kind.suffix,
            "place": kind.where,
            "metric": kind.meas or MISSING,
            "band": kind.desc or MISSING,
        }
        varying = [name for name in SET_KEYS[2:] if name in stack.keys]
        if not varying:
            return cls(pd.DataFrame([fixed]), np.zeros(len(stack.keys), dtype=np.int64))
        index = stack.keys.groupby(varying, sort=False).ngroup().to_numpy()
        distinct = stack.keys[varying].drop_duplicates().to_dict("list")
        return cls(pd.DataFrame(fixed | distinct), index)

    def means(self, values: FloatArray) -> FloatArray:
        """From (..., features) to (..., sets), passing over NaN."""
        if len(self.keys) == 1:
            return mean(values, -1)[..., np.newaxis]
        sets = range(len(self.keys))
        return np.stack([mean(values[..., self.index == each], -1) for each in sets], axis=-1)

    def counts(self, flags: FloatArray) -> IntArray:
        """How many of each set's features are flagged."""
        return np.bincount(self.index, flags, len(self.keys)).astype(np.int64)

    def missing_shares(self, stack: Stack) -> FloatArray:
        """For sets that need something, such as a peak: the share of measured nodes with none."""
        if "node" not in stack.keys or not self.keys["measure"].isin(NEEDS).any():
            return np.full(len(self.keys), np.nan)
        absent = np.isnan(stack.values)
        nodes = pd.factorize(stack.keys["node"])[0]
        present = pd.DataFrame(~absent.reshape(-1, len(nodes)).T)
        measured = present.groupby(nodes).transform("any").to_numpy()
        with np.errstate(invalid="ignore"):
            shares = 1 - self.counts(present.sum(axis=1)) / self.counts(measured.sum(axis=1))
        return np.where(self.keys["measure"].isin(NEEDS), shares, np.nan)

    def levels(self, values: FloatArray) -> FloatArray:
        """From a stack's values to (participants, repeats, sets): the mean of each set.

        A feature that some recordings lack counts by its distance from its own mean, or the lack
        of a strong node would pass for a change in the participant.

        The mean of absolute or dipole power is geometric. Sensors differ in their units and regions
        in their depth, so a plain mean would be that of a few. Power with negative values is in
        logarithms already.
        """
        is_power = (self.keys["feature"] == "power") & self.keys["measure"].isin(LOGARITHMS)
        geometric = is_power.to_numpy()
        if geometric.any():
            geometric = geometric & (self.counts(np.sum(values < 0, axis=(0, 1))) == 0)
        if geometric.any():
            logarithms = np.log(np.where(values > 0, values, np.nan))
            values = np.where(geometric[self.index], logarithms, values)
        typical = mean(values, (0, 1))
        levels = self.means(values - typical) + self.means(typical)
        return np.exp(levels, out=levels, where=geometric)
