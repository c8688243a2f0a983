"""How far two folders of participant tables lie apart.

``python -m benchmarks.agreement FOLDER OTHER`` compares two runs of one recording, as before and
after a change that should leave the results alone.
"""

import re
import sys
from collections.abc import Iterator, Mapping
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd

_RECORDING = re.compile(r"^((sub|ses|task|acq|run)-[^_]+_)+")


def paired_values(folder: Path, other: Path, but: str = "") -> Iterator[tuple[str, pd.DataFrame]]:
    """A file's name and two columns of values, for each matrix and each measure of a table.

    Both folders must hold the same tables, those of the halves included, with the same rows in any
    order. Tables with `but` in their name are passed over.
    """
    ours, theirs = (
        {name: table for name, table in _tables(each) if not but or but not in name}
        for each in (folder, other)
    )
    if not ours or ours.keys() != theirs.keys():
        raise ValueError(f"The folders' tables differ: {sorted(ours.keys() ^ theirs.keys())}")
    for name in ours:
        pairs = pd.concat([_values(ours[name]), _values(theirs[name])], axis=1).dropna(how="all")
        parts = [level for level in pairs.index.names if level in ("metric", "band", "measure")]
        for _, part in pairs.groupby(parts) if parts else [(None, pairs)]:
            yield name, part


def place_and_kind(name: str) -> tuple[str, str]:
    """Such as ``atlas-DK`` and ``plv``, or ``space-sensor`` and ``power``."""
    metric, words = re.search("meas-([a-z]+)", name), Path(name).stem.split("_")
    return words[0], metric[1] if metric else words[-1]


def relative_difference(first: np.ndarray, second: np.ndarray) -> float:
    """In root mean squares; NaN if a value is missing."""
    distance, size = np.linalg.norm(first - second), np.linalg.norm(first)
    with np.errstate(divide="ignore"):
        return float(distance and distance / size)


def table_differences(folder: Path, other: Path, but: str = "") -> pd.DataFrame:
    """The `relative_difference` of each of the `paired_values`."""
    rows = [
        (name, *place_and_kind(name), relative_difference(*pairs.to_numpy().T))
        for name, pairs in paired_values(folder, other, but)
    ]
    return pd.DataFrame(rows, columns=["file", "place", "kind", "difference"])


def summary(differences: pd.DataFrame) -> pd.DataFrame:
    groups = differences.groupby(["place", "kind"])["difference"]
    return pd.DataFrame({"median": groups.median(skipna=False), "most": groups.max(skipna=False)})


def _tables(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """megrel keeps the halves in an archive, and the plain script in two folders."""
    for path in sorted([*folder.glob("*.tsv"), *folder.glob("half[12]/*.tsv")]):
        name = _RECORDING.sub("", path.relative_to(folder).as_posix())
        yield name, pd.read_csv(path, sep="\t")
    for path in folder.glob("*_halves.npz"):
        with np.load(path) as arrays:
            yield from ((key, _archived(arrays, key)) for key in arrays if key.endswith(".tsv"))


def _archived(arrays: Mapping[str, np.ndarray], name: str) -> pd.DataFrame:
    values = arrays[name].astype(float)
    if f"{name}.keys" in arrays:
        return pd.read_csv(BytesIO(arrays[f"{name}.keys"].tobytes()), sep="\t").assign(value=values)
    nodes = arrays[f"nodes/{place_and_kind(name)[0]}"].tobytes().decode().split("\n")
    matrix, upper = np.full((len(nodes), len(nodes)), np.nan), np.triu_indices(len(nodes), 1)
    matrix[upper] = matrix.T[upper] = values
    return pd.DataFrame(matrix, nodes, nodes).reset_index(names="node")


def _values(table: pd.DataFrame) -> pd.Series:
    if "value" not in table:
        table = table.melt("node", var_name="other")
    keys = table.drop(columns="value").dropna(axis=1, how="all")
    return table["value"].set_axis(pd.MultiIndex.from_frame(keys))


if __name__ == "__main__":
    print(summary(table_differences(*map(Path, sys.argv[1:]))).to_string())
