"""The tables of the sections on the similarity of seed maps."""

from collections.abc import Sequence

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Table
from megrel_bids.reports.folder import Json

_REFERENCES = {
    "canonical": "mean of all",
    "canonical-loo": "mean of the others",
    "own": "own mean",
    "own-loo": "own other repeats",
}
_KEYS: dict[str, tuple[str, tables.Format]] = {
    "participant": ("Participant", tables.text),
    "network": ("Network", tables.text),
    "reference": ("Against", lambda name: tables.text(_REFERENCES.get(name, name))),
}


def consistency(rows: pd.DataFrame, settings: Json, files: Sequence[str]) -> Table | None:
    columns = _KEYS | {
        "placement": ("Seeds", tables.text),
        "whole_mean": ("Whole brain", tables.estimate),
        "scrambled_whole_mean": ("Whole, scrambled", tables.estimate),
        "contralateral_mean": ("Contralateral", tables.estimate),
        "scrambled_contralateral_mean": ("Contralateral, scrambled", tables.estimate),
        "share_similar": (f"Both above {settings['similar']:g}", tables.percent),
        "least_size": ("Maps to average", tables.count),
        "scrambled_least_size": ("Maps, scrambled", tables.count),
        "n": ("Maps", tables.count),
    }
    caption = (
        "Maps to average: the fewest for which both similarities, as mean less SD, pass "
        f"{settings['consistent']:g}; a dash, or no such column, if no number did."
    )
    return tables.frame_table(rows, columns, caption, files)


def sigmoids(rows: pd.DataFrame, files: Sequence[str]) -> Table | None:
    columns = {"network": _KEYS["network"]} | {name: (name, tables.estimate) for name in "abc"}
    columns["residual_sd"] = "SD of the residuals", tables.estimate
    columns["saturation"] = "Within 1% of a from", tables.estimate
    return tables.frame_table(rows, columns, "", files)


def tests(rows: pd.DataFrame, files: Sequence[str]) -> Table | None:
    columns = _KEYS | {
        "outcome": ("Of", tables.text),
        "term": ("With", lambda term: tables.text(term.replace("_", " "))),
        "test": ("Test", tables.text),
        "statistic": ("Statistic", tables.estimate),
        "p": ("p", tables.p_value),
        "p_bonferroni": ("Corrected p", tables.p_value),
        "n": ("n", tables.count),
    }
    rows = rows.assign(network=rows["network"].where(rows["seed"] != "", "all"))
    caption = (
        "Least p first. Bonferroni's correction is within one question about one network, such as "
        "all its powers. The statistic is H, t, ρ or the number of turning points."
    )
    ordered = rows.sort_values(["p_bonferroni", "p"], kind="stable")
    return tables.frame_table(ordered, columns, caption, files, "What similarity depends on")
