"""The similarity of single maps, and of averages of so many, in one sample of maps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.features.seeds.maths.map_similarity import (
    MapProducts,
    spread_exponent,
    spread_slope,
    subsets,
)
from megrel_bids.features.seeds.similarity.whole_brain_maps import SCOPES
from megrel_bids.settings.similarity_settings import SimilaritySection

LEFT_OUT = "-loo"


@dataclass(frozen=True)
class Sample:
    """Maps, and the maps whose mean they are compared with.

    Attributes
    ----------
    products : list of MapProducts
        For each of `SCOPES`.
    holds : array, shape (n_maps, n_references)
        1 for the reference that shares its data, or its participant, with a map.
    """

    products: list[MapProducts]
    holds: FloatArray

    @classmethod
    def of(
        cls, maps: FloatArray, references: FloatArray, scopes: list[BoolArray], holds: FloatArray
    ) -> "Sample":
        return cls([MapProducts.of(maps[:, each], references[:, each]) for each in scopes], holds)

    def similarities(self, weights: FloatArray, leave_out: bool) -> FloatArray:
        """Shape (scopes, sets), of the average of each set of maps that `weights` flags."""
        references = np.ones((len(weights), self.holds.shape[1]))
        if leave_out:
            references[weights @ self.holds > 0] = 0
        return np.array([each.correlation(weights, references) for each in self.products])

    def singles(self, reference: str) -> pd.DataFrame:
        """A row for each map, against the mean; then one against the mean of the others."""
        each = np.eye(len(self.holds))
        parts = [
            pd.DataFrame(self.similarities(each, bool(ending)).T, columns=list(SCOPES)).assign(
                reference=reference + ending
            )
            for ending in ("", LEFT_OUT)
        ]
        return pd.concat(parts)[["reference", *SCOPES]]

    def averages(self, reference: str, max_size: int, draws: int, seed: int) -> pd.DataFrame:
        """A row for each size of set. The set of all maps is the mean itself, and is left out."""
        n, rows = len(self.holds), []
        for size in range(1, min(max_size, n - 1) + 1):
            sets = subsets(n, size, draws, seed)
            for ending in ("", LEFT_OUT):
                moments = _moments(self.similarities(sets, bool(ending)))
                rows.append(
                    {"reference": reference + ending, "size": size, "sets": len(sets)} | moments
                )
        return pd.DataFrame(rows).sort_values("reference", kind="stable")


def _moments(similarities: FloatArray) -> dict[str, float]:
    return {
        f"{scope}_{name}": value
        for scope, values in zip(SCOPES, similarities, strict=True)
        for name, value in (("mean", values.mean()), ("sd", values.std(ddof=1)))
    }


def summary(
    singles: pd.DataFrame, averages: pd.DataFrame, options: SimilaritySection
) -> pd.DataFrame:
    """A row for each reference, from the tables of `Sample.singles` and `Sample.averages`."""
    rows = []
    for reference, part in singles.groupby("reference", sort=False):
        values = part[list(SCOPES)].to_numpy().T
        lowest = values.min(axis=0)
        similar = np.nan if np.isnan(lowest).any() else np.mean(lowest > options.similar)
        curve = averages[averages["reference"] == reference]
        consistent = np.all(
            [
                curve[f"{scope}_mean"] - curve[f"{scope}_sd"] > options.consistent
                for scope in SCOPES
            ],
            axis=0,
        )
        sizes, means, sds = curve[["size", "whole_mean", "whole_sd"]].to_numpy(float).T
        large = sizes >= options.power_law_from
        follows_law = not str(reference).endswith(LEFT_OUT)
        rows.append(
            {"reference": reference, "n": len(part)}
            | _moments(values)
            | {
                "share_similar": similar,
                "least_size": curve["size"][consistent].min(),
                "sd_slope": spread_slope(means, sds) if follows_law else np.nan,
                "sd_exponent": spread_exponent(sizes[large], sds[large]) if follows_law else np.nan,
            }
        )
    return pd.DataFrame(rows).astype({"least_size": float})
