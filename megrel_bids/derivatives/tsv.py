"""Tables as text: eight significant digits, ``n/a``, and cells that stay text."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray

MISSING = "n/a"
_NUMBER = "%.8g"
_BREAKS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]+")
_FORMULA = re.compile(r"'* *[=+\-@]")


def text_cell(text: str) -> str:
    """`text` as a cell that cannot break its table, nor be taken for a spreadsheet formula."""
    text = _BREAKS.sub(" ", text)
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def cell_text(cell: str) -> str:
    """The text of an unquoted cell, without the apostrophe that `text_cell` may have added."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def table_text(table: pd.DataFrame) -> str:
    columns = [_column_cells(table[name]) for name in table.columns]
    header = "\t".join(text_cell(str(name)) for name in table.columns)
    return "\n".join([header, *map("\t".join, zip(*columns, strict=True))]) + "\n"


def matrix_text(nodes: Sequence[str], values: FloatArray) -> str:
    """A square matrix, with ``n/a`` on the diagonal."""
    values = np.array(values, dtype=float)
    np.fill_diagonal(values, np.nan)
    names = [text_cell(node) for node in nodes]
    # Most matrices are symmetric, and formatting a number costs more than copying its text.
    mirrored = np.tril(values.view(np.int64) == values.T.view(np.int64), -1)
    cells = np.empty(values.shape, object)
    cells[~mirrored] = _number_cells(values[~mirrored])
    cells[mirrored] = cells.T[mirrored]
    rows = ["\t".join([name, *row]) for name, row in zip(names, cells.tolist(), strict=True)]
    return "\n".join(["\t".join(["node", *names]), *rows]) + "\n"


def _number_cells(values: FloatArray) -> list[str]:
    # One format call for the column is several times faster than pandas' call for each cell.
    finite = np.where(np.isfinite(values), values, np.nan).tolist()
    return ((_NUMBER + " ") * len(finite) % tuple(finite)).replace("nan", MISSING).split()


def _column_cells(column: pd.Series) -> list[str]:
    if pd.api.types.is_float_dtype(column):
        return _number_cells(column.to_numpy(dtype=float, na_value=np.nan))
    codes, distinct = pd.factorize(column)
    cells = np.array([*map(_cell, distinct), MISSING], dtype=object)
    return cells[codes].tolist()


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, float | np.floating):
        return _NUMBER % value if np.isfinite(value) else MISSING
    return text_cell(str(value)) or MISSING
