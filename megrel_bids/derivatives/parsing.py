"""One result table into names and numbers: fast if it is as we write it, else tolerantly."""

import re
from collections import Counter
from functools import lru_cache
from pathlib import Path

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.derivatives.half_archive import archived_matrix, archived_table, is_archived
from megrel_bids.derivatives.spellings import Names, folded, tidy
from megrel_bids.derivatives.tsv import MISSING, cell_text
from megrel_bids.errors import MegrelError
from megrel_bids.limits import MAX_NODES
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import require_file
from megrel_bids.text.delimited import read_columns, read_rows, to_numbers

_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_MAX_FAST_BYTES = 16 * MAX_NODES**2
# Two halves that were computed apart in single precision still agree to this share of the largest.
_ASYMMETRY = 1e-4


def read_matrix(path: Path, notes: Notes) -> tuple[tuple[str, ...], FloatArray]:
    """The nodes of a symmetric matrix, and its upper triangle, row by row."""
    if is_archived(path):
        return archived_matrix(path)
    if plain := _plain_matrix(path):
        nodes, matrix = plain
    else:
        names, matrix = _any_matrix(path, notes)
        nodes = tuple(map(cell_text, names))
    upper, lower = matrix.ravel()[_triangles(len(nodes))]
    if not (upper == lower).all() and not np.array_equal(upper, lower, equal_nan=True):
        return nodes, _reconcile(upper, lower, path, notes)
    return nodes, upper.copy()


@lru_cache(maxsize=4)
def _triangles(size: int) -> IntArray:
    """Shape (2, links): where each link lies in a flattened matrix, and where its mirror does."""
    rows, columns = np.triu_indices(size, 1)
    return np.array([rows * size + columns, columns * size + rows])


def read_long_table(
    path: Path, notes: Notes
) -> tuple[tuple[str, ...], tuple[str, ...], FloatArray]:
    """The names of the key columns, each row's keys joined by tabs, and the ``value`` column."""
    if is_archived(path):
        return archived_table(path)
    header, body = _header_and_body(path)
    if header[-1:] == ("value",) and header[1:] and (plain := _plain_rows(body, 1)):
        return header[:-1], *plain
    columns = read_columns(path, notes, required=["value"])
    numbers = _numbers(columns.pop("value"), path, notes)
    if not len(numbers):
        notes.warn(f"{path.name} has no rows, so all of its features are missing.")
    rows = zip(*columns.values(), strict=True)
    keys = tuple("\t".join(cell.replace("\t", " ") for cell in row) for row in rows)
    return tuple(columns), keys, numbers


def has_values(path: Path) -> bool:
    """Whether a table has key columns and a ``value`` column."""
    names = [name.lower() for name in read_columns(path)]
    return "value" in names and len(names) > 1


def _header_and_body(path: Path) -> tuple[Names, memoryview]:
    """The header has no cells if the file needs decoding or unquoting."""
    try:
        content = path.read_bytes() if require_file(path) <= _MAX_FAST_BYTES else b""
    except OSError:
        content = b""
    start = content.find(b"\n") + 1 if content.endswith(b"\n") else 0
    return _split(content[:start], "\t"), memoryview(content)[start:]


@lru_cache(maxsize=16)
def _split(line: bytes, separator: str) -> Names:
    """Nothing unless it is plain text. Most files have the same names, and share the result."""
    try:
        text = line.decode()
    except UnicodeDecodeError:
        return ()
    if not text or any(sign in text for sign in '"\r\ufeff\x00'):
        return ()
    return tuple(text[:-1].split(separator))


def _plain_rows(body: memoryview, width: int) -> tuple[Names, FloatArray] | None:
    """Each line's key, and the `width` numbers of one line after another."""
    # Imported here, so that finding results does not load Numba.
    from megrel_bids.derivatives.number_scanner import scan_rows

    text = np.frombuffer(body, np.uint8)
    size = np.count_nonzero(text == ord("\n")) * width
    if size > len(text):
        return None
    keys, values, others = np.empty_like(text), np.empty(size), np.empty((size, 3), np.int64)
    n_keys, n_values, n_others = scan_rows(text, width, keys, values, others)
    if not n_values or not (names := _split(keys[:n_keys].tobytes(), "\n")):
        return None
    if n_others:
        cells = [body[start:end] for start, end in others[:n_others, 1:].tolist()]
        if (numbers := _unusual_numbers(cells)) is None:
            return None
        values[others[:n_others, 0]] = numbers
    return names, values


