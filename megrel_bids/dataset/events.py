"""Spans that are marked as artefacts, and those that the user selects by their label."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from megrel_bids.dataset.queries import listing
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import plain_word
from megrel_bids.text.delimited import is_missing, read_columns, to_numbers
from megrel_bids.wording import listed

# A word ends at anything but a letter, or where camel case begins the next: BadSegment.
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_JOINTS = ("BAD boundary", "EDGE boundary")
_EYES = (r"eyes?open|openeye|^(rest)?eo$", r"eyes?(close|shut)|closed?eye|^(rest)?ec$")
_MOST_LABELS_COSTED = 10


class Event(NamedTuple):
    """In seconds from the recording's first sample. The duration is NaN where none is given."""

    onset: float
    duration: float
    label: str


def is_rejection(description: str) -> bool:
    """Whether an annotation marks an artefact, or the joint of two pieces of a recording.

    Its first word must be "bad" or "edge", in any case: ``BAD_blink``, but not ``badminton``.
    """
    return _first_word(description) in ("bad", "edge")


def is_bad(label: str) -> bool:
    """Whether a label's first word is "bad", in any case."""
    return _first_word(label) == "bad"


def _first_word(label: str) -> str:
    word = _WORD.match(label := label.strip())
    rest = label[word.end() : word.end() + 1] if word else ""
    return word[0].lower() if word and not rest.islower() else ""


def read_events(path: Path, start: float, wanted: Sequence[str], notes: Notes) -> list[Event]:
    """The rows of ``events.tsv``. Their times are read only if some row needs its own.

    Parameters
    ----------
    start : float
        The seconds into the recording from which the table counts: not 0 for a later part.
    wanted : sequence of str
        The labels of the spans to analyse, if not all is.
    """
    if path.is_file() and path.stat().st_size == 0:
        return []
    table = read_columns(path, notes, ["onset"], ["duration", "trial_type", "value"])
    blank = [""] * len(table["onset"])
    pairs = zip(table.get("trial_type", blank), table.get("value", blank), strict=True)
    labels = [value if is_missing(kind) else kind for kind, value in pairs]
    bad = np.array([is_bad(label) for label in labels], dtype=bool)
    if not bad.any() and not wanted:
        return [Event(np.nan, np.nan, label) for label in labels]
    if bad.any() and "duration" not in table:
        raise MegrelError(f"{path} marks bad spans, but has no duration column.")
    columns = table["onset"], table.get("duration", blank)
    try:
        onsets, durations = (to_numbers(cells, path) for cells in columns)
    except MegrelError:
        # A cell of one column can show that the other's commas mark decimals.
        onsets, durations = to_numbers(columns[0] + columns[1], path).reshape(2, -1)
    if np.isnan(onsets[bad]).any() or (durations[bad] < 0).any():
        raise MegrelError(f"{path}: a bad span needs an onset, and a duration of 0 or more.")
    return [Event(*row) for row in zip(start + onsets, durations, labels, strict=True)]


def annotated_events(raw: mne.io.BaseRaw) -> list[Event]:
    marks = raw.annotations
    rows = zip(marks.onset - raw.first_time, marks.duration, marks.description, strict=True)
    return [Event(onset, duration, str(label)) for onset, duration, label in rows]


def annotate(raw: mne.io.BaseRaw, events: Sequence[Event], source: str, notes: Notes) -> None:
    """Add events from the file `source`, cut to the recording. A bad one takes a whole sample."""
    if not events:
        return
    onsets, durations = np.array([event[:2] for event in events]).T
    labels = np.array([event.label for event in events])
    bad = np.array([is_bad(event.label) for event in events])
    if not (durations[bad] > 0).all():
        notes.warn(f"{source} has bad spans with no duration; only their instant was left out.")
    sample = 1 / raw.info["sfreq"]
    begins, ends = np.maximum(onsets, 0), onsets + np.fmax(durations, sample * bad)
    inside = (onsets < raw.n_times * sample) & ((ends > 0) | (onsets == 0))
    if outside := np.sum(bad & ~inside):
        notes.warn(f"{source} has {outside} bad spans outside the recording.")
    lengths = np.minimum(ends, raw.n_times * sample) - begins
    raw.annotations.append(raw.first_time + begins[inside], lengths[inside], labels[inside])


