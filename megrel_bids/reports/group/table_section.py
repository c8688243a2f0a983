"""The headline and summary tables, side by side."""

import pandas as pd

from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.features.registry import LOGARITHMS
from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Section
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.grid import leakage_text


def section(condition: Condition) -> Section | None:
    summary = condition.one("summary")
    if summary is None:
        return None
    headline = condition.one("headline")
    files = [result.file for result in (headline, summary) if result]

    def pane(rows: pd.DataFrame, _: Result) -> list[Block | None]:
        # One feature has no spread.
        rows = rows.assign(**{c: rows[c].where(rows["features"] > 1) for c in ("icc_q1", "good")})
        rows = rows.assign(
            quartiles=tables.spans(rows, "icc_q1", "icc_q3"), share=rows["good"] + rows["excellent"]
        )
        if headline:
            extra = headline.table.drop(columns=["n", "features"])
            rows = rows.merge(extra, how="left", on=SET_KEYS)
            rows = rows.assign(interval=tables.spans(rows, "ci_low", "ci_high"))
            rows["leakage"] = [leakage_text(row) for row in rows.itertuples()]
        columns = NAME_AND_BAND | {
            "icc_mean": ("Mean ICC", tables.icc),
            "interval": (f"{condition.confidence} interval", tables.text),
            "grade": ("Grade", tables.text),
            "floor_mean": ("Floor", tables.icc),
            "leakage": ("Leakage", tables.text),
            "verdict": ("Verdict", tables.text),
            "quartiles": ("Middle half of ICCs", tables.text),
            "share": ("Good or better", tables.percent),
            "features": ("Features", tables.count),
            "n": ("n", tables.count),
        }
        caption = "A feature is one link, node or graph; n counts participants."
        if rows["measure"].isin(LOGARITHMS).any():
            caption += " Power is skewed, so its interval can be too narrow: report its logarithm."
        return [tables.frame_table(rows, columns, caption, files)]

    limits = ", ".join(f"{grade} from {limit:g}" for grade, limit in condition.grades.items())
    return Section(
        "Every measure in every band",
        condition.place_tabs("summary", pane),
        f"An ICC is {limits}. Click a heading to sort, or type words to filter.",
        "Table",
    )
