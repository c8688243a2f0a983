"""One kind of feature from many recordings, matched by name."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.derivatives.dense import Grid, read_map
from megrel_bids.derivatives.parsing import read_long_table, read_matrix
from megrel_bids.derivatives.spellings import Listing, Names, Spellings, folded, tidy
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.derivatives.tsv import MISSING, cell_text
from megrel_bids.errors import MegrelError
from megrel_bids.features.registry import TABLES
from megrel_bids.limits import MAX_NODES
from megrel_bids.notes import Notes
from megrel_bids.text.delimited import is_missing
from megrel_bids.wording import listed

_KEY_COLUMNS = [name for table in TABLES.values() for name in table.keys]

_Layout = TypeVar("_Layout")
Row = tuple[IntArray, FloatArray]
"""The features of one file: their ids and their values."""


@dataclass(frozen=True)
class Features:
    """One kind of feature.

    Attributes
    ----------
    ids : array, shape (features,)
        Ascending. A link, table row or map point has the same id in every kind of its place.
    keys : DataFrame
        What each feature is, as text: ``node1`` and ``node2``, or a table's key columns.
    values : array, shape (recordings, features)
        NaN is missing.
    """

    ids: IntArray
    keys: pd.DataFrame
    values: FloatArray


class FeatureReader:
    """Reads kinds of features. Names keep the order in which it first met them.

    Attributes
    ----------
    grids : dict
        The grid of each kind of map that was read.
    """

    def __init__(self, notes: Notes, kinds: Sequence[Kind] = ()) -> None:
        self.grids: dict[Kind, Grid] = {}
        self._notes, self._spellings = notes, Spellings(notes)
        self._links: dict[str, _Links] = {}
        self._tables: dict[Kind, _TableRows] = {}
        # The tables' cells follow the files' names.
        in_names = list(dict.fromkeys((kind.meas, kind.desc) for kind in kinds))
        self._spellings.settle(("metric", "band"), [Listing(in_names, "the output folder")])

    def read(self, kind: Kind, paths: Sequence[Path | None]) -> Features:
        """`paths` has each recording's file, or None."""
        present = {index: path for index, path in enumerate(paths) if path}
        files = list(present.values())
        source: _Links | _TableRows | _Points
        if kind.suffix == "relmat":
            source = self._links.setdefault(kind.where, _Links())
            matrices = zip(self.matrices(kind, files), files, strict=True)
            rows = [(source.number(names, path), links) for (names, links), path in matrices]
        elif kind.suffix == "map":
            source = _Points(kind, self.grids)
            rows = [source.read(path) for path in files]
        else:
            family = Kind("", kind.suffix, kind.where, meas=kind.meas, desc=kind.desc)
            source = self._tables.setdefault(family, _TableRows(kind.suffix))
            rows = self._table_rows(kind, source, files)
        # Files with the same layout share one array of ids.
        layouts = {id(own): own for own, _ in rows}
        ids = np.unique(np.concatenate(list(layouts.values())))
        columns = {key: np.searchsorted(ids, own) for key, own in layouts.items()}
        values = np.full((len(paths), len(ids)), np.nan)
        for index, (own, numbers) in zip(present, rows, strict=True):
            values[index, columns[id(own)]] = numbers
        return Features(ids, source.keys(ids), values)

    def matrices(self, kind: Kind, paths: Sequence[Path]) -> list[tuple[Names, FloatArray]]:
        """Each file's nodes, spelled as in all tables of the place, and its upper triangle."""
        layouts = _Layouts[Names]()
        read = [
            (layouts.add(names, path), links)
            for path in paths
            for names, links in [read_matrix(path, self._notes)]
        ]
        listings = layouts.listings(lambda names, _: [(name,) for name in names])
        spelled = self._spelled(kind, ("node",), listings)
        nodes = [tuple(name for (name,) in listing.rows) for listing in spelled]
        return [(nodes[layout], links) for layout, links in read]

    def _table_rows(self, kind: Kind, table: "_TableRows", paths: Sequence[Path]) -> list[Row]:
        layouts = _Layouts[tuple[Names, Names]]()
        read = [
            (layouts.add((header, keys), path), values)
            for path in paths
            for header, keys, values in [read_long_table(path, self._notes)]
        ]
        listings = layouts.listings(lambda layout, path: table.split(*layout, path))
        ids = [table.number(listing) for listing in self._spelled(kind, table.columns, listings)]
        return [(ids[layout], values) for layout, values in read]

    def _spelled(self, kind: Kind, columns: Names, listings: list[Listing]) -> list[Listing]:
        changes = self._spellings.settle(columns, listings, kind.where)
        if any(changes):
            listings = [_changed(listing, changes) for listing in listings]
        for listing in listings:
            for row, count in Counter(listing.rows).items():
                if count > 1:
                    text = " ".join(row)[:120]
                    raise MegrelError(f"{listing.origin} has two rows for {text}. Keep one.")
        if not kind.data and (rare := _rare(columns, listings)):
            self._notes.warn(
                f"In {kind.where}, few recordings have {listed(rare, 5)}. If one is another's name "
                "misspelt, correct it: each is a feature of its own, with fewer participants."
            )
        return listings


def _changed(listing: Listing, changes: list[dict[str, str]]) -> Listing:
    rows = [
        tuple(own.get(name, name) for own, name in zip(changes, row, strict=True))
        for row in listing.rows
    ]
    return replace(listing, rows=rows)


