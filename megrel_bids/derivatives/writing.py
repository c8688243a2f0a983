"""Writing results, each with its sidecar."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.atomic import atomic_path, write_text
from megrel_bids.derivatives.names import ResultName, sidecar_path
from megrel_bids.derivatives.revisions import REVISION_KEY
from megrel_bids.derivatives.tsv import matrix_text, table_text
from megrel_bids.version import FORMAT_VERSION, METHODS_REVISION

Sidecar = Mapping[str, Any]


class ResultWriter:
    """Writes results under `output_dir`. A sidecar goes first, so that no result lacks one.

    Parameters
    ----------
    common_sidecar : mapping
        Keys for every sidecar, read at each write. ``MegrelFormat`` is added, and so is this
        code's ``MethodsRevision`` unless another is given.
    """

    def __init__(self, output_dir: Path, common_sidecar: Sidecar) -> None:
        self.output_dir = output_dir
        self.common_sidecar = common_sidecar
        self.written: list[Path] = []

    def extended(self, sidecar: Sidecar) -> "ResultWriter":
        """A writer with more common keys, whose files count among this one's."""
        writer = ResultWriter(self.output_dir, {**self.common_sidecar, **sidecar})
        writer.written = self.written
        return writer

    def table(self, name: ResultName, table: pd.DataFrame, sidecar: Sidecar) -> None:
        write_text(self._begin(name, sidecar), table_text(table))

    def matrix(
        self, name: ResultName, nodes: Sequence[str], values: FloatArray, sidecar: Sidecar
    ) -> None:
        write_text(self._begin(name, sidecar), matrix_text(nodes, values))

    def file(self, name: ResultName, save: Callable[[Path], object], sidecar: Sidecar) -> None:
        """Write a result in another format; `save` gets a path with the right ending."""
        with atomic_path(self._begin(name, sidecar)) as partial:
            save(partial)

    def json(self, name: ResultName, content: Sidecar) -> None:
        """Write a result that is its own sidecar."""
        self._describe(sidecar_path(name.path(self.output_dir)), content)

    def _begin(self, name: ResultName, sidecar: Sidecar) -> Path:
        path = name.path(self.output_dir)
        self._describe(sidecar_path(path), sidecar)
        self.written.append(path)
        return path

    def _describe(self, path: Path, content: Sidecar) -> None:
        stamp = {"MegrelFormat": FORMAT_VERSION, REVISION_KEY: METHODS_REVISION}
        write_json(path, {**stamp, **self.common_sidecar, **content})
        self.written.append(path)


def write_json(path: Path, content: Sidecar) -> None:
    """Write strict JSON, a line for each key. A number that is not finite becomes null."""
    lines = [
        f"  {json.dumps(key)}: {json.dumps(_plain(value), ensure_ascii=False, allow_nan=False)}"
        for key, value in content.items()
    ]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
