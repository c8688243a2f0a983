"""Whole maps, as the statistics that compare them need them."""

from dataclasses import dataclass

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Maps:
    """The maps that exist, over the features that all of them have.

    Attributes
    ----------
    values : array, shape (maps, features)
    participant, repeat : array, shape (maps,)
    """

    values: FloatArray
    participant: IntArray
    repeat: IntArray

    @classmethod
    def complete(cls, values: FloatArray) -> "Maps":
        """Gather the maps. A flat one has no pattern to compare, and is left out.

        Parameters
        ----------
        values : array, shape (participants, repeats, features)
            NaN is missing.

        Returns
        -------
        Maps
        """
        varies = np.fmax.reduce(values, axis=2) > np.fmin.reduce(values, axis=2)
        maps = values.reshape(-1, values.shape[2]) if varies.all() else values[varies]
        shared = ~np.isnan(maps).any(axis=0)
        participant, repeat = np.nonzero(varies)
        return cls(maps if shared.all() else maps[:, shared], participant, repeat)

    @property
    def n_repeated(self) -> int:
        """The participants with two or more maps."""
        return int(np.count_nonzero(np.bincount(self.participant) > 1))
