"""The pass rule, and the tables of rates."""

from collections.abc import Iterator

import pandas as pd
from scipy.stats import binom

from validation.outcome import span
from validation.verdicts.sentences import LEVEL

# Tests at a level of 5% exceed it by chance, so they may reach this quantile of the count.
_QUANTILE = 0.99
_TESTS = (
    *("Kendall's W, permutation", "Kendall's W, rank sum", "identified above chance"),
    *("sensors and sources agree", "leakage slope", "a covariate moves a measure"),
    *("the rooms are reliable", "identified by spectrum or power"),
)
# One chance in each cohort and place, so too few to judge a scenario by.
_ONCE = (
    "link on the first screen",
    "title: the best that beats its floor",
    "compare: the title names a folder",
)
_BY_MEASURE = {
    "Above the floor": "(?:connectivity|graph|spectrum): above",
    "A link is named": "link in a (?:metric's )?table",
}
_LEAST_WHEN_TRUE = {
    "phase link in a table": 0.8,
    "envelope link in a table": 0.8,
    "power: above the floor": 0.8,
    "spectrum: above the floor": 0.8,
    "power: no floor": 1.0,
    "repeats share a room": 1.0,
    "PLV's leakage is 90–110%": 0.95,
}


def _is_claim(sentence: str) -> bool:
    """“Undecided” claims nothing, and the other margins are not on any page."""
    return not (sentence.endswith("undecided") or sentence.startswith("margin"))


def failures(cells: pd.DataFrame) -> list[str]:
    """When false, a sentence is printed in at most 5%, in each scenario and place, and of each
    measure."""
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
    for measure, claim, rows in _claims_by_measure(cells[~cells["true"]]):
        if rows["printed"].mean() > LEVEL:
            missed.append(f"{measure}: “{claim}” is printed falsely in {_rate(rows)}.")
    for (sentence, place), rows in cells[cells["true"]].groupby(["sentence", "place"]):
        if rows["printed"].mean() < _LEAST_WHEN_TRUE.get(sentence, 0):
            missed.append(f"“{sentence}” is printed in only {_rate(rows)} when true: {place}.")
    return missed


def _claims_by_measure(cells: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each metric and each measure of the spectrum's shape, over all scenarios and places."""
    cells = cells.assign(measure=[about.partition(" ")[0] for about in cells["about"]])
    for claim, pattern in _BY_MEASURE.items():
        for measure, rows in cells[cells["sentence"].str.contains(pattern)].groupby("measure"):
            if measure not in ("alpha", "beta"):
                yield str(measure), claim, rows


def _by_measure(cells: pd.DataFrame) -> pd.DataFrame:
    table: dict[str, dict[str, str]] = {}
    for measure, claim, rows in _claims_by_measure(cells):
        for truth in (False, True):
            column = f"{claim}, when {str(truth).lower()}"
            table.setdefault(measure, {})[column] = _rate(rows[rows["true"] == truth])
    return pd.DataFrame(table).T.fillna("–").rename_axis("Measure").reset_index()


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
        "By measure": _by_measure(cells),
        "With no coupling": _without_coupling(cells),
        "“Above the floor” under other margins": _by_truth(cells[margins]),
    }
    return {title: table for title, table in tables.items() if len(table)}
