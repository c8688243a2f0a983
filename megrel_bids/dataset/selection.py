"""From a dataset and the user's filters to the recordings to analyse."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from megrel_bids.dataset.empty_rooms import EmptyRoomFinder
from megrel_bids.dataset.files import OF_RECORDING
from megrel_bids.dataset.index import Index, Stored, is_empty_room, is_rest
from megrel_bids.dataset.problems import message_kind
from megrel_bids.dataset.queries import (
    Query,
    answering,
    expand_labels,
    listing,
    read_filters,
    require_labels,
)
from megrel_bids.dataset.recording import Participant, Recording
from megrel_bids.dataset.repeats import Entities, Repeat, assign_repeats, natural_key, unnumbered
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.dataset_settings import DatasetSettings


@dataclass(frozen=True)
class Selection:
    """The user's filters, as typed: labels with or without prefix, or names of files of labels."""

    participants: Sequence[str] = ()
    sessions: Sequence[str] = ()
    tasks: Sequence[str] = ()
    filter_file: Path | None = None


def require_bids(root: Path) -> None:
    """Refuse a folder that is missing, or is not the root of a BIDS dataset."""
    try:
        if not root.exists():
            raise MegrelError(f"The dataset {root} does not exist.", ExitCode.MISSING_INPUT)
        description = root / "dataset_description.json"
        described = root.is_dir() and (description.exists() or description.is_symlink())
    except OSError as error:
        raise MegrelError(f"{root} cannot be read: {error.strerror}.", ExitCode.IO) from error
    if not described:
        raise MegrelError(
            f"{root} is not a BIDS dataset: it has no dataset_description.json. "
            "Give the folder that holds that file and the sub-* folders.",
            ExitCode.NOT_BIDS,
        )


def select(
    root: Path, selection: Selection, settings: DatasetSettings, notes: Notes
) -> list[Participant]:
    """The selected participants and recordings, in natural order. No recording is opened.

    A fault of one recording raises nothing here; reading that recording does.
    """
    require_bids(root)
    index = Index(root.absolute())
    everyone = [label for label in index.labels if not is_empty_room(label)]
    labels = expand_labels(selection.participants, "sub", notes)
    require_labels(labels, set(everyone), "participant")
    labels = sorted(labels, key=natural_key) or everyone
    # Repeats are numbered across the whole dataset, which takes only the names of its files.
    on_disk = [
        entities
        for label in everyone
        for entities, versions in index.versions(label).items()
        if not versions[0].is_noise
    ]
    try:
        query = read_filters(selection.filter_file, notes).meg
        sessions = expand_labels(selection.sessions, "ses", notes)
        require_labels(sessions, {each.session for each in on_disk}, "session with MEG named")
        tasks = _tasks(expand_labels(selection.tasks, "task", notes), query, on_disk, root)
        chosen = _choose(index, labels, sessions, tasks, query)
        _require_any(chosen, on_disk, notes)
        chosen = {label: own for label, own in chosen.items() if own}
        repeats = _repeats(index, on_disk, chosen, settings.dataset.repeats)
        finder = EmptyRoomFinder(index, settings.dataset.empty_room_gap_days)
        preferred = _preferred_versions(index, chosen, query)
        return [
            _participant(index, own, preferred, repeats, finder, settings.dataset.events)
            for own in chosen.values()
        ]
    finally:
        # Also on failure: a misnamed file may be why nothing was found.
        concerned = [*labels, *filter(is_empty_room, index.labels)]
        by_kind = defaultdict(list)
        for problem in (problem for label in concerned for problem in index.problems[label]):
            by_kind[message_kind(problem)].append(problem)
        for first, *more in by_kind.values():
            notes.warn(f"{first} The same goes for {len(more)} more files." if more else first)


def _tasks(asked: list[str], query: Query, on_disk: list[Entities], root: Path) -> set[str]:
    present = {each.task for each in on_disk}
    if not present:
        raise MegrelError(f"{root} has no MEG recording of anyone.", ExitCode.NOTHING_SELECTED)
    require_labels(asked, present, "task")
    if asked or "task" in query:
        return set(asked) or present
    if rest := set(filter(is_rest, present)):
        return rest
    raise MegrelError(
        f"No task of {root} is named as rest. Choose with --task-id among: {listing(present)}.",
        ExitCode.NOTHING_SELECTED,
    )


