"""Whether people's seed maps are more alike than their scrambled recordings' maps."""

import numpy as np
import pandas as pd

from megrel_bids.features.seeds.maths.map_similarity import agreement_in_all
from megrel_bids.features.seeds.similarity.network_figures import Network
from megrel_bids.features.seeds.similarity.whole_brain_maps import SCOPES, WholeMaps
from megrel_bids.reliability.maths.icc_columns import bonferroni
from megrel_bids.reliability.study import Study


def against_scrambled(network: Network, scrambled: Study) -> dict[str, object] | None:
    """A row of the table, from each participant's first map of the template seed.

    Both scopes must agree. Around the seed, a lone source that bursts makes maps alike too.
    """
    maps, study = network.maps, network.study
    if not all(kind in scrambled.cohort for kind in maps.grids):
        return None
    floor = WholeMaps.read(scrambled, list(maps.grids))
    _, own, other = np.intersect1d(maps.points, floor.points, return_indices=True)
    twins = floor.values[network.firsts][:, other]
    known = ~np.isnan(twins).any(axis=0)
    scopes = [scope[own] & known for scope in network.scopes]
    if not all(scope.any() for scope in scopes):
        return None
    options = study.options.permutations, study.settings.random_seed
    real, null, p = agreement_in_all(network.references[:, own], twins, scopes, *options)
    return (
        {"seed": maps.kind.seed, "metric": maps.kind.meas, "band": maps.kind.desc}
        | dict(zip(SCOPES, real, strict=True))
        | {f"{scope}_scrambled": r for scope, r in zip(SCOPES, null, strict=True)}
        | {"p": p, "n": len(twins)}
    )


def chance_table(rows: list[dict[str, object]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    table.insert(len(table.columns) - 1, "p_bonferroni", bonferroni(table["p"]))
    return table