def _rare(columns: Names, listings: list[Listing]) -> list[str]:
    """The names, or failing those the rows, that at most half of the files have."""
    total = sum(listing.files for listing in listings)
    names: Counter[str] = Counter()
    rows: Counter[str] = Counter()
    for listing in listings if listings[1:] else ():
        own = dict.fromkeys(pair for row in listing.rows for pair in zip(columns, row, strict=True))
        names.update({f"the {column} {name[:80]!r}": listing.files for column, name in own})
        rows.update({f"the row {' '.join(row)[:120]!r}": listing.files for row in listing.rows})
    for counts in (names, rows):
        if rare := [text for text, count in counts.items() if 2 * count <= total]:
            return [
                f"{text} ({counts[text]} of {total})"
                for text in sorted(rare, key=counts.__getitem__)
            ]
    return []


class _Layouts(Generic[_Layout]):
    """The distinct sets of names in some files. Most files share one, which is worked on once."""

    def __init__(self) -> None:
        self._numbers: dict[_Layout, int] = {}
        self._paths: dict[int, list[Path]] = {}

    def add(self, layout: _Layout, path: Path) -> int:
        number = self._numbers.setdefault(layout, len(self._numbers))
        self._paths.setdefault(number, []).append(path)
        return number

    def listings(self, rows: Callable[[_Layout, Path], list[Names]]) -> list[Listing]:
        return [
            Listing(rows(layout, paths[0]), str(paths[0]), len(paths))
            for layout, paths in zip(self._numbers, self._paths.values(), strict=True)
        ]


@dataclass
class _Links:
    nodes: dict[str, int] = field(default_factory=dict)
    layouts: dict[Names, IntArray] = field(default_factory=dict)

    def number(self, names: Names, path: Path) -> IntArray:
        if names not in self.layouts:
            numbers = np.array([self.nodes.setdefault(name, len(self.nodes)) for name in names])
            if len(self.nodes) > MAX_NODES:
                raise MegrelError(
                    f"With {path}, the matrices name more than {MAX_NODES} nodes, which is the "
                    "limit. Name each node alike in every file."
                )
            ends = numbers[np.array(np.triu_indices(len(names), 1))]
            self.layouts[names] = ends.min(axis=0) * MAX_NODES + ends.max(axis=0)
        return self.layouts[names]

    def keys(self, ids: IntArray) -> pd.DataFrame:
        first, second = np.divmod(ids, MAX_NODES)
        names = pd.CategoricalDtype(list(self.nodes))
        ends = {"node1": first, "node2": second}
        return pd.DataFrame({k: pd.Categorical.from_codes(v, dtype=names) for k, v in ends.items()})


@dataclass
class _TableRows:
    suffix: str
    columns: Names = ()
    rows: dict[Names, int] = field(default_factory=dict)

    def split(self, header: Names, keys: Names, path: Path) -> list[Names]:
        """Each row's keys, in the order of `columns`."""
        required = TABLES[self.suffix].keys if self.suffix in TABLES else ()
        known = {folded(name): name for name in (*_KEY_COLUMNS, *self.columns)}
        names = [tidy(name) for name in header]
        if len({folded(name) for name in names}) == len(set(names)):
            names = [known.get(folded(name), name) for name in names]
        # A nameless column holds the row numbers that pandas and R add.
        named = [name for name in names if name]
        self.columns = self.columns or (*required, *(n for n in named if n not in required))
        if sorted(named) != sorted(self.columns) or not named:
            raise MegrelError(
                f"{path} has the key columns {', '.join(named)}; "
                f"it needs {', '.join(self.columns)}."
            )
        places = [(names.index(name), name) for name in self.columns]
        rows = []
        for key in keys:
            cells = key.split("\t")
            if len(cells) != len(names):
                raise MegrelError(f"{path}: the row {key[:80]!r} needs one cell for each column.")
            rows.append(tuple(_key_text(cells[index], name) for index, name in places))
        return rows

    def number(self, listing: Listing) -> IntArray:
        numbers = [self.rows.setdefault(row, len(self.rows)) for row in listing.rows]
        return np.array(numbers, dtype=np.int64)

    def keys(self, ids: IntArray) -> pd.DataFrame:
        rows = list(self.rows)
        return pd.DataFrame([rows[i] for i in ids], columns=list(self.columns), dtype=object)


def _key_text(cell: str, column: str) -> str:
    """One spelling for each key. Only a node may really be called ``NA`` or ``nan``."""
    text = cell_text(cell.strip()) or MISSING
    if column != "node" and is_missing(text):
        return MISSING
    if column == "density":
        try:
            return f"{float(text.replace(',', '.')):.8g}"
        except ValueError:
            return text
    return text


@dataclass
class _Points:
    kind: Kind
    grids: dict[Kind, Grid]
    last: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def read(self, path: Path) -> Row:
        grid, points, values = read_map(path)
        if not self.grids.setdefault(self.kind, grid).matches(grid):
            raise MegrelError(
                f"{path} is not on the grid of the other recordings' maps. Resample it to theirs."
            )
        if not np.array_equal(points, self.last):
            self.last = points
        return self.last, values

    def keys(self, ids: IntArray) -> pd.DataFrame:
        return pd.DataFrame(index=pd.RangeIndex(len(ids)))