def _choose(
    index: Index, labels: list[str], sessions: list[str], tasks: set[str], query: Query
) -> dict[str, dict[Entities, list[Stored]]]:
    """By participant, the selected recordings, each with its versions that answer the query."""
    every = (versions for label in labels for versions in index.versions(label).values())
    stored = [
        each
        for versions in every
        for each in versions
        if not each.is_noise
        and each.entities.task in tasks
        and (not sessions or each.entities.session in sessions)
    ]
    # With no query this spares the import of pybids, which takes over a second.
    found = answering(query, (each.file for each in stored), index.tree)
    stored = [each for each in stored if each.file.path in found]
    chosen: dict[str, dict[Entities, list[Stored]]] = {label: {} for label in labels}
    for each in stored:
        chosen[each.entities.participant].setdefault(each.entities, []).append(each)
    return chosen


def _preferred_versions(index: Index, labels: Iterable[str], query: Query) -> set[Path]:
    """Of recordings in several versions, those that the query would take if it selected them."""
    every = (versions for label in labels for versions in index.versions(label).values())
    files = [each.file for versions in every if len(versions) > 1 for each in versions]
    of_version = {key: wanted for key, wanted in query.items() if key not in OF_RECORDING}
    return answering(of_version, files, index.tree)


def _require_any(
    chosen: dict[str, dict[Entities, list[Stored]]], on_disk: list[Entities], notes: Notes
) -> None:
    without = [label for label, own in chosen.items() if not own]
    if len(without) == len(chosen):
        theirs = [each for each in on_disk if each.participant in chosen]
        raise MegrelError(
            f"The filters select no recording. Participants: {listing(chosen)}. "
            f"Their sessions: {listing(each.session for each in theirs)}. "
            f"Their tasks: {listing(each.task for each in theirs)}.",
            ExitCode.NOTHING_SELECTED,
        )
    if without:
        notes.warn(f"Participants with no selected recording were left out: {listing(without)}.")


def _repeats(
    index: Index,
    on_disk: list[Entities],
    chosen: dict[str, dict[Entities, list[Stored]]],
    kind: str,
) -> dict[Entities, Repeat]:
    """The repeats of rest, and apart from them those of any other task that was asked for."""
    rest = set(filter(is_rest, {each.task for each in on_disk}))
    asked = {unnumbered(e.task) for own in chosen.values() for e in own if e.task not in rest}
    resting = [each for each in on_disk if each.task in rest]
    others = [each for each in on_disk if each.task not in rest and unnumbered(each.task) in asked]
    repeats = assign_repeats(resting, kind, index.time_of, chosen)
    repeats |= assign_repeats(others, kind, index.time_of, chosen)
    # Beside another task, all tasks have a part in the head, whichever this job was given.
    unasked = [each for each in on_disk if each.participant in chosen and each not in repeats]
    return (assign_repeats(unasked, kind) if asked else {}) | repeats


def _participant(
    index: Index,
    chosen: dict[Entities, list[Stored]],
    preferred: set[Path],
    repeats: dict[Entities, Repeat],
    finder: EmptyRoomFinder,
    events: tuple[str, ...],
) -> Participant:
    label = next(iter(chosen)).participant
    versions = index.versions(label)
    only_rest = all(is_rest(entities.task) for entities in chosen)
    own = [e for e in versions if e in repeats and (is_rest(e.task) or not only_rest)]
    sessions = defaultdict(set)
    for entities in own:
        sessions[repeats[entities]].add(entities.session)
    recordings = {}
    for entities in sorted(own, key=lambda each: natural_key(each.stem)):
        # One that is left to another job has the version there that it has here.
        matching = [each for each in versions[entities] if each.file.path in preferred]
        stored, *unused = chosen.get(entities) or matching or versions[entities]
        repeat, warnings = repeats[entities], []
        if unused:
            warnings.append(
                f"{stored.file.name} was analysed, and its other versions were not: "
                f"{listing(each.file.name for each in unused)}. --bids-filter-file can choose."
            )
        if len(sessions[repeat]) > 1:
            warnings.append(
                f"Sessions {listing(sessions[repeat])} each hold {repeat.kind} repeat "
                f"{repeat.number}, and the group level averages them. --session-label picks one."
            )
        recordings[entities] = Recording(
            root=index.tree.root,
            path=stored.paths[0],
            later_parts=stored.paths[1:],
            **vars(entities),
            condition=repeat.condition,
            repeat=repeat.number,
            repeat_kind=repeat.kind,
            acq_time=index.time_of(entities),
            empty_room=finder.find(stored, warnings),
            warnings=tuple(warnings),
            passed_over=tuple(index.problems[label]),
            events=events,
        )
    selected = tuple(recording for entities, recording in recordings.items() if entities in chosen)
    has_more = any(e not in recordings and not found[0].is_noise for e, found in versions.items())
    return Participant(label, selected, tuple(recordings.values()), has_more)
