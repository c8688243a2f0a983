"""Which empty room goes with a recording."""

import contextlib
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import cached_property
from operator import itemgetter
from typing import Any

from megrel_bids.dataset.files import BidsFile
from megrel_bids.dataset.index import Index, Stored, is_empty_room, is_rest
from megrel_bids.dataset.recording import EmptyRoom
from megrel_bids.dataset.times import last_component
from megrel_bids.text.decoding import plain_word
from megrel_bids.text.delimited import is_missing

_SYSTEM_KEYS = ("Manufacturer", "ManufacturersModelName", "DeviceSerialNumber", "InstitutionName")
_MAKERS = {
    "megin": "elekta|neuromag|megin",
    "ctf": "ctf|vsm",
    "4d": "4d|bti",
    "kit": "kit|yokogawa|ricoh",
}
_SAME_FORMAT = {".con": ".sqd", ".fif.gz": ".fif", ".pdf": ""}


class EmptyRoomFinder:
    """Chooses empty rooms from names, sidecars and tables of times; it opens no recording."""

    def __init__(self, index: Index, gap_days: float) -> None:
        self._index = index
        self._gap_days = gap_days

    def find(self, recording: Stored, warnings: list[str]) -> EmptyRoom | None:
        """The empty room by the first rule that gives one. What is amiss goes to `warnings`."""
        if named := self._associated(recording, warnings):
            return self._closest(recording, named, "AssociatedEmptyRoom")
        own = self._noise_of(recording.entities.participant)
        if same := [room for room in own if room.entities.session == recording.entities.session]:
            return self._closest(recording, same, "same session")
        # Not other participants': datasets often shift each one's dates by a different amount.
        if (start := self._start(recording)) is not None:
            gap = self._gap_days * 86400
            first = bisect_left(self._shared, start - gap, key=itemgetter(0))
            last = bisect_right(self._shared, start + gap, key=itemgetter(0))
            near = self._dated(own) + self._shared[first:last]
            for time, room in sorted(near, key=lambda dated: abs(dated[0] - start)):
                if abs(time - start) <= gap and self._same_system(recording, room):
                    return self._closest(recording, [room], "nearest in time")
        if own or self._shared_rooms:
            warnings.append(
                f"No empty room of the same system is dated within {self._gap_days:g} days of the "
                "recording, so none was used. Name one in AssociatedEmptyRoom, give both an "
                "acq_time in scans.tsv, or raise dataset.empty_room_gap_days."
            )
        return None

    @cached_property
    def _shared_rooms(self) -> list[Stored]:
        labels = filter(is_empty_room, self._index.labels)
        return [room for label in labels for room in self._noise_of(label)]

    @cached_property
    def _shared(self) -> list[tuple[float, Stored]]:
        return sorted(self._dated(self._shared_rooms), key=itemgetter(0))

    def _noise_of(self, participant: str) -> list[Stored]:
        return [first for first, *_ in self._index.versions(participant).values() if first.is_noise]

    def _dated(self, rooms: Iterable[Stored]) -> list[tuple[float, Stored]]:
        return [(start, room) for room in rooms if (start := self._start(room)) is not None]

    def _start(self, stored: Stored) -> float | None:
        """In seconds: ``acq_time``, else noon of the day that names the session."""
        time = self._index.time_of(stored.entities)
        if time is None and re.fullmatch(r"(18|19|20)\d{6}", stored.entities.session):
            with contextlib.suppress(ValueError):
                time = datetime.fromisoformat(stored.entities.session).replace(hour=12, tzinfo=UTC)
        return None if time is None else time.timestamp()

    def _sidecar(self, stored: Stored) -> dict[str, Any]:
        return self._index.tree.sidecar(stored.file) or {}

    def _associated(self, recording: Stored, warnings: list[str]) -> list[Stored]:
        value = self._sidecar(recording).get("AssociatedEmptyRoom")
        rooms = []
        for reference in value if isinstance(value, list) else [value]:
            if reference is None or (isinstance(reference, str) and is_missing(reference)):
                continue
            room = self._look_up(reference) if isinstance(reference, str) else None
            is_resting = room is not None and is_rest(room.entities.task) and not room.is_noise
            if room is None or is_resting or room.entities == recording.entities:
                warnings.append(
                    f"AssociatedEmptyRoom names {str(reference)[:200]!r}, which is no empty room "
                    "of this dataset; it was ignored."
                )
            else:
                rooms.append(room)
        return rooms

    def _look_up(self, reference: str) -> Stored | None:
        """By the file's name, which survives the stale folders that such paths often have."""
        file = BidsFile.parse(self._index.tree.root, last_component(reference))
        if file is None or "subject" not in file.labels or re.match(r"bids:[^:]+:", reference):
            return None
        versions = self._index.versions(file.labels["subject"]).get(file.entities())
        if not versions:
            return None
        return next((each for each in versions if file.name in each.parts), versions[0])

    def _same_system(self, recording: Stored, room: Stored) -> bool:
        ours, theirs = _system(self._sidecar(recording)), _system(self._sidecar(room))
        stated = ours.keys() & theirs.keys()
        formats = {_SAME_FORMAT.get(x.file.extension, x.file.extension) for x in (recording, room)}
        agree = all(ours[key] == theirs[key] for key in stated)
        return agree and (len(formats) == 1 or "Manufacturer" in stated)

    def _closest(self, recording: Stored, rooms: list[Stored], rule: str) -> EmptyRoom:
        start = self._start(recording)

        def gap_hours(room: Stored) -> float:
            other = self._start(room)
            return math.inf if start is None or other is None else abs(other - start) / 3600

        def distance(room: Stored) -> tuple[float, bool, bool, str]:
            ours, theirs = recording.entities, room.entities
            return gap_hours(room), theirs.acq != ours.acq, theirs.run != ours.run, room.file.name

        best = min(rooms, key=distance)
        gap = gap_hours(best)
        return EmptyRoom(best.paths[0], rule, None if math.isinf(gap) else gap, best.paths[1:])


def _system(sidecar: dict[str, Any]) -> dict[str, str]:
    """What a sidecar says of the system, in a form that spelling does not change."""
    stated = {
        key: plain_word(str(sidecar[key]))
        for key in _SYSTEM_KEYS
        if sidecar.get(key) is not None and not is_missing(str(sidecar[key]))
    }
    for maker, names in _MAKERS.items():
        if re.search(names, stated.get("Manufacturer", "")):
            stated["Manufacturer"] = maker
    return stated
