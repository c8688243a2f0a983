"""Whether graph measures rank people alike at the sensors and in the brain."""

import numpy as np
import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Figure, Paragraph, with_table
from megrel_bids.reports.figures.curves import Axis
from megrel_bids.reports.figures.intervals import intervals_image
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group import chance
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import Tabbed
from megrel_bids.reports.labels import measure_name, metric_name
from megrel_bids.wording import opening

_COLUMNS = NAME_AND_BAND | {
    "rho": ("Spearman's ρ", tables.estimate),
    "scrambled_rho": ("ρ, scrambled", tables.estimate),
    "p": ("p", tables.p_value),
    "q": ("q", tables.p_value),
    "n": ("Participants", tables.count),
}


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block]:
    caption = "q is p after control of the false discovery rate."
    keys = ["metric", "band", "measure", "place"]
    rows = chance.beside(condition, rows, result, keys, "rho", "q")
    blocks = with_table(
        _correlations(condition, rows.dropna(subset="rho"), result.file),
        tables.frame_table(rows, _COLUMNS, caption, [result.file]),
    )
    return [Paragraph(_finding(condition, rows)), *blocks]


def _finding(condition: Condition, rows: pd.DataFrame) -> str:
    def count(prefix: str) -> str:
        agree = (rows[f"{prefix}q"] < condition.level) & (rows[f"{prefix}rho"] > 0)
        return f"{agree.sum()} of {rows[f'{prefix}q'].count()}"

    text = f"They correlate positively (q < {condition.level:.2g}) in {count('')} cases"
    if rows["scrambled_q"].notna().any():
        text += f", and on scrambled data in {count('scrambled_')}"
    return f"{text}. {chance.note(rows['scrambled_q'], rows['metric'])}"


def _correlations(condition: Condition, rows: pd.DataFrame, file: str) -> Figure | None:
    if rows.empty:
        return None
    estimates = pd.DataFrame(
        {
            "panel": rows["band"],
            "row": rows["metric"].map(metric_name),
            "series": [opening(measure_name("", measure)) for measure in rows["measure"]],
            "value": rows["rho"],
            "low": np.nan,
            "high": np.nan,
        }
    )
    return Figure(
        intervals_image(estimates, Axis("Spearman's ρ", (-1.05, 1.05)), condition.bands(rows)),
        f"Correlations of sensor with source graph measures, median {rows['rho'].median():.2f}",
        "Unthresholded graphs, averaged over each participant's repeats.",
        [file],
    )


section = Tabbed(
    "sensorsource",
    _pane,
    "Do sensors and sources tell the same story?",
    "The correlation, over participants, of each global graph measure at the sensors with "
    "the same measure in the brain. Near 1, both rank the people alike.",
    "Sensor–source",
)
