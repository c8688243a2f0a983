"""What the similarity of seed maps depends on: the network, the person, power, quality and time."""

from collections.abc import Iterator
from itertools import permutations, product
from typing import Any

import numpy as np
import pandas as pd

from megrel_bids.features.seeds.maths.map_similarity import fit_sigmoid
from megrel_bids.features.seeds.similarity.network_figures import NETWORK, POWER
from megrel_bids.features.seeds.similarity.whole_brain_maps import SCOPES
from megrel_bids.reliability.maths.icc_columns import bonferroni
from megrel_bids.reliability.maths.rank_tests import (
    Outcome,
    kruskal_wallis,
    paired_permutation,
    spearman,
    turning_points,
)
from megrel_bids.reliability.study import Study

QUALITY = {"variance_ratio": "VarianceRatio", "head_movement_mm": "HeadMovementMm"}
GROUP = "group"
_FAMILY = [*NETWORK, "participant", "reference", "question"]
# Two more than the sigmoid has parameters.
_FEWEST_TO_FIT = 5

Row = dict[str, Any]


def similarity_tests(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """A row for each test that the similarities allow. Bonferroni's p is within a question."""
    rows = list(_in_sample(study, _first_repeats(table), "participant"))
    repeats = table.groupby([*NETWORK, "reference", "participant"])["repeat"].transform("size")
    often = table[repeats >= study.settings.similarity.min_repeats]
    for label, own in often.groupby("participant", sort=False):
        found = [*_in_sample(study, own, "repeat"), *_over_time(own)]
        rows += [row | {"participant": label} for row in found]
    for keys, part in _parts(often, [*NETWORK, "reference"]):
        rows += [_between(part, "participant", scope, ["participant"]) | keys for scope in SCOPES]
    if often.empty:
        fewest = study.settings.similarity.min_repeats
        study.leave_out("Every test of seed maps within participants", f"none has {fewest} repeats")
    columns = [*_FAMILY, "test", "outcome", "term", "statistic", "p", "n"]
    tests = pd.DataFrame(rows, columns=columns).dropna(subset="p")
    families = tests.groupby(_FAMILY, dropna=False)["p"]
    tests.insert(len(columns) - 1, "p_bonferroni", families.transform(bonferroni))
    return tests


def sigmoids(table: pd.DataFrame) -> pd.DataFrame:
    """The fits of similarity on connectivity, over participants."""
    rows = []
    for keys, part in _parts(_first_repeats(table), [*NETWORK, "reference"]):
        for scope in SCOPES:
            x, y = part[["connectivity", scope]].dropna().to_numpy().T
            if len(x) >= _FEWEST_TO_FIT and np.ptp(x):
                rows.append(keys | {"outcome": scope} | fit_sigmoid(x, y) | {"n": len(x)})
    return pd.DataFrame(rows)


def _first_repeats(table: pd.DataFrame) -> pd.DataFrame:
    canonical = table[table["reference"].str.startswith("canonical")]
    return canonical.drop_duplicates([*NETWORK, "reference", "participant"])


def _parts(table: pd.DataFrame, keys: list[str]) -> Iterator[tuple[Row, pd.DataFrame]]:
    for values, part in table.groupby(keys, sort=False):
        yield dict(zip(keys, values, strict=True)), part


def _row(question: str, test: str, outcome: str, term: str, result: Outcome) -> Row:
    return {"question": question, "test": test, "outcome": outcome, "term": term} | result._asdict()


def _in_sample(study: Study, sample: pd.DataFrame, unit: str) -> Iterator[Row]:
    """The tests over participants, or over one participant's repeats: `unit` says which."""
    for keys, part in _parts(sample, ["metric", "placement", "reference"]):
        yield from (row | keys for row in _networks(study, part, unit))
    powers = [name for name in sample if name.startswith(POWER)]
    questions = {
        "connectivity": product(SCOPES, ["connectivity"]),
        "power": product(SCOPES, powers),
        "connectivity-power": product(["connectivity"], powers),
        "quality": product(SCOPES, QUALITY),
    }
    asked = [(question, *pair) for question, pairs in questions.items() for pair in pairs]
    for keys, part in _parts(sample, [*NETWORK, "reference"]):
        for question, outcome, term in asked:
            result = spearman(part[outcome].to_numpy(), part[term].to_numpy())
            yield _row(question, "spearman", outcome, term, result) | keys
        if GROUP in part and unit == "participant":
            for outcome in (*SCOPES, "connectivity"):
                yield _between(part, GROUP, outcome, [GROUP]) | keys


def _between(part: pd.DataFrame, question: str, outcome: str, factor: list[str]) -> Row:
    result = kruskal_wallis(values.to_numpy() for _, values in part.groupby(factor)[outcome])
    return _row(question, "kruskal-wallis", outcome, question, result)


def _networks(study: Study, part: pd.DataFrame, unit: str) -> Iterator[Row]:
    """Whether the networks differ, and then whether each is more consistent than each other."""
    for scope in SCOPES:
        yield _between(part, "network", scope, ["seed", "band"])
        wide = part.pivot(index=unit, columns=["seed", "band"], values=scope)
        for first, second in permutations(wide.columns, 2):
            differences = (wide[first] - wide[second]).to_numpy()
            seed = study.settings.random_seed
            result = paired_permutation(differences, study.options.permutations, seed)
            term = f"{' '.join(first)} > {' '.join(second)}"
            yield _row("network-pair", "permutation", scope, term, result)


def _over_time(own: pd.DataFrame) -> Iterator[Row]:
    for keys, part in _parts(own[own["reference"].str.startswith("own")], [*NETWORK, "reference"]):
        for scope in SCOPES:
            result = turning_points(part[scope].to_numpy())
            yield _row("time", "turning-points", scope, "repeat", result) | keys
