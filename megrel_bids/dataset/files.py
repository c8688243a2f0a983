"""A dataset's files, and the inheritance principle. mne-bids reads and builds their names.

The folders are listed here: neither library finds every recording, a BIDSLayout stops at one
sidecar that is not plain JSON, and mne-bids can give a recording another run's table.
"""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from megrel_bids.dataset.repeats import Entities
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.structured import read_json

LABEL = r"[A-Za-z0-9+]+"
# mne-bids picks entities out of any text, so this decides what is a BIDS name.
_NAME = re.compile(rf"((?:[a-z]+-{LABEL}_)*)([A-Za-z0-9]+)(\..*)?")
OF_RECORDING = ("subject", "session", "task", "acquisition", "run")


@dataclass(frozen=True)
class BidsFile:
    """A file or folder with a name in the BIDS pattern.

    Attributes
    ----------
    labels : dict
        By the entities' names in `mne_bids.BIDSPath`, such as ``{"subject": "01"}``.
    """

    folder: Path
    name: str
    labels: dict[str, str]
    suffix: str
    extension: str

    @classmethod
    def parse(cls, folder: Path, name: str) -> "BidsFile | None":
        # Here, so that the group level does not wait for it to load.
        from mne_bids import get_entities_from_fname

        match = _NAME.fullmatch(name)
        if match is None:
            return None
        entities = get_entities_from_fname(match[1], on_error="ignore")
        labels = {key: label for key, label in entities.items() if label}
        return cls(folder, name, labels, match[2], match[3] or "")

    @classmethod
    def of(cls, path: Path) -> "BidsFile":
        """As `parse`; a name outside the pattern has no labels."""
        return cls.parse(path.parent, path.name) or cls(path.parent, path.name, {}, "", path.suffix)

    @cached_property
    def path(self) -> Path:
        return self.folder / self.name

    def entities(self, **defaults: str) -> Entities:
        """The recording that the name speaks of, with `defaults` for labels that it lacks."""
        labels = defaults | self.labels
        return Entities(*(labels.get(key, "") for key in OF_RECORDING))

    def applies_to(self, other: "BidsFile", ignoring: tuple[str, ...] = ()) -> bool:
        """Whether `other` has each of this file's labels."""
        return all(
            key in ignoring or same_label(key, label, other.labels.get(key, ""))
            for key, label in self.labels.items()
        )


def same_label(key: str, first: str, second: str) -> bool:
    """Runs and splits are indices, so 1 is 01; other labels are text."""
    if key in ("run", "split") and first and second:
        return first.lstrip("0") == second.lstrip("0")
    return first == second


class Tree:
    """A dataset's folders, each listed at most once. Links are never resolved."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._names: dict[Path, list[str]] = {}
        self._by_suffix: dict[Path, list[dict[str, list[BidsFile]]]] = {}
        self._sidecars: dict[Path, dict[str, Any] | None] = {}

    def names(self, folder: Path) -> list[str]:
        """The sorted names in a folder, without hidden ones; none if it is not a folder."""
        if folder not in self._names:
            try:
                found = os.listdir(folder)  # noqa: PTH208 (a Path for each name is much slower)
            except (FileNotFoundError, NotADirectoryError):
                found = []
            except OSError as error:
                message = f"{folder} cannot be listed: {error.strerror}."
                raise MegrelError(message, ExitCode.IO) from error
            self._names[folder] = sorted(name for name in found if not name.startswith("."))
        return self._names[folder]

    def labels(self, folder: Path, key: str) -> list[str]:
        """The labels of the subfolders named ``key-<label>``."""
        matches = (re.fullmatch(f"{key}-({LABEL})", name) for name in self.names(folder))
        return [match[1] for match in matches if match]

    def table(self, participant: str, session: str, suffix: str) -> Path:
        """Where a participant's or a session's table of ``scans`` or ``sessions`` would be."""
        from mne_bids import BIDSPath

        name = {"suffix": suffix, "extension": ".tsv", "check": False}
        return BIDSPath(participant, session or None, root=self.root, **name).fpath

    def data_folders(self, participant: str, datatype: str) -> list[tuple[str, Path]]:
        """Each session's label, and where its data of one type would be."""
        home = self.root / f"sub-{participant}"
        sessions = self.labels(home, "ses")
        return [("", home / datatype), *((s, home / f"ses-{s}/{datatype}") for s in sessions)]

    def files(self, folder: Path, suffix: str) -> list[BidsFile]:
        """A folder's own files with a suffix."""
        return self._levels(folder)[-1].get(suffix, [])

    def above(self, file: BidsFile, suffix: str) -> list[BidsFile]:
        """Files with a suffix from the root down to `file`'s folder, the most specific last."""
        levels = (level[suffix] for level in self._levels(file.folder) if suffix in level)
        return [each for own in levels for each in sorted(own, key=lambda x: len(x.labels))]

    def _levels(self, folder: Path) -> list[dict[str, list[BidsFile]]]:
        """The files by suffix, for each folder from the root down to this one."""
        if folder not in self._by_suffix:
            own = defaultdict(list)
            for name in self.names(folder):
                if file := BidsFile.parse(folder, name):
                    own[file.suffix].append(file)
            is_top = len(folder.parts) <= len(self.root.parts)
            self._by_suffix[folder] = [own] if is_top else [*self._levels(folder.parent), own]
        return self._by_suffix[folder]

    def inherited(self, file: BidsFile, suffix: str, extension: str) -> list[Path]:
        """The files that describe `file`, from the most general to the most specific."""
        return [
            each.path
            for each in self.above(file, suffix)
            if each.extension == extension and each.applies_to(file)
        ]

    def sidecar(self, file: BidsFile) -> dict[str, Any] | None:
        """What its JSON files say; None if one is broken, which reading `file` will report."""
        if file.path not in self._sidecars:
            try:
                merged = merge_sidecars(self.inherited(file, file.suffix, ".json"))
            except MegrelError:
                merged = None
            self._sidecars[file.path] = merged
        return self._sidecars[file.path]


def merge_sidecars(paths: list[Path], notes: Notes | None = None) -> dict[str, Any]:
    """The keys of all the files; a later file's value replaces an earlier one's."""
    return {key: value for path in paths for key, value in read_json(path, notes).items()}
