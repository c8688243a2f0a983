"""Spans that ``events.tsv`` marks as bad."""

import re
from pathlib import Path

import mne
import numpy as np

from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.tables import read_columns, to_numbers

# A word ends at anything but a letter, or where camel case begins the next: BadSegment.
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def is_rejection(description: str) -> bool:
    """Whether an annotation marks an artefact, or the joint of two pieces of a recording.

    Its first word must be "bad" or "edge", in any case: ``BAD_blink``, but not ``badminton``.
    """
    return _first_word(description) in ("bad", "edge")


def _first_word(label: str) -> str:
    word = _WORD.match(label := label.strip())
    rest = label[word.end() : word.end() + 1] if word else ""
    return word[0].lower() if word and not rest.islower() else ""


def annotate_bad_events(raw: mne.io.BaseRaw, path: Path, start: float, notes: Notes) -> None:
    """Annotate each event whose ``trial_type`` has "bad" as its first word, in any case.

    Parameters
    ----------
    start : float
        The seconds into the recording from which the table counts: not 0 for a later part.
    """
    if path.is_file() and path.stat().st_size == 0:
        return
    table = read_columns(path, notes, ["onset"], ["duration", "trial_type", "value"])
    kinds = table.get("trial_type") or table.get("value", [])
    rows = [row for row, kind in enumerate(kinds) if _first_word(kind) == "bad"]
    if not rows:
        return
    if "duration" not in table:
        raise MegrelError(f"{path} marks bad spans, but has no duration column.")
    try:
        times = np.array([to_numbers(table[name], path) for name in ("onset", "duration")])
    except MegrelError:
        # A cell of one column can show that the other's commas mark decimals.
        times = to_numbers(table["onset"] + table["duration"], path).reshape(2, -1)
    onsets, durations = times[:, rows]
    if np.isnan(onsets).any() or (durations < 0).any():
        raise MegrelError(f"{path}: a bad span needs an onset, and a duration of 0 or more.")
    if np.isnan(durations).any():
        notes.warn(f"{path.name} has bad spans with no duration; only their instant was left out.")
    sample = 1 / raw.info["sfreq"]
    ends = np.minimum(start + onsets + np.fmax(durations, sample), raw.n_times * sample)
    begins = np.maximum(start + onsets, 0)
    inside = begins < ends
    if not inside.all():
        notes.warn(f"{path.name} has {np.sum(~inside)} bad spans outside the recording.")
    descriptions = np.array([f"BAD{kinds[row][3:]}" for row in rows])
    raw.annotations.append(
        raw.first_time + begins[inside], (ends - begins)[inside], descriptions[inside]
    )
