"""The tables of outputs, from the files, columns and sidecars that real runs wrote.

``python -m ci.manual.output_tables demo/derivatives results`` rewrites them from the two folders
that the tutorial makes. The tutorial's test holds them against its own.
"""

import json
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from ci.manual.markdown import DOCS, filled, table
from megrel_bids.derivatives.names import ResultName, sidecar_path

PAGE = DOCS / "reference/outputs.md"


def outputs_page(*output_dirs: Path) -> str:
    def found(pattern: str) -> list[Path]:
        return [path for folder in output_dirs for path in sorted(folder.glob(pattern))]

    blocks = {
        "participant files": _files_table(found("sub-*/**/sub-*"), "P"),
        "group files": _files_table(found("group/*"), "G"),
    }
    return filled(PAGE, blocks)


def _files_table(files: list[Path], stem: str) -> str:
    sidecars = {sidecar_path(path) for path in files if path.suffix != ".json"}
    kinds: dict[str, list[Path]] = defaultdict(list)
    for path in files:
        name = ResultName.parse(path.name)
        # A floor, or a shorter length, repeats the form of the recording's own table.
        if path not in sidecars and not (name and name.data):
            kinds[_pattern(name, stem) if name else path.name].append(path)
    rows = [
        (f"`{pattern}`", _descriptions(own), _fields(own)) for pattern, own in sorted(kinds.items())
    ]
    return table(("File", "Its sidecar's description", "Columns or keys"), rows)


def _pattern(name: ResultName, stem: str) -> str:
    of_metric = {"meas": "M", "desc": "B"} if name.meas else {}
    return str(replace(name, stem=stem, where=name.where and "W", **of_metric))


def _descriptions(paths: list[Path]) -> str:
    texts = (_content(sidecar_path(path)).get("Description", "") for path in paths)
    return "; ".join(dict.fromkeys(text.rstrip(".") for text in texts))


def _fields(paths: list[Path]) -> str:
    if paths[0].name.endswith("_relmat.tsv"):
        return "`node`, then a column for each node"
    names = dict.fromkeys(name for path in paths for name in _names_in(path))
    return " ".join(f"`{name}`" for name in names)


def _names_in(path: Path) -> list[str]:
    if path.suffix == ".json":
        return list(_content(path))
    if path.suffix != ".tsv":
        return []
    with path.open(encoding="utf-8") as lines:
        return lines.readline().split()


def _content(path: Path) -> dict:
    return json.loads(path.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(outputs_page(*map(Path, sys.argv[1:])), encoding="utf-8")
