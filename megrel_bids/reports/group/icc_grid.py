"""ICCs as a table of rows against columns, as papers print them."""

from collections.abc import Sequence

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Cell, Table


def icc_grid(
    iccs: pd.Series, headings: Sequence[str], title: str, caption: str, files: Sequence[str]
) -> Table | None:
    """The last level of the index makes the columns; `headings` name the others. Order is kept."""
    if iccs.dropna().empty:
        return None
    columns = list(dict.fromkeys(key[-1] for key in iccs.index))
    values, missing = iccs.to_dict(), float("nan")
    rows = [
        [*map(Cell, row), *(tables.icc(values.get((*row, name), missing)) for name in columns)]
        for row in dict.fromkeys(key[:-1] for key in iccs.index)
    ]
    return Table([*headings, *columns], rows, caption, files, title)
