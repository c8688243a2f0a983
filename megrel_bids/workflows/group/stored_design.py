"""Which stored recordings were asked for, and which of them repeat each other."""

from collections import defaultdict
from dataclasses import replace

from megrel_bids.dataset.queries import expand_labels, require_labels
from megrel_bids.dataset.repeats import SPLIT, Entities, Repeat, assign_repeats
from megrel_bids.dataset.selection import Selection
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes

_AUTO_ORDER = ("session", "run", "task")


def select_stored(
    recordings: list[StoredRecording], selection: Selection, notes: Notes
) -> list[StoredRecording]:
    """The recordings that pass the label filters."""
    chosen = recordings
    for entity, key, labels in (
        ("participant", "sub", selection.participants),
        ("session", "ses", selection.sessions),
        ("task", "task", selection.tasks),
    ):
        wanted = expand_labels(labels, key, notes)
        present = {getattr(each.entities, entity) for each in recordings}
        require_labels(wanted, present, f"result for the {entity}")
        chosen = [each for each in chosen if not wanted or getattr(each.entities, entity) in wanted]
    if not chosen:
        raise MegrelError(
            "No recording with results passes all the label filters together.",
            ExitCode.NOTHING_SELECTED,
        )
    if selection.filter_file:
        notes.warn("The group level applies the label filters, but not --bids-filter-file.")
    return chosen


def number_repeats(
    recordings: list[StoredRecording], kind: str, notes: Notes
) -> dict[Entities, Repeat]:
    """Each recording's condition and repeat.

    The participant level may have seen more of the dataset than has results here, so its numbers
    come first. But a job may also have seen less, and then they contradict each other.
    """
    times = {each.entities: each.time for each in recordings}
    found = assign_repeats(times, kind, times.get)
    stated = {
        each.entities: (each.facts.get("Repeat"), each.facts.get("RepeatKind"))
        for each in recordings
        if each.status != "unfinished"
    }
    allowed = _AUTO_ORDER if kind in ("auto", SPLIT) else (kind,)
    if not all(isinstance(n, int) and n > 0 and k in allowed for n, k in stated.values()):
        return found

    kinds = {found[each].condition: stated_kind for each, (_, stated_kind) in stated.items()}
    by_kind = {k: assign_repeats(times, k, times.get) for k in allowed if k in kinds.values()}
    # An unfinished recording states nothing; it takes its condition's kind, and is never used.
    stored = {
        each: by_kind.get(str(kinds.get(repeat.condition)), found)[each]
        for each, repeat in found.items()
    }
    recounted = dict(stored)
    for each, (number, _) in stated.items():
        stored[each] = replace(stored[each], number=int(str(number)))
    same_kinds = all(
        stored[each].kind == stated_kind
        and allowed.index(stated_kind) <= allowed.index(found[each].kind)
        for each, (_, stated_kind) in stated.items()
    )
    if same_kinds and _numbers_agree({each: stored[each] for each in stated}, recounted):
        return stored
    if stored != found:
        notes.warn(
            "The repeats stored with the results do not fit together, as happens when each job "
            "sees a part of the dataset. They were numbered anew."
        )
    return found


def _numbers_agree(stored: dict[Entities, Repeat], recounted: dict[Entities, Repeat]) -> bool:
    """Whether one number means one repeat: in each participant, and in all if labels are shared."""
    pairs = defaultdict(set)
    for each, repeat in stored.items():
        pairs[repeat.condition, each.participant].add((repeat.number, recounted[each].number))
    labels = defaultdict(set)
    for each, repeat in recounted.items():
        labels[repeat.condition].add((getattr(each, repeat.kind), repeat.number))
    for (condition, _), own in list(pairs.items()):
        if _is_one_to_one(labels[condition]):
            pairs[condition, ""] |= own
    return all(map(_is_one_to_one, pairs.values()))


def _is_one_to_one(pairs: set[tuple[int, int]] | set[tuple[str, int]]) -> bool:
    return len({first for first, _ in pairs}) == len({second for _, second in pairs}) == len(pairs)
