"""Which recordings repeat each other, and in which order.

The kind of repeat is decided for each condition, so that selecting tasks cannot change it. If only
one participant has repeats, theirs decide.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from os.path import commonprefix

SPLIT = "split"
"""The halves of a recording repeat each other. Whole recordings are numbered as by ``auto``."""

# So few that the order of labels costs the same in a dataset of any size.
_PARTICIPANTS_WHO_ORDER_LABELS = 5


@dataclass(frozen=True, order=True)
class Entities:
    """The labels that identify a recording, without prefixes; "" where it has none."""

    participant: str
    session: str = ""
    task: str = ""
    acq: str = ""
    run: str = ""

    @classmethod
    def from_labels(cls, labels: Mapping[str, str]) -> "Entities":
        """From labels by their keys in file names, such as ``{"sub": "01", "task": "rest"}``."""
        return cls(*(labels.get(key, "") for key in ("sub", "ses", "task", "acq", "run")))

    @property
    def stem(self) -> str:
        """Such as ``sub-01_ses-1_task-rest``."""
        return _join(
            sub=self.participant, ses=self.session, task=self.task, acq=self.acq, run=self.run
        )


@dataclass(frozen=True)
class Repeat:
    """A recording's place in the design.

    A participant's recordings with the same condition and number, such as the runs inside a
    repeated session, are to be averaged.

    Attributes
    ----------
    number : int
        Counts from 1.
    kind : str
        What repeats: ``session``, ``run``, ``task`` or ``acq``.
    condition : str
        Task and ``acq``, less what repeats: ``task-rest``, ``task-Rest_acq-MedOn``.
    """

    number: int
    kind: str
    condition: str


TimeOf = Callable[[Entities], datetime | None]


def natural_key(label: str) -> tuple[list[str | int], str]:
    """Sorts 2 before 10."""
    parts = re.split(r"([0-9]+)", label.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], label


def assign_repeats(
    recordings: Iterable[Entities],
    kind: str = "auto",
    time_of: TimeOf = lambda _: None,
    participants: Iterable[str] | None = None,
) -> dict[Entities, Repeat]:
    """Number the repeats of each participant in each condition.

    Parameters
    ----------
    recordings : iterable of Entities
        Those of every participant, whatever the filters.
    kind : str
        ``auto``, or what repeats.
    time_of : callable
        A recording's time of acquisition, or None; ``times.get`` will do.
    participants : iterable of str, optional
        Answer only for these, which saves asking for the times of most others.
    """
    recordings, kind = sorted(set(recordings)), "auto" if kind == SPLIT else kind
    wanted = {each.participant for each in recordings} if participants is None else {*participants}
    repeats = {}
    for (condition, found_kind), members in _conditions(recordings, kind).items():
        for each, number in _number(members, found_kind, time_of, wanted).items():
            repeats[each] = Repeat(number, found_kind, condition)
    return repeats


def _join(**labels: str) -> str:
    return "_".join(f"{key}-{label}" for key, label in labels.items() if label)


def unnumbered(task: str) -> str:
    """``rest`` for rest01."""
    return task.rstrip("0123456789")


def _label(recording: Entities, kind: str) -> str:
    label: str = getattr(recording, kind)
    # A run is an index: run-1 and run-01 are the same.
    return label.lstrip("0") or label[:1] if kind == "run" else label


def _conditions(recordings: list[Entities], kind: str) -> dict[tuple[str, str], list[Entities]]:
    """The recordings by condition and kind of repeat."""
    tasks = {each.task for each in recordings}
    # If tasks are said to repeat and none are numbered, they all repeat each other (EO, EC).
    pooled = kind == "task" and len({unnumbered(task) for task in tasks}) == len(tasks)
    families = defaultdict(list)
    for each in recordings:
        families["" if pooled else unnumbered(each.task), each.acq].append(each)
    conditions = defaultdict(list)
    for (task, _), family in families.items():
        found = _detect_kind(family) if kind == "auto" else kind
        shared_task = task or _shared_name(tasks)
        for each in family:
            name = _join(
                task=shared_task if found == "task" else each.task,
                acq="" if found == "acq" else each.acq,
            )
            conditions[name, found].append(each)
    return conditions


def _shared_name(tasks: set[str]) -> str:
    """``rest`` for restEO and restEC."""
    prefix = commonprefix(sorted(tasks))  # noqa: RUF071 (labels, not paths)
    if len(tasks) == 1:
        return prefix
    return re.sub(r"(?<=[a-z])[A-Z0-9]+$", "", prefix) if len(prefix) > 2 else "all"


def _detect_kind(family: list[Entities]) -> str:
    """What repeats among recordings whose tasks differ at most in a final number."""
    repeaters = {}
    for kind in ("session", "run", "task"):
        labels = defaultdict(set)
        for each in family:
            labels[each.participant, "" if kind == "task" else each.task].add(_label(each, kind))
        repeaters[kind] = len({who for (who, _), found in labels.items() if len(found) > 1})
    enough = (kind for needed in (2, 1) for kind, count in repeaters.items() if count >= needed)
    return next(enough, "session")


def _number(
    members: list[Entities], kind: str, time_of: TimeOf, wanted: set[str]
) -> dict[Entities, int]:
    """The repeat numbers within one condition."""
    by_participant: dict[str, dict[str, list[Entities]]] = defaultdict(lambda: defaultdict(list))
    for each in members:
        by_participant[each.participant][_label(each, kind)].append(each)
    if wanted.isdisjoint(by_participant):
        return {}
    in_use = {_label(each, kind) for each in members}
    stray = _stray_labels(in_use, kind, by_participant.values())
    regular = {
        participant: {label: found for label, found in own.items() if label not in stray}
        for participant, own in by_participant.items()
    }
    complete = [own for own in regular.values() if len(own) == len(in_use - stray)]
    shared = _agreed_order(complete[:_PARTICIPANTS_WHO_ORDER_LABELS], time_of) if complete else []
    numbers = {}
    for participant, own in by_participant.items():
        if participant in wanted:
            order = shared or _order_in_time(own, time_of) or sorted(own, key=natural_key)
            places = {label: n for n, label in enumerate(order, start=1) if label in own}
            for label in sorted(own.keys() - places.keys()):
                places[label] = min(set(range(1, len(own) + 1)).difference(places.values()))
            numbers.update({each: places[label] for label in own for each in own[label]})
    return numbers


def _stray_labels(in_use: set[str], kind: str, people: Collection[Collection[str]]) -> set[str]:
    """The want of a label, or rest beside rest1: no repeat of its own unless everybody has it.

    Such a recording takes its participant's first free number, and opens no gap in the others'.
    """
    stray = in_use & {""}
    if kind == "task":
        stray = {unnumbered(task) for task in in_use if re.search(r"\D0*1$", task)} & in_use
    return {label for label in stray if not all(label in own for own in people)}


def _order_in_time(own: dict[str, list[Entities]], time_of: TimeOf) -> list[str]:
    """One participant's labels from first to last; empty unless each has a time."""
    if len(own) == 1:
        return list(own)
    starts = {}
    for label, recordings in own.items():
        times = [time for time in map(time_of, recordings) if time is not None]
        if not times:
            return []
        starts[label] = min(times)
    return sorted(own, key=lambda label: (starts[label], natural_key(label)))


def _agreed_order(complete: list[dict[str, list[Entities]]], time_of: TimeOf) -> list[str]:
    """Labels by their mean place in time among participants who have them all."""
    places = dict.fromkeys(complete[0], 0)
    for own in complete:
        for place, label in enumerate(_order_in_time(own, time_of)):
            places[label] += place
    return sorted(places, key=lambda label: (places[label], natural_key(label)))
