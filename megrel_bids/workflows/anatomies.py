"""Each selected participant's anatomy."""

from dataclasses import dataclass, field

from megrel_bids.dataset.anatomy import Anatomy, AnatomyFinder
from megrel_bids.dataset.problems import Problem
from megrel_bids.dataset.queries import read_filters
from megrel_bids.dataset.recording import Participant
from megrel_bids.dataset.trans_files import TransFile, TransFinder
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.workflows.request import RunRequest

NO_HEAD = "With no head, there are sensor results only."
Transforms = dict[str, TransFile | MegrelError]


@dataclass(frozen=True)
class Anatomies:
    """By participant. One whose anatomy is `missing` gets sensor results only, and an error.

    `transforms` holds each recording's file from ``--trans-dir`` by stem, or why it has none.
    """

    found: dict[str, Anatomy] = field(default_factory=dict)
    missing: dict[str, MegrelError] = field(default_factory=dict)
    notes: dict[str, Notes] = field(default_factory=dict)
    transforms: dict[str, Transforms] = field(default_factory=dict)

    def problems(self) -> list[Problem]:
        """What was amiss in finding them, which has not been logged."""
        return [
            *(Problem(own.about, text) for own in self.notes.values() for text in own.warnings),
            *(
                Problem(f"sub-{label}", f"{error} {NO_HEAD}")
                for label, error in self.missing.items()
            ),
            *(
                Problem(stem, f"{found} It gives sensor results only.")
                for own in self.transforms.values()
                for stem, found in own.items()
                if isinstance(found, MegrelError)
            ),
        ]


def find_anatomies(
    request: RunRequest, settings: Settings, participants: list[Participant], notes: Notes
) -> Anatomies:
    query = read_filters(request.selection.filter_file, notes).t1w
    head = settings.head
    finder = AnatomyFinder(request.bids_dir, head.anatomy, head.fs_subjects_dir, query)
    anatomies = Anatomies()
    for label in (participant.label for participant in participants):
        own = SilentNotes()
        try:
            anatomies.found[label] = finder.find(label, own)
        except MegrelError as error:
            anatomies.missing[label] = error
        anatomies.notes[label] = Notes(f"sub-{label}", own.warnings)
    if head.trans_dir and head.anatomy != "none":
        transforms = TransFinder(head.trans_dir)
        for participant in participants:
            sessions = len({each.session for each in participant.all_recordings})
            anatomies.transforms[participant.label] = {
                each.stem: transforms.find(each, sessions) for each in participant.recordings
            }
    return anatomies
