"""The top of a participant's page."""

from collections.abc import Callable
from typing import Any

from megrel_bids.reports.blocks import Block, Cell, Notice, Paragraph, Section, Table, present
from megrel_bids.reports.participant.subject import Participant, Recording
from megrel_bids.wording import counted, listed


def _by_type(value: Any) -> str:
    return (
        ", ".join(f"{n} {kind}" for kind, n in value.items()) if isinstance(value, dict) else value
    )


def _how_many(value: Any) -> Any:
    return len(value) if isinstance(value, list) else _by_type(value)


# By key of qc.json: the row's heading, and how to show a value that is known.
_ROWS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "Repeat": ("Repeat", str),
    "AcquisitionTime": ("Recorded", lambda time: time[:16].replace("T", " ")),
    "CleanSeconds": ("Clean data", "{:.1f} s".format),
    "Epochs": ("Epochs", str),
    "BadChannels": ("Bad channels", _how_many),
    "RemovedComponents": ("Components removed", _how_many),
    "Rank": ("Rank", _by_type),
    "HeadMovementMm": ("Head movement", "{:.1f} mm".format),
    "CoregistrationErrorMm": ("Head fit error", "{:.1f} mm".format),
    "Anatomy": ("Anatomy", str),
    "EmptyRoom": ("Empty room", lambda path: path.rpartition("/")[2]),
}
_UNKNOWN = {"EmptyRoom": "none", "HeadMovementMm": "not tracked"}


def overview(participant: Participant) -> Section | None:
    """Warnings, then each recording's quality figures side by side."""
    recordings = participant.finished
    if not recordings:
        return None
    described = [each for each in recordings if each.qc]
    found = counted(len(recordings), "recording")
    if not described:
        note = Paragraph("Their tables come with no qc.json, so their quality is not known.")
        return Section(found, [note], short_title="Overview")
    notices = _warnings(recordings)
    total = sum(len(notice.items) for notice in notices)
    return Section(
        f"{found} finished, with {counted(total, 'warning') if total else 'no warning'}",
        present(*notices, _quality(described), _steps(described)),
        short_title="Overview",
    )


def _warnings(recordings: list[Recording]) -> list[Notice]:
    """Each warning once, under the recordings that share it."""
    owners: dict[str, list[str]] = {}
    for each in recordings:
        for text in each.qc.get("Warnings") or []:
            owners.setdefault(text, []).append(each.label)
    by_owners: dict[str, list[str]] = {}
    for text, labels in owners.items():
        who = "all recordings" if len(labels) == len(recordings) > 1 else listed(labels)
        by_owners.setdefault(who, []).append(text)
    return [Notice(f"Warnings for {who}", texts) for who, texts in by_owners.items()]


def _steps(recordings: list[Recording]) -> Table | None:
    stated = [each.qc.get("Steps") for each in recordings]
    tables = [steps if isinstance(steps, dict) else {} for steps in stated]
    rows = []
    for step in dict.fromkeys(step for steps in tables for step in steps):
        texts = [str(steps.get(step, "not stated")) for steps in tables]
        differs = len({text for text, steps in zip(texts, tables, strict=True) if steps}) > 1
        rows.append([Cell(step + " (differs)" * differs), *map(Cell, texts)])
    header = ["Step", *(each.label for each in recordings)]
    files = [each.file("qc") for each in recordings]
    return Table(header, rows, files=files, sortable=False) if rows else None


def _quality(recordings: list[Recording]) -> Table:
    rows = []
    for key, (heading, show) in _ROWS.items():
        cells = []
        for each in recordings:
            value, whole = each.qc.get(key), each.cleaning.get("DurationSeconds")
            text = _UNKNOWN.get(key, "not known")
            if value is not None:
                share = f" ({value / whole:.0%})" if key == "CleanSeconds" and whole else ""
                text = f"{show(value)}{share}"
            cells.append(Cell(text))
        rows.append([Cell(heading), *cells])
    header = ["Recording", *(each.label for each in recordings)]
    return Table(header, rows, files=[each.file("qc") for each in recordings], sortable=False)


def failures(participant: Participant) -> Section:
    """The recordings that have no results, each with its cause."""
    blocks: list[Block] = []
    for each in participant.recordings:
        if each.failure:
            cause = str(each.failure.get("Error") or "The cause was not recorded.")
            blocks.append(Notice(f"{each.stem} failed", [cause], severe=True))
            if warnings := each.failure.get("Warnings"):
                blocks.append(Notice(f"Warnings before {each.label} failed", warnings))
        elif each.is_unfinished:
            remedy = "It has no qc.json, so it is not used. Run the participant level again."
            blocks.append(Notice(f"{each.stem} is unfinished", [remedy], severe=True))
    lost = len(participant.recordings) - len(participant.finished)
    title = f"No results for {lost} of {len(participant.recordings)} recordings"
    return Section(title, blocks, short_title="Failures")
