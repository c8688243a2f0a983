"""A look at every header and sidecar of the selection, before the long work."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import mne

from megrel_bids.dataset.anatomy import Anatomy, read_affine
from megrel_bids.dataset.files import Tree
from megrel_bids.dataset.frames import header_fiducials, is_located
from megrel_bids.dataset.problems import Problem
from megrel_bids.dataset.raw_input import companion_checks, read_recording, sensor_kinds
from megrel_bids.dataset.recording import Participant, Recording
from megrel_bids.errors import MegrelError
from megrel_bids.notes import SilentNotes
from megrel_bids.wording import listed


def preflight(
    participants: Iterable[Participant], anatomies: Mapping[str, Anatomy] | None = None
) -> list[Problem]:
    """Every problem that headers and sidecars show. Nothing is logged, and nothing is raised.

    Parameters
    ----------
    anatomies : mapping, optional
        By participant. For one who is not in it, source space is not considered.
    """
    problems = []
    for participant in participants:
        anatomy = (anatomies or {}).get(participant.label, Anatomy("none"))
        infos = []
        for recording in participant.recordings:
            info, found = _check_recording(recording, anatomy)
            problems += found
            infos += [] if info is None else [info]
        about = f"sub-{participant.label}"
        problems += [Problem(about, message) for message in _differences(infos)]
        problems += _check_anatomy(participant, anatomy)
    return problems


def without_headers(
    participants: Iterable[Participant], anatomies: Mapping[str, Anatomy]
) -> list[Problem]:
    """Those of `preflight`'s problems that show without opening a recording."""
    problems = []
    trees: dict[Path, Tree] = {}
    for participant in participants:
        for recording in participant.recordings:
            notes = SilentNotes(warnings=list(recording.warnings))
            tree = trees.setdefault(recording.root, Tree(recording.root))
            errors = _errors(companion_checks(tree, recording, notes))
            problems += [Problem(recording.stem, message) for message in notes.warnings]
            problems += [Problem(recording.stem, message, True) for message in errors]
        problems += _check_anatomy(participant, anatomies.get(participant.label, Anatomy("none")))
    return problems


def _errors(checks: Iterable[Callable[[], object]]) -> list[str]:
    messages = []
    for check in checks:
        try:
            check()
        except MegrelError as error:
            messages.append(str(error))
    return list(dict.fromkeys(messages))


def _check_recording(
    recording: Recording, anatomy: Anatomy
) -> tuple[mne.Info | None, list[Problem]]:
    notes, info, errors = SilentNotes(), None, []
    try:
        info = read_recording(recording, notes).raw.info
    except MegrelError as error:
        # Reading stops at the first fault, and the user would rather mend them all in one go.
        checks = companion_checks(Tree(recording.root), recording, SilentNotes())
        errors = list(dict.fromkeys([str(error), *_errors(checks)]))
    if info is not None and anatomy.kind != "none" and not _has_head_position(info):
        notes.warn("It has no fiducials or no head position, so it gives sensor space only.")
    problems = [Problem(recording.stem, message) for message in notes.warnings]
    return info, problems + [Problem(recording.stem, message, True) for message in errors]


def _has_head_position(info: mne.Info) -> bool:
    return header_fiducials(info) is not None and is_located(info)


def _differences(infos: list[mne.Info]) -> Iterator[str]:
    """How a participant's recordings differ in ways that could pass for unreliability."""
    if len(rates := sorted({round(info["sfreq"], 2) for info in infos})) > 1:
        each = listed([f"{rate:g}" for rate in rates])
        yield f"The sampling rates differ ({each} Hz); each recording is read at its own."
    kinds = [sensor_kinds(info) for info in infos]
    if any(kinds[0].isdisjoint(other) for other in kinds):
        yield "The recordings come from different MEG systems, whose sensors cannot be compared."


def _check_anatomy(participant: Participant, anatomy: Anatomy) -> list[Problem]:
    notes = SilentNotes()
    checks: list[Callable[[], object]] = [
        partial(anatomy.landmarks_ras, session, notes)
        for session in sorted({each.session for each in participant.recordings})
    ]
    if anatomy.kind == "t1w" and anatomy.t1w:
        checks.append(partial(read_affine, anatomy.t1w))
    remedy = " That may cost source space; --anatomy template does without the T1."
    faults = [message + remedy for message in _errors(checks)]
    return [Problem(f"sub-{participant.label}", message) for message in notes.warnings + faults]
