"""The pass rule, and the tables of rates."""

import pandas as pd
from scipy.stats import binom

from validation.outcome import span
from validation.verdicts.sentences import LEVEL

# Tests at a level of 5% exceed it by chance, so they may reach this quantile of the count.
_QUANTILE = 0.99
_TESTS = (
    *("Kendall's W, permutation", "Kendall's W, rank sum", "identified above chance"),
    *("sensors and sources agree", "leakage slope", "a covariate moves a measure"),
    "the rooms are reliable",
)
# One chance in each cohort and place, so too few to judge a scenario by.
_ONCE = ("link on the first screen", "title: the best that beats its floor")
_LEAST_WHEN_TRUE = {
    "phase link in a table": 0.8,
    "envelope link in a table": 0.8,
    "power: above the floor": 0.8,
    "power: no floor": 1.0,
    "repeats share a room": 1.0,
    "PLV's leakage is 90–110%": 0.95,
}


def _is_claim(sentence: str) -> bool:
    """“Undecided” claims nothing, and the other margins are not on any page."""
    return not (sentence.endswith("undecided") or sentence.startswith("margin"))


def failures(cells: pd.DataFrame) -> list[str]:
    """When false, a sentence is printed in at most 5%, in each scenario and place."""
    missed = []
    false = cells[~cells["true"] & cells["sentence"].map(_is_claim)]
    pooled = false["sentence"].isin(_TESTS + _ONCE)
    false = false.assign(scenario=false["scenario"].mask(pooled, "all scenarios"))
    for (sentence, scenario, place), rows in false.groupby(["sentence", "scenario", "place"]):
        count, n = rows["printed"].sum(), len(rows)
        if count > (binom.ppf(_QUANTILE, n, LEVEL) if sentence in _TESTS else LEVEL * n):
            missed.append(
                f"“{sentence}” is printed falsely in {count} of {n}: {scenario}, {place}."
            )
    for (sentence, place), rows in cells[cells["true"]].groupby(["sentence", "place"]):
        if rows["printed"].mean() < _LEAST_WHEN_TRUE.get(sentence, 0):
            missed.append(f"“{sentence}” is printed in only {_rate(rows)} when true: {place}.")
    return missed


def _rate(rows: pd.DataFrame) -> str:
    if rows.empty:
        return "–"
    return f"{rows['printed'].mean():.1%} ({rows['printed'].sum()} of {len(rows)})"


def _by_truth(cells: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (sentence, _rate(own[~own["true"]]), _rate(own[own["true"]]))
        for sentence, own in cells.groupby("sentence")
    ]
    return pd.DataFrame(rows, columns=["Sentence", "Printed when false", "Printed when true"])


def _without_coupling(cells: pd.DataFrame) -> pd.DataFrame:
    rows = []
    uncoupled = cells[~cells["scenario"].isin(["coupled", "silent"])]
    for (scenario, place), own in uncoupled.groupby(["scenario", "place"], sort=False):
        sentence, false = own["sentence"], ~own["true"]
        above = sentence.str.contains("(?:connectivity|graph): above")
        shares = own.loc[sentence.str.startswith("PLV"), "value"]
        rows.append(
            {
                "Scenario": scenario,
                "Place": place,
                "Measures above the floor": _rate(own[above & false]),
                "Tables with a link": _rate(own[sentence.str.endswith("in a table") & false]),
                "PLV's leakage share": span(shares, ".2f") if len(shares) else "–",
            }
        )
    return pd.DataFrame(rows)


def summarise(cells: pd.DataFrame) -> dict[str, pd.DataFrame]:
    margins = cells["sentence"].str.startswith("margin")
    tables = {
        "Every sentence": _by_truth(cells[~margins]),
        "With no coupling": _without_coupling(cells),
        "“Above the floor” under other margins": _by_truth(cells[margins]),
    }
    return {title: table for title, table in tables.items() if len(table)}