def annotate_joints(raw: mne.io.BaseRaw, samples: Iterable[int], cause: str, notes: Notes) -> None:
    """Part the recording before each of `samples`, so that nothing is computed across them."""
    times = np.array(list(samples)) / raw.info["sfreq"]
    if len(times):
        for label, length in zip(_JOINTS, (1 / raw.info["sfreq"], 0), strict=True):
            raw.annotations.append(raw.first_time + times, length, label)
        notes.warn(
            f"The data are in {len(times) + 1} separate pieces ({cause}); no epoch spans two."
        )


def has_joints(raw: mne.io.BaseRaw) -> bool:
    return any(label in _JOINTS for label in raw.annotations.description)


def tell_marks(events: Sequence[Event], seconds: float, name: str, notes: Notes) -> None:
    """Say how much time each label of an artefact costs, in a recording of this length."""
    if near := {e.label for e in events if e.label[:3].lower() == "bad" and not is_bad(e.label)}:
        notes.warn(
            f"{name}: events called {listing(near)} were kept, since only bad as a word of its "
            "own marks an artefact."
        )
    by_label = defaultdict(list)
    for event in events:
        if is_bad(event.label) and event.label not in _JOINTS:
            by_label[event.label].append(event)
    costs = {label: _covered(own, seconds) for label, own in by_label.items()}
    if costs:
        ranked = sorted(costs, key=lambda label: (-costs[label], label))
        each = listed([f"{k[:80]} {costs[k]:.1f} s" for k in ranked], _MOST_LABELS_COSTED)
        total = _covered([event for own in by_label.values() for event in own], seconds)
        notes.warn(f"Marks of artefacts leave out {total:.1f} s of {name}: {each}.")


def _covered(events: Sequence[Event], seconds: float) -> float:
    return sum(stop - start for start, stop in _joined(events, seconds))


def _joined(events: Sequence[Event], seconds: float) -> list[tuple[float, float]]:
    """The stretches of the recording that any event covers, in order."""
    spans: list[tuple[float, float]] = []
    for onset, duration, _ in sorted(event for event in events if event.duration > 0):
        start, stop = max(onset, 0), min(onset + duration, seconds)
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(spans[-1][1], stop)
        elif start < stop:
            spans.append((start, stop))
    return spans


def unselected(
    events: Sequence[Event], wanted: Sequence[str], seconds: float, name: str, notes: Notes
) -> list[Event]:
    """Marks for the time outside the events with a `wanted` label; none if no label is wanted."""
    labels = {event.label for event in events if not is_rejection(event.label)}
    if not wanted:
        if all(any(re.search(eyes, plain_word(label)) for label in labels) for eyes in _EYES):
            notes.warn(
                f"{name} has events for both open and closed eyes, and all was analysed as one. "
                "dataset.events selects spans by their label."
            )
        return []
    keys = set(map(plain_word, wanted))
    timed = sorted(e for e in events if e.label in labels and not np.isnan(e.onset))
    chosen = []
    for index, event in enumerate(timed):
        if plain_word(event.label) not in keys:
            continue
        if not event.duration > 0:
            notes.warn(
                f"{name}: {event.label[:80]} has no duration, so it lasts to the next event."
            )
            later = (other.onset for other in timed[index:] if other.onset > event.onset)
            event = event._replace(duration=next(later, seconds) - event.onset)
        chosen.append(event)
    if not (spans := _joined(chosen, seconds)):
        raise MegrelError(
            f"{name} has no span called {listing(wanted)}, which dataset.events asks for. "
            f"Its events: {listing(labels)}."
        )
    notes.method(f"Only the spans marked {listing(wanted)} were analysed.")
    edges = [0, *(edge for span in spans for edge in span), seconds]
    gaps = zip(edges[::2], edges[1::2], strict=True)
    return [Event(start, stop - start, "BAD_unselected") for start, stop in gaps if start < stop]
