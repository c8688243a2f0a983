"""The recordings on disk, from their names alone."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from megrel_bids.dataset.files import OF_RECORDING, BidsFile, Tree
from megrel_bids.dataset.repeats import Entities, natural_key
from megrel_bids.dataset.times import read_times
from megrel_bids.errors import MegrelError

# In order of preference, should one recording be there in two formats. 4D has a bare folder.
_EXTENSIONS = (".ds", "", ".pdf", ".con", ".sqd", ".fif", ".fif.gz", ".kdf", ".raw", ".bin")
_IDENTIFYING = (*OF_RECORDING, "split")
_NOISE = re.compile(r"^noise|noise[0-9]*$|empty|^erm?[0-9]*$", re.IGNORECASE)
_REST = re.compile(
    # Not interest, forest, nonrest, prestim, restart…
    r"(?i:(?<!inte)(?<!fo)(?<!^ar)(?<!^no)(?<!^non)(?<!^[bcpw])rest(?!art|rict|ore|rain|imul)"
    r"|eyes?\+?(?:open|close|shut)|(?:open|closed?)eye|^(?:eo|ec|rs|rsmeg|rs?e[oc](?<!rec))[0-9]*$)"
    r"|(?<![A-Z])E[OC](?![A-Z])"
)
_MOST_SPLIT_PARTS = 999


def is_rest(task: str) -> bool:
    """Whether a task's label speaks of rest."""
    return bool(_REST.search(task)) and not _NOISE.search(task)


def is_empty_room(participant: str) -> bool:
    return participant.lower().startswith("emptyroom")


@dataclass(frozen=True)
class Stored:
    """One version of a recording on disk.

    Attributes
    ----------
    file : BidsFile
        Its first part.
    parts : tuple of str
        The name of each part, with those that the numbering shows to be missing.
    """

    entities: Entities
    file: BidsFile
    parts: tuple[str, ...]

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(self.file.folder / name for name in self.parts)

    @property
    def is_noise(self) -> bool:
        who = self.entities
        in_acq = re.fullmatch("noise|emptyroom", who.acq, re.IGNORECASE)
        return is_empty_room(who.participant) or bool(_NOISE.search(who.task) or in_acq)


class Index:
    """Lists a participant's folders, and reads their tables of times, when first asked.

    Attributes
    ----------
    problems : dict
        By participant, what was wrong with the names and tables that were looked at.
    """

    def __init__(self, root: Path) -> None:
        self.tree = Tree(root)
        self.labels = sorted(self.tree.labels(root, "sub"), key=natural_key)
        self.problems: dict[str, list[str]] = defaultdict(list)
        self._versions: dict[str, dict[Entities, list[Stored]]] = {}
        self._times: dict[tuple[str, str, str], dict[Entities, datetime]] = {}

    def versions(self, participant: str) -> dict[Entities, list[Stored]]:
        """Each recording's versions (``proc-``, formats), the least processed first."""
        if participant not in self._versions:
            self._versions[participant] = {}
            try:
                for session, folder in self.tree.data_folders(participant, "meg"):
                    files = self._recording_files(folder, participant, session)
                    self._versions[participant].update(_group(files, session))
            except MegrelError as error:
                self.problems[participant].append(str(error))
        return self._versions[participant]

    def time_of(self, recording: Entities) -> datetime | None:
        """``acq_time`` from ``scans.tsv``, else from ``sessions.tsv``."""
        participant, session = recording.participant, recording.session
        visit = self._table(participant, "", "sessions") if session else {}
        scans, overall = (self._table(participant, each, "scans") for each in (session, ""))
        return scans.get(recording) or overall.get(recording) or visit.get(Entities("", session))

    def _table(self, participant: str, session: str, suffix: str) -> dict[Entities, datetime]:
        if (key := (participant, session, suffix)) not in self._times:
            path, times = self.tree.table(participant, session, suffix), {}
            try:
                if path.name in self.tree.names(path.parent):
                    times = read_times(path)
            except MegrelError as error:
                self.problems[participant].append(
                    f"{error} Its times were not used to order repeats or to choose an empty room."
                )
            self._times[key] = times
        return self._times[key]

    def _recording_files(self, folder: Path, participant: str, session: str) -> list[BidsFile]:
        files = []
        for name in self.tree.names(folder):
            _, marker, extension = name.rpartition("_meg")
            if not marker or extension not in _EXTENSIONS:
                continue
            file = BidsFile.parse(folder, name)
            labels = file.labels if file else {}
            if labels.get("acquisition", "").lower() in ("calibration", "crosstalk"):
                continue
            if file is None or "task" not in labels or not _is_index(labels.get("split", "1")):
                cause = "its name is not in the BIDS pattern"
            elif labels.get("subject") != participant or labels.get("session", session) != session:
                cause = "its name and its folder give different participants or sessions"
            else:
                files.append(file)
                continue
            self.problems[participant].append(f"{folder / name} was left out: {cause}. Rename it.")
        return files


def _is_index(label: str) -> bool:
    return label.isdigit() and int(label) <= _MOST_SPLIT_PARTS


def _group(files: list[BidsFile], session: str) -> dict[Entities, list[Stored]]:
    by_version = defaultdict(list)
    for file in files:
        entities = file.entities(session=session)
        extra = tuple(item for item in file.labels.items() if item[0] not in _IDENTIFYING)
        preference = (extra, _EXTENSIONS.index(file.extension), "split" in file.labels)
        by_version[entities, preference].append(file)
    versions = defaultdict(list)
    for (entities, _), parts in sorted(by_version.items()):
        names = _part_names(parts)
        first = parts[0] if names[0] == parts[0].name else BidsFile.of(parts[0].folder / names[0])
        versions[entities].append(Stored(entities, first, names))
    return versions


def _part_names(parts: list[BidsFile]) -> tuple[str, ...]:
    model = parts[0]
    if "split" not in model.labels:
        return (model.name,)
    found = {int(part.labels["split"]): part.name for part in parts}
    label = model.labels["split"]
    return tuple(
        found.get(number) or model.name.replace(f"_split-{label}", f"_split-{number:0{len(label)}}")
        for number in range(min(1, *found), max(found) + 1)
    )
