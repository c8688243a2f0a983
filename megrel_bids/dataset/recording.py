"""What is known of a recording before it is opened."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from megrel_bids.dataset.repeats import Entities


@dataclass(frozen=True)
class EmptyRoom:
    """The empty room that was chosen for a recording.

    Attributes
    ----------
    rule : str
        ``AssociatedEmptyRoom``, ``same session`` or ``nearest in time``.
    gap_hours : float or None
        Between the starts of the two; None if a time is unknown.
    """

    path: Path
    rule: str
    gap_hours: float | None = None
    later_parts: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Recording:
    """A recording of a participant. Labels have no prefix, and are "" where there is none.

    Attributes
    ----------
    path : Path
        The file or folder, or the first part of a split file. Links are not resolved.
    condition : str
        Such as ``task-rest``: the task and ``acq``, less what repeats.
    acq_time : datetime or None
        In UTC.
    warnings : tuple of str
        What was noticed while finding it. Reading it passes them on.
    passed_over : tuple of str
        Warnings of the participant's files that were not used. Selecting has logged them.
    events : tuple of str
        The labels of the spans to analyse; with none, all of it is.
    """

    root: Path
    path: Path
    participant: str
    session: str
    task: str
    acq: str
    run: str
    condition: str
    repeat: int
    repeat_kind: str
    acq_time: datetime | None = None
    empty_room: EmptyRoom | None = None
    later_parts: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    passed_over: tuple[str, ...] = ()
    events: tuple[str, ...] = ()

    @property
    def stem(self) -> str:
        """Such as ``sub-01_ses-1_task-rest``."""
        return Entities(self.participant, self.session, self.task, self.acq, self.run).stem


@dataclass(frozen=True)
class Participant:
    """A participant with at least one selected recording.

    Attributes
    ----------
    recordings : tuple of Recording
        The selected ones.
    all_recordings : tuple of Recording
        Those of rest, whatever the filters; and of every task, if any but rest is selected.
    has_other_tasks : bool
        Whether there are more recordings on disk than those.
    """

    label: str
    recordings: tuple[Recording, ...]
    all_recordings: tuple[Recording, ...]
    has_other_tasks: bool = False
