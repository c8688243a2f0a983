"""Kendall's W and identification: whether a person's whole matrix resembles their own."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, Section, tabs, with_table
from megrel_bids.reports.figures.curves import Axis
from megrel_bids.reports.figures.intervals import intervals_image
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.labels import place_name

_COLUMNS = NAME_AND_BAND | {
    "w_within": ("W within", tables.estimate),
    "w_between": ("W between", tables.estimate),
    "scrambled_w_within": ("W within, scrambled", tables.estimate),
    "scrambled_w_between": ("W between, scrambled", tables.estimate),
    "p_bonferroni": ("p, rank sum", tables.p_value),
    "p_permutation": ("p, permutation", tables.p_value),
    "accuracy": ("Identified", tables.percent),
    "chance": ("By chance", tables.percent),
    "discriminability": ("Discriminability", tables.estimate),
    "i2c2": ("I2C2", tables.icc),
}


def section(condition: Condition) -> Section:
    found: dict[str, list[tuple[pd.DataFrame, str]]] = {}
    for suffix in ("kendall", "identification"):
        for place, rows, result in condition.by_place(suffix):
            if "feature" in rows:
                rows = rows[rows["feature"] == "connectivity"]
            if rows.empty:
                continue
            if suffix == "kendall":
                keys = ["metric", "band"]
                rows = chance.beside(condition, rows, result, keys, "w_within", "w_between")
            found.setdefault(place, []).append((rows, result.file))
    return Section(
        "Does a person's whole matrix look like their own?",
        tabs({place_name(place): _pane(condition, parts) for place, parts in found.items()}),
        "Kendall's W compares the order of the links in two matrices: 1 is the same order, and "
        "0.5 no relation. Leakage is personal too, so it also makes people easy to identify.",
        "Identity",
    )


def _pane(condition: Condition, parts: list[tuple[pd.DataFrame, str]]) -> list[Block]:
    rows, files = parts[0][0], [file for _, file in parts]
    figure = _concordance(condition, rows, files[0]) if "w_within" in rows else None
    for other, _ in parts[1:]:
        rows = rows.merge(other, how="left", on=["metric", "band", "name"])
    caption = (
        "The rank-sum p is Bonferroni-corrected, but takes the pairs to be independent; the "
        "permutation p does not. A person is identified if the best-correlated matrix of another "
        "repeat is their own. I2C2 is an ICC of the whole matrix."
    )
    return with_table(figure, tables.frame_table(rows, _COLUMNS, caption, files))


def _concordance(condition: Condition, rows: pd.DataFrame, file: str) -> Figure | None:
    rows = rows.dropna(subset="w_within")
    if rows.empty:
        return None
    estimates = pd.concat(
        pd.DataFrame(
            {
                "panel": rows["band"],
                "row": rows["name"],
                "series": label,
                "value": rows[f"{side}_median"],
                "low": rows[f"{side}_q1"],
                "high": rows[f"{side}_q3"],
            }
        )
        for side, label in (("within", "Within a person"), ("between", "Between people"))
    )
    lowest = min(0.45, estimates["low"].min() - 0.03)
    higher = int((rows["w_within"] > rows["w_between"]).sum())
    return Figure(
        intervals_image(estimates, Axis("Kendall's W", (lowest, 1.02)), condition.bands(rows)),
        f"Kendall's W is higher within people than between them in {higher} of {len(rows)} cases",
        "Median and middle half over pairs of recordings.",
        [file],
    )
