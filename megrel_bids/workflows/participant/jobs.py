"""What a worker needs to know of a run, and of a recording."""

from dataclasses import dataclass
from pathlib import Path

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.dataset.recording import Recording
from megrel_bids.dataset.trans_files import TransFile
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.reference import SensorReference
from megrel_bids.settings.all_settings import Settings
from megrel_bids.workflows.cache import CachedStep


@dataclass(frozen=True)
class Run:
    output_dir: Path
    work_dir: Path
    settings: Settings
    settings_hash: str


@dataclass(frozen=True)
class RecordingJob:
    """A recording with what all of its participant's repeats share.

    Attributes
    ----------
    head : CachedStep or None
        Already made. None if there is no source space.
    notes : Notes
        What was noted about the participant.
    fingerprint : str
        A hash of all that the results depend on.
    trans : TransFile, MegrelError or None
        The user's coregistration, or why there is none; None if megrel is to fit its own.
    """

    run: Run
    recording: Recording
    anatomy: Anatomy
    reference: SensorReference
    cleaning: CachedStep
    head: CachedStep | None
    notes: Notes
    fingerprint: str
    memory_mb: int
    trans: TransFile | MegrelError | None = None
