"""The tables of a recording's two halves, in one file.

``P_halves.npz`` holds ``half1/<name>`` and ``half2/<name>`` for each table ``P_<name>``: its values
in single precision; of a matrix, the upper triangle row by row. The keys are UTF-8 text:
``<the same>.keys`` for a table, and ``nodes/<place>`` for matrices. A table in the archive goes by
the path ``P_halves.npz/half1/<name>``.
"""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.archive_index import read_indexed
from megrel_bids.derivatives.archives import ARCHIVE
from megrel_bids.derivatives.names import SENSORS, ResultName
from megrel_bids.derivatives.tsv import table_text
from megrel_bids.derivatives.writing import ResultWriter, Sidecar
from megrel_bids.errors import MegrelError
from megrel_bids.features.registry import TABLES

SUFFIX = "halves"
HALVES = ("half1", "half2")
"""The folders of the archive, and the ``data`` entity of the halves' tables."""


@dataclass
class HalfArchive:
    """The arrays, while they are gathered."""

    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)

    def writer(self, half: str) -> ResultWriter:
        return _HalfWriter(self.arrays, half)

    def tables(self) -> list[str]:
        """Those that both halves have."""
        names = (key.partition("/")[2] for key in self.arrays if key.endswith(".tsv"))
        return [n for n in dict.fromkeys(names) if all(f"{h}/{n}" in self.arrays for h in HALVES)]

    def __iter__(self) -> Iterator[tuple[str, NDArray[Any]]]:
        return iter(self.arrays.items())


class _HalfWriter(ResultWriter):
    """It keeps the tables of features and the regions' spectra, and drops all else."""

    def __init__(self, arrays: dict[str, NDArray[Any]], half: str) -> None:
        super().__init__(Path(), {})
        self._arrays, self._half = arrays, half

    def extended(self, sidecar: Sidecar) -> ResultWriter:
        return self

    def table(self, name: ResultName, table: pd.DataFrame, sidecar: Sidecar) -> None:
        if name.suffix in TABLES or (name.suffix == "psd" and name.where != SENSORS):
            key = self._add(name, table["value"].to_numpy())
            self._arrays[f"{key}.keys"] = _as_bytes(table_text(table.drop(columns="value")))

    def matrix(
        self, name: ResultName, nodes: Sequence[str], values: FloatArray, sidecar: Sidecar
    ) -> None:
        self._add(name, values[np.triu_indices(len(nodes), 1)])
        self._arrays[f"nodes/{name.where}"] = _as_bytes("\n".join(nodes))

    def file(self, name: ResultName, save: Callable[[Path], object], sidecar: Sidecar) -> None:
        pass

    def json(self, name: ResultName, content: Sidecar) -> None:
        pass

    def _add(self, name: ResultName, values: FloatArray) -> str:
        key = f"{self._half}/{replace(name, stem='')}"
        self._arrays[key] = np.asarray(values, np.float32)
        return key


def _as_bytes(text: str) -> NDArray[np.uint8]:
    return np.frombuffer(text.encode(), np.uint8)


def is_archived(path: Path) -> bool:
    parts = path.parts
    return len(parts) > 2 and parts[-2] in HALVES and parts[-3].endswith(ARCHIVE)


def archived_matrix(path: Path) -> tuple[tuple[str, ...], FloatArray]:
    """As `read_matrix`."""
    text, values = _read(path, f"nodes/{path.name.partition('_')[0]}")
    nodes = _nodes(text)
    _check_size(path, values, len(nodes) * (len(nodes) - 1) // 2)
    return nodes, values


def archived_table(path: Path) -> tuple[tuple[str, ...], tuple[str, ...], FloatArray]:
    """As `read_long_table`."""
    text, values = _read(path, f"{path.parts[-2]}/{path.name}.keys")
    header, keys = _header_and_keys(text)
    _check_size(path, values, len(keys))
    return header, keys, values


@lru_cache(maxsize=16)
def _nodes(text: bytes) -> tuple[str, ...]:
    return tuple(text.decode(errors="replace").split("\n"))


@lru_cache(maxsize=16)
def _header_and_keys(text: bytes) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Most recordings have the same keys, and share the result."""
    lines = text.decode(errors="replace").removesuffix("\n").split("\n")
    if b'"' in text:
        lines = list(map("\t".join, csv.reader(lines, delimiter="\t")))
    return tuple(lines[0].split("\t")), tuple(lines[1:])


def _read(path: Path, keys: str) -> tuple[bytes, FloatArray]:
    text, values = read_indexed(path.parents[1], keys, "/".join(path.parts[-2:]))
    return text.tobytes(), values.astype(float)


def _check_size(path: Path, values: FloatArray, size: int) -> None:
    if values.shape != (size,):
        raise MegrelError(
            f"{path.parents[1]} is damaged at {path.name}. Remove it, and run the participant "
            "level again."
        )
