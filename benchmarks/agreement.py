"""How far two folders of participant tables lie apart.

``python -m benchmarks.agreement FOLDER OTHER`` compares two runs of one recording, as before and
after a change that should leave the results alone.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

_RECORDING = re.compile(r"^((sub|ses|task|acq|run)-[^_]+_)+")


def table_differences(folder: Path, other: Path, but: str = "") -> pd.DataFrame:
    """The relative root-mean-square difference of each matrix, and of each measure of a table.

    Both folders must hold the same tables, with the same rows in any order. Tables with `but` in
    their name are passed over.
    """
    ours, theirs = (
        {name: path for name, path in _tables(each).items() if not but or but not in name}
        for each in (folder, other)
    )
    if not ours or ours.keys() != theirs.keys():
        raise ValueError(f"The folders' tables differ: {sorted(ours.keys() ^ theirs.keys())}")
    rows = []
    for name in ours:
        pairs = pd.concat([_values(ours[name]), _values(theirs[name])], axis=1).dropna(how="all")
        metric = re.search("meas-([a-z]+)", name)
        kind = metric[1] if metric else name.removesuffix(".tsv").rpartition("_")[2]
        parts = [level for level in pairs.index.names if level in ("metric", "band", "measure")]
        for _, part in pairs.groupby(parts) if parts else [(None, pairs)]:
            first, second = part.to_numpy().T
            difference = np.linalg.norm(first - second) / np.linalg.norm(first)
            rows.append((name, name.partition("_")[0], kind, difference))
    return pd.DataFrame(rows, columns=["file", "place", "kind", "difference"])


def summary(differences: pd.DataFrame) -> pd.DataFrame:
    groups = differences.groupby(["place", "kind"])["difference"]
    return pd.DataFrame({"median": groups.median(skipna=False), "most": groups.max(skipna=False)})


def _tables(folder: Path) -> dict[str, Path]:
    return {_RECORDING.sub("", path.name): path for path in sorted(folder.glob("*.tsv"))}


def _values(path: Path) -> pd.Series:
    table = pd.read_csv(path, sep="\t")
    if "value" not in table:
        table = table.melt("node", var_name="other")
    keys = table.drop(columns="value").dropna(axis=1, how="all")
    return table["value"].set_axis(pd.MultiIndex.from_frame(keys))


if __name__ == "__main__":
    print(summary(table_differences(*map(Path, sys.argv[1:]))).to_string())
