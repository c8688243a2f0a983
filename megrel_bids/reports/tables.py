"""Data frames as tables of a page."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from megrel_bids.reports.blocks import Cell, Table
from megrel_bids.reports.figures.colours import ICC_SCALE

MISSING = "–"
MAX_ROWS = 600

Format = Callable[[Any], Cell]


def signed(text: str) -> str:
    """A formatted number with a true minus sign, and none before a zero."""
    return text.removeprefix("-") if float(text) == 0 else text.replace("-", "−")


def decimals(value: float) -> str:
    return MISSING if pd.isna(value) else signed(f"{value:.2f}")


def span(low: float, high: float) -> str:
    return MISSING if pd.isna(low) or pd.isna(high) else f"{decimals(low)} to {decimals(high)}"


def text(value: Any) -> Cell:
    return Cell(MISSING if pd.isna(value) or value == "" else str(value))


def number(pattern: str) -> Format:
    """A format for numbers, from a specification such as ``.2f``."""

    def cell(value: float) -> Cell:
        return Cell(MISSING) if pd.isna(value) else Cell(signed(format(value, pattern)), value)

    return cell


count = number(".0f")
estimate = number(".2f")


def percent(share: float) -> Cell:
    return Cell(MISSING) if pd.isna(share) else Cell(f"{share:.0%}", share)


def icc(value: float) -> Cell:
    return (
        Cell(MISSING) if pd.isna(value) else Cell(decimals(value), value, ICC_SCALE.colour(value))
    )


def p_value(value: float) -> Cell:
    return Cell("< 0.001", value) if value < 0.001 else number(".3f")(value)


def spans(frame: pd.DataFrame, low: str, high: str) -> list[str]:
    return [span(*ends) for ends in zip(frame[low], frame[high], strict=True)]


def frame_table(
    frame: pd.DataFrame,
    columns: Mapping[str, tuple[str, Format]],
    caption: str,
    files: Sequence[str],
    title: str = "",
) -> Table | None:
    """A table of `columns`, which maps a column's name to its heading and format.

    A column that is absent or empty is left out, and a table with no row is None.
    """
    if frame.empty:
        return None
    if len(frame) > MAX_ROWS:
        caption = f"{caption} Only the first {MAX_ROWS} of {len(frame)} rows are shown.".strip()
        frame = frame.head(MAX_ROWS)
    cells = {
        heading: [show(value) for value in frame[name].tolist()]
        for name, (heading, show) in columns.items()
        if name in frame
    }
    cells = {
        name: column for name, column in cells.items() if {c.text for c in column} != {MISSING}
    }
    return Table(list(cells), list(zip(*cells.values(), strict=True)), caption, files, title)
