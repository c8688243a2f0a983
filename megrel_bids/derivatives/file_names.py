"""The names of the participant level's files, each label in one spelling."""

import os
import re
import sys
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache, lru_cache
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.spellings import Listing, Spellings
from megrel_bids.notes import Notes

_ENTITIES = {"sub": "participant", "ses": "session", "task": "task", "acq": "acq", "run": "run"}
_FIELDS = {
    "where": "place",
    "hemi": "hemisphere",
    "seed": "seed",
    "meas": "metric",
    "desc": "band",
    "data": "variant",
    "suffix": "suffix",
    "extension": "extension",
}
_ALWAYS_LOWER = re.compile(r"_data-[^_]+|(?:^|_)[A-Za-z]+-|\..*")
_SUB, _SES, _MEG = "[sS][uU][bB]-*", "[sS][eE][sS]-*", "[mM][eE][gG]"
_RECORDING = re.compile(r"(?:(?:sub|ses|task|acq|run|proc)-[^_.]*_)*", re.IGNORECASE)
_ANY_STEM = "sub-0"


class NamedFile(NamedTuple):
    """A result at the path ``start + end``. All its parts are shared with other files."""

    stem: str
    kind: ResultName
    start: str
    end: str
    has_sidecar: bool

    @property
    def path(self) -> Path:
        return Path(self.start + self.end)

    @property
    def sidecar(self) -> str:
        return f"{self.start}{self.end.partition('.')[0]}.json"


def participant_folders(output_dir: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder of recordings, and the names in it that may be those of results."""
    patterns = (f"{_SUB}/{_MEG}", f"{_SUB}/{_SES}/{_MEG}")
    for folder in sorted(folder for pattern in patterns for folder in output_dir.glob(pattern)):
        try:
            names = os.listdir(folder)  # noqa: PTH208
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            # As `glob` does: the folder may be another job's, or another user's.
            continue
        yield folder, sorted(filter(_may_be_result, names))


def _may_be_result(name: str) -> bool:
    lower = name.lower()
    is_room = lower.startswith("sub-emptyroom_")
    return lower.startswith("sub-") and not is_room and not name.endswith(".fif")


def named_file(folder: Path, name: str, neighbours: Collection[str]) -> NamedFile | None:
    """None unless it is named as a recording's result is, in any case."""
    cut = _RECORDING.match(name).end()  # type: ignore[union-attr]
    # Recordings share the ends of their names, so each end is parsed once.
    of_start, of_end = _parsed(f"{name[:cut]}x"), _parsed(f"{_ANY_STEM}_{name[cut:]}")
    if not (of_start and of_end):
        return None
    stem = sys.intern(of_start[0] + of_end[0].removeprefix(_ANY_STEM))
    if "sub-" not in stem or "task-" not in stem:
        return None
    start, end = sys.intern(f"{folder}/{name[:cut]}"), sys.intern(name[cut:])
    return NamedFile(stem, of_end[1], start, end, f"{name.partition('.')[0]}.json" in neighbours)


@lru_cache(maxsize=2**13)
def _parsed(file_name: str) -> tuple[str, ResultName] | None:
    """The stem and the kind."""
    name = ResultName.parse(_ALWAYS_LOWER.sub(lambda found: found[0].lower(), file_name))
    return (name.stem, replace(name, stem="")) if name else None


def respelled(files: list[NamedFile], ours: Collection[str], notes: Notes) -> list[NamedFile]:
    """`ours` are the stems of megrel's own results, whose labels stand as the dataset has them."""
    spellings = Spellings(notes)
    own = [ResultName(stem, "").entities for stem in ours]
    for key, column in _ENTITIES.items():
        labels = sorted({entities.get(key, "") for entities in own})
        spellings.settle([column], [Listing([(label,) for label in labels], "the dataset")])
    stems = {stem: ResultName(stem, "").entities for stem in {file.stem for file in files}}
    labels_of = {stem: [each.get(key, "") for key in _ENTITIES] for stem, each in stems.items()}
    fields_of = attrgetter(*_FIELDS)
    rows = [(*labels_of[file.stem], *fields_of(file.kind)) for file in files]
    columns = [*_ENTITIES.values(), *_FIELDS.values()]
    found = spellings.settle(columns, [Listing(rows, "the output folder")])
    if not any(found):
        return files
    changes = dict(zip([*_ENTITIES, *_FIELDS], found, strict=True))

    def spelled(key: str, label: str) -> str:
        return changes.get(key, {}).get(label, label)

    @cache
    def spelled_stem(stem: str) -> str:
        return "_".join(f"{key}-{spelled(key, label)}" for key, label in stems[stem].items())

    @cache
    def spelled_kind(kind: ResultName) -> ResultName:
        return replace(kind, **{key: spelled(key, getattr(kind, key)) for key in _FIELDS})

    return [f._replace(stem=spelled_stem(f.stem), kind=spelled_kind(f.kind)) for f in files]
