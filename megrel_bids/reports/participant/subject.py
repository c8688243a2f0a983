"""One participant's recordings: what every section of their page is given."""

import glob
from dataclasses import dataclass
from functools import cached_property

from megrel_bids.derivatives.names import sidecar_path
from megrel_bids.errors import MegrelError
from megrel_bids.reports.figures.sensor_maps import SensorMap
from megrel_bids.reports.folder import Folder, Json, Results
from megrel_bids.text.structured import read_json


@dataclass(frozen=True)
class Recording(Results):
    """`label` holds the entities in which it differs from the participant's other recordings."""

    label: str

    def file(self, suffix: str) -> str:
        """The path of its ``<suffix>.json``, or "" if it has none."""
        result = self.one(suffix, extension=".json")
        return result.file if result else ""

    def _json(self, suffix: str) -> Json:
        result = self.one(suffix, extension=".json")
        return read_json(result.path) if result else {}

    @cached_property
    def qc(self) -> Json:
        return self._json("qc")

    @cached_property
    def failure(self) -> Json:
        return self._json("failure")

    @cached_property
    def diagnostics(self) -> Json:
        return self._json("diagnostics")

    @property
    def cleaning(self) -> Json:
        return self.diagnostics.get("Cleaning") or {}

    @cached_property
    def is_unfinished(self) -> bool:
        """Whether megrel began it and stopped. Another tool's tables need no ``qc.json``."""
        if self.qc or self.failure:
            return False
        try:
            sidecars = {sidecar_path(result.path) for result in self.files}
            return any("MegrelFormat" in read_json(path) for path in sidecars if path.is_file())
        except MegrelError:
            return True

    @cached_property
    def sensor_map(self) -> SensorMap | None:
        layout = self.cleaning.get("Layout")
        if not layout:
            return None
        points = zip(layout["X"], layout["Y"], strict=True)
        return SensorMap(dict(zip(layout["Names"], points, strict=True)))


@dataclass(frozen=True)
class Participant:
    folder: Folder
    recordings: list[Recording]

    @property
    def finished(self) -> list[Recording]:
        return [each for each in self.recordings if not (each.failure or each.is_unfinished)]

    def having(self, key: str) -> list[Recording]:
        """The finished recordings whose cleaning diagnostics hold something under `key`."""
        return [each for each in self.finished if each.cleaning.get(key)]


def read_participant(folder: Folder, name: str) -> Participant:
    """`name` is ``sub-<label>``. The recordings come in the order of their repeats."""
    own = glob.escape(name)
    found = folder.results(f"{own}/meg/{own}_*", f"{own}/ses-*/meg/{own}_*")
    entities = [results.stem.split("_")[1:] for results in found]
    shared = set.intersection(*map(set, entities)) if len(found) > 1 else set()
    recordings = [
        Recording(each.stem, each.files, " ".join(e for e in parts if e not in shared) or each.stem)
        for each, parts in zip(found, entities, strict=True)
    ]
    recordings.sort(key=lambda each: (each.qc or each.failure).get("Repeat") or 0)
    return Participant(folder, recordings)


def diagnostics_files(recordings: list[Recording]) -> list[str]:
    return [each.file("diagnostics") for each in recordings]
