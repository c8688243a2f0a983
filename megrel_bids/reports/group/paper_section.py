"""A preset's paper's values beside the user's, from ``papers/<preset>.toml``.

That file has a ``citation`` (a key of ``references.bib``), a sentence on the ``study``, and tables
such as this one::

    [[comparison]]
    title = "Source space"
    caption = "What is compared, and where the paper gives it."
    file = { suffix = "icc", desc = "graph" }   # the user's table in group/
    place = "atlas-"                            # how its place's name starts
    where = { threshold = "none" }              # rows to keep (optional)
    keys = ["metric", "measure", "band"]        # columns that name a row
    column = "icc"                              # the user's value
    scrambled = true                            # set its scrambled value beside it (the default)
    over_participants = false                   # or else the mean of the participants' rows
    headings = ["Paper"]
    rows = [["dwpli", "global_efficiency", "alpha", 0.846]]   # keys, then a value per heading
"""

import tomllib
from importlib.resources import files
from typing import Any

import pandas as pd

from megrel_bids.reports import labels, tables
from megrel_bids.reports.bibliography import references
from megrel_bids.reports.blocks import Cell, Section, Table, tabs
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import Condition

_NAMES = {"metric": labels.metric_name, "measure": lambda name: labels.measure_name("", name)}


def papers() -> dict[str, dict[str, Any]]:
    """Each preset's file, by the preset's name."""
    return {
        entry.name.removesuffix(".toml"): tomllib.loads(entry.read_text(encoding="utf-8"))
        for entry in (files("megrel_bids.reports") / "papers").iterdir()
        if entry.name.endswith(".toml")
    }


def paper_figures(condition: Condition) -> list[str]:
    """The further views of the usual results that the preset's paper has."""
    return papers().get(condition.folder.preset, {}).get("figures", [])


def section(condition: Condition) -> Section | None:
    paper = papers().get(condition.folder.preset)
    if paper is None:
        return None
    return Section(
        f"Beside {references()[paper['citation']].short}",
        tabs({each["title"]: [_compare(condition, each)] for each in paper["comparison"]}),
        f"{paper['study']} Expect differences: results also depend on how alike the people are.",
        "Paper",
    )


def _compare(condition: Condition, comparison: dict[str, Any]) -> Table | None:
    found = _own_rows(condition, comparison)
    if found is None:
        return None
    result, own = found
    keys, headings = comparison["keys"], comparison["headings"]
    values = _values(own, comparison, comparison["column"])
    by_key, scrambled = _by_key(values), _scrambled(condition, comparison, result, own)
    show = tables.icc if comparison["column"].startswith("icc") else tables.estimate
    counts = pd.api.types.is_integer_dtype(values) or comparison["column"].endswith("_size")
    show = tables.count if counts else show
    rows = []
    for row in comparison["rows"]:
        names, published = row[: len(keys)], row[len(keys) :]
        if not pd.isna(value := by_key.get(tuple(names), float("nan"))):
            cells = [Cell(_NAMES.get(k, str)(name)) for k, name in zip(keys, names, strict=True)]
            cells.append(show(value))
            if scrambled is not None:
                cells.append(show(scrambled.get(tuple(names), float("nan"))))
            cells += [Cell(each) if isinstance(each, str) else show(each) for each in published]
            rows.append(cells)
    yours = ["Yours"] if scrambled is None else ["Yours", "Yours, scrambled"]
    header = [*(key.capitalize() for key in keys), *yours, *headings]
    caption = comparison["caption"]
    if comparison.get("scrambled", True):
        caption += f" {chance.NOT_COMPARED if scrambled is None else chance.SCRAMBLED}"
    return Table(header, rows, caption, [result.file]) if rows else None


def _values(rows: pd.DataFrame, comparison: dict[str, Any], column: str) -> pd.Series:
    if comparison.get("over_participants"):
        return rows[rows["participant"] != ""].groupby(comparison["keys"])[column].mean()
    return rows.set_index(comparison["keys"])[column]


def _by_key(values: pd.Series) -> dict[tuple[Any, ...], float]:
    return {key if isinstance(key, tuple) else (key,): value for key, value in values.items()}


def _scrambled(
    condition: Condition, comparison: dict[str, Any], result: Result, own: pd.DataFrame
) -> dict[tuple[Any, ...], float] | None:
    """The same values from scrambled data, if the folder has them."""
    if not comparison.get("scrambled", True):
        return None
    if result.name.suffix == "headline":
        rows, column = own[own["floor_reference"] == chance.REFERENCE], "floor_icc"
    elif twin := chance.twin(condition, result):
        rows, column = _matching(twin, comparison), comparison["column"]
        rows = rows[rows["place"] == own["place"].iloc[0]]
    else:
        return None
    return _by_key(_values(rows, comparison, column)) if len(rows) else None


def _matching(result: Result, comparison: dict[str, Any]) -> pd.DataFrame:
    rows = result.table
    rows = rows.assign(place=result.name.where) if result.name.where else rows
    for column, value in comparison.get("where", {}).items():
        rows = rows[rows[column] == value]
    return rows[rows["place"].str.startswith(comparison["place"])]


def _own_rows(
    condition: Condition, comparison: dict[str, Any]
) -> tuple[Result, pd.DataFrame] | None:
    """The rows to compare, from the first place whose name starts as the comparison asks."""
    for result in condition.find(**comparison["file"]):
        rows = _matching(result, comparison)
        if len(rows):
            return result, rows[rows["place"] == rows["place"].iloc[0]]
    return None
