"""The text files of a CTF folder that mark channels, stretches and trials."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from megrel_bids.dataset.events import Event, is_bad
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import read_text
from megrel_bids.text.delimited import to_numbers

_SEGMENT = "BAD_segment"


@dataclass(frozen=True)
class Trials:
    """The length of each trial, and the part of it before its trigger, in seconds."""

    seconds: float
    before_trigger: float

    def time(self, trial: float, since_trigger: float) -> float:
        """Seconds from the recording's first sample. Trials count from 0."""
        return trial * self.seconds + self.before_trigger + since_trigger


def read_marks(folder: Path, trials: Trials, notes: Notes) -> dict[str, list[Event]]:
    """The events of each file of marks that the folder has, by the file's name."""
    readers = {"bad.segments": _segments, "classfile.cls": _bad_trials, "markerfile.mrk": _markers}
    return {
        path.name: reader(read_text(path, notes), path, trials)
        for path in sorted(folder.iterdir())
        if (reader := readers.get(path.name.lower()))
    }


def read_bad_channels(folder: Path, notes: Notes) -> list[str]:
    paths = (path for path in sorted(folder.iterdir()) if path.name.lower() == "badchannels")
    text = "\n".join(read_text(path, notes) for path in paths)
    return re.findall(r'[^\s,;"]+', re.sub(r"#.*", "", text))


def is_misplaced_copy(row: Event, own: list[Event]) -> bool:
    """Whether a row of ``events.tsv`` is one of the folder's own segments, as MNE read it.

    MNE calls a segment ``bad_<trial>``, and puts it into the first trial.
    """
    return bool(re.fullmatch(r"bad_[0-9]+", row.label)) and any(
        event.label == _SEGMENT and abs(event.duration - row.duration) < 0.01 for event in own
    )


def _numbers(text: str, columns: int, path: Path) -> np.ndarray:
    """The rows of numbers in `text`. A line with no digit is a heading."""
    rows = []
    for line in re.sub(r"#.*", "", text).split("\n"):
        if re.search(r"[0-9]", line):
            cells = re.findall(r'[^\s;"]+', line)
            rows.append(cells if len(cells) == columns else re.findall(r'[^\s,;"]+', line))
            if len(rows[-1]) != columns:
                raise MegrelError(f"{path}: {line.strip()[:80]!r} should be {columns} numbers.")
    return to_numbers([cell for row in rows for cell in row], path).reshape(-1, columns)


def _segments(text: str, path: Path, trials: Trials) -> list[Event]:
    """Here alone, trials count from 1."""
    events = []
    for trial, start, stop in _numbers(text, 3, path):
        if not (trial >= 1 and trial.is_integer() and stop >= start):
            raise MegrelError(
                f"{path}: '{trial:g} {start:g} {stop:g}' should be a trial, counted from 1, and "
                "a start and an end within it."
            )
        events.append(Event(trials.time(trial - 1, start), stop - start, _SEGMENT))
    return events


def _bad_trials(text: str, path: Path, trials: Trials) -> list[Event]:
    return [
        Event(trial * trials.seconds, trials.seconds, "BAD_trial" if name == "BAD" else name)
        for name, rows in _lists(text, "TRIALS", 1, path)
        if is_bad(name)
        for (trial,) in rows
    ]


def _markers(text: str, path: Path, trials: Trials) -> list[Event]:
    return [
        Event(trials.time(*row), 0, name)
        for name, rows in _lists(text, "SAMPLES", 2, path)
        for row in rows
    ]


def _lists(text: str, items: str, columns: int, path: Path) -> list[tuple[str, np.ndarray]]:
    """The name and the rows of each class or marker."""
    lists = []
    text = re.sub(r"[ \t]+$", "", text, flags=re.MULTILINE)
    for block in re.split(r"^NAME:\n", text, flags=re.MULTILINE)[1:]:
        name = block.partition("\n")[0].strip()
        listed = block.partition(f"LIST OF {items}:")[2].partition("CLASSGROUPID:")[0]
        rows = _numbers(listed, columns, path)
        stated = re.search(rf"NUMBER OF {items}:\s*\+?([0-9]{{1,9}})", block)
        if is_bad(name) and (stated is None or int(stated[1]) > len(rows)):
            raise MegrelError(f"{path} is cut short in the list of {name[:80]}. Copy it again.")
        lists.append((name, rows))
    return lists
