"""Tables and lists of labels, as BIDS asks for them and as spreadsheets save them."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import MegrelError
from megrel_bids.limits import MAX_STRUCTURED_BYTES, MAX_TABLE_CELLS
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import read_text

if TYPE_CHECKING:
    import pandas as pd

_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null"})
_SEPARATORS = ("\t", ";", ",", "|")
_HEADER_SEARCH_LINES = 20
_NUMBER = re.compile(r"[+-]?(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:[eE][+-]?[0-9]++)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")

Row = tuple[int, list[str]]
"""A line's number in the file, and its cells."""


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, ``n/a``, or another program's word for that."""
    return cell.strip().lower() in _MISSING


def read_columns(
    path: Path,
    notes: Notes | None = None,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> dict[str, list[str]]:
    """A table's cells by column, trimmed, without empty rows.

    Parameters
    ----------
    required : sequence of str
        Columns that must be there. ``Trial Type`` will do for ``trial_type``, and comes back
        spelled as here. They also tell the header from any title above it.
    optional : sequence of str
        Columns that may be there, and are matched in the same way.
    """
    lines = read_text(path, notes).split("\n", _HEADER_SEARCH_LINES)
    start, separator = _find_header(lines, required, path)
    (_, header), *rows = _split("\n".join(lines[start:]), separator, path, start)
    spelling = {_plain(name): name for name in (*required, *optional)}
    names = [spelling.get(_plain(name), name) for name in header]
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise MegrelError(f"{path} has {count} columns named {name[:80]!r}. Keep one.")
    while not names[-1]:
        names.pop()
    if len(names) * len(rows) > MAX_TABLE_CELLS:
        raise _too_large(path)
    rows = [(line, cells) for line, cells in rows if cells != header]
    for line, cells in rows:
        # Editors strip the tabs before empty last cells. With nobody to warn, we cannot assume it.
        if 1 < len(cells) < len(names) and notes is not None:
            notes.warn(f"{path.name} has rows with too few cells; their last were taken as n/a.")
            cells += [""] * (len(names) - len(cells))
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise MegrelError(
                f"{path}, line {line}: {len(cells)} cells under {len(names)} columns. "
                "Give each column one cell, with n/a for a missing value."
            )
    return {name: [cells[i] for _, cells in rows] for i, name in enumerate(names) if name}


def read_table(
    path: Path, notes: Notes | None = None, required: Sequence[str] = ()
) -> "pd.DataFrame":
    """`read_columns` as a data frame of strings. `to_numbers` converts a column."""
    import pandas as pd

    return pd.DataFrame(read_columns(path, notes, required), dtype=object)


def read_rows(path: Path, notes: Notes | None = None) -> list[list[str]]:
    """The cells of a table that may have no header. Spaces separate them if nothing else does."""
    text = read_text(path, notes)
    lines = [line for line in text.split("\n", 200)[:200] if line.strip()]
    common = (sign for sign in _SEPARATORS if 2 * sum(sign in line for line in lines) > len(lines))
    separator = next(common, " ")
    if separator == "," and all(len(line.split()) > 1 for line in lines):
        with_comma = (word for line in lines for word in line.split() if "," in word)
        separator = " " if all(map(_NUMBER.fullmatch, with_comma)) else ","
    return [cells for _, cells in _split(text, separator, path)]


def to_numbers(cells: Iterable[str], where: str | Path) -> FloatArray:
    """Cells as numbers, with NaN for missing ones. A decimal comma is read if it is unambiguous.

    Parameters
    ----------
    where : str or Path
        What an error names: the file, and the column if there is one.
    """
    texts = ["" if is_missing(cell) else cell.strip().replace("−", "-") for cell in cells]
    for text in filter(None, texts):
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text.replace(",", "."))):
            raise MegrelError(f"{where}: {text[:80]!r} is not a number. Write it as 1234.5 or n/a.")
    commas = [text for text in texts if "," in text]
    doubtful = list(filter(_MAYBE_THOUSANDS.fullmatch, texts)) if commas else []
    if doubtful and (doubtful == commas or any("." in text for text in texts)):
        raise MegrelError(
            f"{where}: the separator in {doubtful[0]!r} may mark decimals or thousands. "
            "Write numbers as 1234.5."
        )
    return np.array([float(text.replace(",", ".") or "nan") for text in texts], dtype=float)


def read_labels(path: Path, notes: Notes | None = None) -> list[str]:
    """The labels in a text file, between line ends, spaces, commas or semicolons.

    ``#`` starts a comment. A table whose header has ``participant_id`` or ``session_id`` gives
    that column.
    """
    text = re.sub(r"#.*", "", read_text(path, notes, MAX_STRUCTURED_BYTES))
    labels = re.findall(r"""[^\s,;"'“”‘’\u200b]+""", text)
    for column in ("participant_id", "session_id"):
        if column in map(str.lower, labels):
            labels = list(filter(None, read_columns(path, notes, [column])[column]))
            break
    if not labels:
        raise MegrelError(f"{path} holds no label. Write one on each line.")
    return list(dict.fromkeys(labels))


def _plain(column: str) -> str:
    return re.sub(r'[\s_"-]', "", column.lower())


def _find_header(lines: list[str], required: Sequence[str], path: Path) -> tuple[int, str]:
    """The index of the header's line, and the sign between its cells."""
    wanted = set(map(_plain, required))
    for index, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
        if not re.search(r"\w", line) or re.fullmatch(r'"?sep=."?\s*', line):
            continue
        # A space separates only where it alone reveals the required columns.
        signs = [sign for sign in _SEPARATORS if sign in line] or ["\t", " "]
        for sign in signs:
            if wanted <= set(map(_plain, line.split(sign))):
                return index, sign
    if required:
        raise MegrelError(f"{path} needs a header with the columns: {', '.join(required)}.")
    raise MegrelError(f"{path} is empty; it should hold a table.")


def _split(text: str, separator: str, path: Path, skipped_lines: int = 0) -> list[Row]:
    if text.count(separator) + text.count("\n") > MAX_TABLE_CELLS:
        raise _too_large(path)
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    rows = []
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it, separators and all.
            if any("\n" in cell and separator in cell for cell in cells):
                raise csv.Error("a quote is not closed")
            trimmed = [cell.strip() for cell in cells]
            if any(trimmed):
                rows.append((skipped_lines + reader.line_num, trimmed))
    except csv.Error as error:
        line = rows[-1][0] + 1 if rows else skipped_lines + 1
        raise MegrelError(f"{path}, line {line}: {error}.") from None
    if not rows:
        raise MegrelError(f"{path} is empty; it should hold a table.")
    return rows


def _too_large(path: Path) -> MegrelError:
    return MegrelError(f"{path} has more than {MAX_TABLE_CELLS:,} cells, which is the limit.")
