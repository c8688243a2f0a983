"""One recording's files by their kind."""

import sys
from collections.abc import Iterator, KeysView, Mapping, MutableMapping
from pathlib import Path

from megrel_bids.derivatives.names import ResultName


class ResultFiles(MutableMapping[ResultName, Path]):
    """Each path is kept as a start that the recording's files share, and an end that its kind's do.

    A thousand people have 700,000 tables, whose `Path` objects would take half a gigabyte.
    """

    def __init__(self) -> None:
        self._parts: dict[ResultName, tuple[str, str]] = {}

    def add(self, kind: ResultName, start: str, end: str) -> None:
        self._parts[kind] = sys.intern(start), sys.intern(end)

    def take(self, other: "ResultFiles", kinds: Mapping[ResultName, ResultName]) -> "ResultFiles":
        """Add files of `other`; `kinds` leads from their kind here to their kind there."""
        self._parts |= {kind: other._parts[theirs] for kind, theirs in kinds.items()}
        return self

    def keys(self) -> KeysView[ResultName]:
        return self._parts.keys()

    def __getitem__(self, kind: ResultName) -> Path:
        return Path("".join(self._parts[kind]))

    def __setitem__(self, kind: ResultName, path: Path) -> None:
        self._parts[kind] = str(path), ""

    def __delitem__(self, kind: ResultName) -> None:
        del self._parts[kind]

    def __contains__(self, kind: object) -> bool:
        return kind in self._parts

    def __iter__(self) -> Iterator[ResultName]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)
