"""What ``participants.tsv`` and ``sessions.tsv`` say of people and visits."""

from pathlib import Path

from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.delimited import is_missing, read_columns

Columns = dict[str, dict[str, str]]


def participant_columns(root: Path, notes: Notes | None = None) -> Columns:
    """``{column: {participant: text}}``, without missing values; empty if there is no table."""
    return _by_label(root / "participants.tsv", "participant_id", "sub-", notes)


def session_columns(root: Path, participant: str, notes: Notes | None = None) -> Columns:
    """``{column: {session: text}}`` of one participant, in the same manner."""
    path = root / f"sub-{participant}" / f"sub-{participant}_sessions.tsv"
    return _by_label(path, "session_id", "ses-", notes)


def _by_label(path: Path, key: str, prefix: str, notes: Notes | None) -> Columns:
    if not path.exists() and not path.is_symlink():
        return {}
    table = read_columns(path, notes, [key])
    labels = [label.removeprefix(prefix) for label in table.pop(key)]
    columns: Columns = {name: {} for name in table}
    for name, cells in table.items():
        for label, cell in zip(labels, cells, strict=True):
            if label and not is_missing(cell) and columns[name].setdefault(label, cell) != cell:
                raise MegrelError(f"{path} gives {prefix}{label} two values of {name}. Keep one.")
    return columns
