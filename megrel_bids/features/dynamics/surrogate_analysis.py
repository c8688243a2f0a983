"""How many links passed the surrogate test, beside how many pass on uncoupled data."""

from collections import defaultdict

import pandas as pd

from megrel_bids.reliability.study import Study, attachments
from megrel_bids.text.delimited import read_table, to_numbers

_NUMBERS = ["graphs", "kept", "kept_uncoupled", "kept_in_trees", "empty"]


def run(study: Study) -> None:
    by_place = defaultdict(list)
    for kind, files in attachments(study, "surrogates"):
        parts = []
        for path in files.values():
            table = read_table(path, study.notes, required=["metric", "band", *_NUMBERS])
            parts.append(table.assign(**{n: to_numbers(list(table[n]), path) for n in _NUMBERS}))
        groups = pd.concat(parts).groupby(["metric", "band"], sort=False)
        means = groups[_NUMBERS].mean().assign(recordings=groups.size()).reset_index()
        means.insert(2, "kind", kind.desc)
        by_place[kind.where].append(means)
        if by_chance := (2 * means["kept_uncoupled"] > means["kept"]).sum():
            study.notes.warn(
                f"In {by_chance} of {len(means)} metrics and bands, uncoupled data keep over half "
                f"as many links as the {kind.desc} graphs in {kind.where} do: what is taken from "
                "those graphs is largely chance."
            )
    for where, found in by_place.items():
        description = "The shares of links that passed the surrogate test: means over recordings."
        study.write("surrogates", found, description, where)