def _unusual_numbers(cells: list[memoryview]) -> FloatArray | None:
    text = b"\t".join(cells)
    if not text.strip() or b"\r" in text:
        return None
    try:
        line = text.decode().replace(MISSING, "nan")
        values = np.loadtxt([line], delimiter="\t", comments=None, ndmin=1)
    except ValueError:
        return None
    return values if len(values) == len(cells) and not np.isinf(values).any() else None


def _plain_matrix(path: Path) -> tuple[Names, FloatArray] | None:
    header, body = _header_and_body(path)
    if len(header) < 3 or not (plain := _plain_rows(body, len(header) - 1)):
        return None
    nodes = _nodes(header, plain[0])
    return (nodes, plain[1]) if nodes else None


@lru_cache(maxsize=16)
def _nodes(header: Names, rows: Names) -> Names:
    """Nothing unless the rows are the columns, each once."""
    is_square = rows == tuple(name.strip() for name in header[1:]) and len(set(rows)) == len(rows)
    return tuple(map(cell_text, rows)) if is_square else ()


def _any_matrix(path: Path, notes: Notes) -> tuple[list[str], FloatArray]:
    lines = read_rows(path, notes)
    # Above the header there may be a title, or a spreadsheet's "sep=;".
    while len(lines) > 1 and sum(map(bool, lines[0])) == 1:
        lines.pop(0)
    header, *rows = lines
    while not header[-1]:
        header.pop()
    header, *rows = _nodes_first([header, *rows])
    names = [row[0] for row in rows]
    # R writes no cell above the row names.
    nodes = header if sorted(map(folded, header)) == sorted(map(folded, names)) else header[1:]
    names = _spelled_as(nodes, names)
    for labels in (nodes, names):
        for name, count in Counter(labels).items():
            if count > 1:
                raise MegrelError(f"{path} has the node {name[:80]!r} {count} times. Keep one.")
    if odd := sorted(set(nodes) ^ set(names)):
        raise MegrelError(
            f"{path}: the node {odd[0][:80]!r} has a row or a column, but not both. The file may "
            "be cut short; it needs a first column `node`, then a column for each node."
        )
    if len(nodes) < 2:
        raise MegrelError(f"{path} holds no link. It needs a row and a column for each node.")
    by_name, cells = dict(zip(names, rows, strict=True)), []
    for index, node in enumerate(nodes):
        row = by_name[node][1:]
        if len(row) < len(nodes) or any(row[len(nodes) :]):
            raise MegrelError(
                f"{path}: the row of {node[:80]!r} has {len(row)} values for {len(nodes)} nodes. "
                "Give each node one, with n/a for a missing value."
            )
        cells += [*row[:index], MISSING, *row[index + 1 : len(nodes)]]
    return nodes, _numbers(cells, path, notes).reshape(len(nodes), len(nodes))


def _nodes_first(lines: list[list[str]]) -> list[list[str]]:
    """Move the column ``node`` to the front, unless that is a node's name."""
    header, *rows = lines
    if any(folded(row[0]) == "node" for row in rows) or "node" not in map(folded, header):
        return lines
    place = [*map(folded, header)].index("node")
    return [[*line[place : place + 1], *line[:place], *line[place + 1 :]] for line in lines]


def _spelled_as(nodes: list[str], names: list[str]) -> list[str]:
    """The rows' names as the header has them, where only one of its nodes can be meant."""
    alike = Counter(map(folded, nodes))
    spelling = {folded(node): node for node in nodes if alike[folded(node)] == 1}
    spelling_if_twins = {tidy(node): node for node in nodes}
    return [spelling.get(folded(name)) or spelling_if_twins.get(tidy(name), name) for name in names]


def _numbers(cells: list[str], path: Path, notes: Notes) -> FloatArray:
    if any(map(_INFINITY.fullmatch, cells)):
        notes.warn("Infinite values in the tables were taken as missing.")
        cells = [MISSING if _INFINITY.fullmatch(cell) else cell for cell in cells]
    return to_numbers(cells, path)


def _reconcile(upper: FloatArray, lower: FloatArray, path: Path, notes: Notes) -> FloatArray:
    """One value per link from a matrix whose halves differ."""
    for empty, filled in ((upper, lower), (lower, upper)):
        if np.isnan(empty).all() or (
            not np.nan_to_num(empty).any() and np.nan_to_num(filled).any()
        ):
            notes.warn("Matrices with one empty half were read from their other half.")
            return filled
    if np.any(np.abs(upper - lower) > _ASYMMETRY * np.nanmax(np.abs([upper, lower]))):
        raise MegrelError(
            f"{path} is not symmetric. Give each link one value, such as the mean of its two "
            "directions."
        )
    return (np.fmin(upper, lower) + np.fmax(upper, lower)) / 2
