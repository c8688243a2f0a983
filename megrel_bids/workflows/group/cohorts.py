"""From a folder's recordings to the cohort of each condition."""

import shlex
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from megrel_bids.dataset.repeats import SPLIT, Entities, Repeat, natural_key
from megrel_bids.derivatives.half_recordings import as_two_recordings, has_halves
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.reliability.recordings_table import reason_unusable
from megrel_bids.reliability.stacks import Cohort
from megrel_bids.settings.stored import STORED_FILE
from megrel_bids.wording import counted


@dataclass(frozen=True)
class Cohorts:
    """`chosen` holds the stems that pass the filters. With `is_split`, halves are the repeats."""

    stored: list[StoredRecording]
    chosen: set[str]
    repeats: dict[Entities, Repeat]
    is_split: bool

    @property
    def conditions(self) -> list[str]:
        names = {self.repeats[r.entities].condition for r in self.stored if r.stem in self.chosen}
        return sorted(names, key=natural_key)

    def members(self, condition: str) -> list[StoredRecording]:
        return [each for each in self.stored if self.repeats[each.entities].condition == condition]

    def kind(self, condition: str) -> str:
        """What repeats."""
        return SPLIT if self.is_split else self.repeats[self.members(condition)[0].entities].kind

    def reason(self, recording: StoredRecording) -> str:
        """Why it is not in its cohort, or ""."""
        if reason := self._unfit(recording):
            return reason
        if self.is_split and recording.stem not in self._firsts:
            return "only the halves of each participant's first recording are compared"
        return ""

    def _unfit(self, recording: StoredRecording) -> str:
        if recording.stem not in self.chosen:
            return "not selected by the label filters"
        lacks_halves = self.is_split and not has_halves(recording)
        return reason_unusable(recording) or ("its halves were not measured" * lacks_halves)

    @cached_property
    def _firsts(self) -> set[str]:
        """A mean over several recordings would be longer than any one of them."""
        firsts: dict[tuple[str, str], str] = {}
        for each in sorted(self.stored, key=lambda each: self.repeats[each.entities].number):
            if not self._unfit(each):
                key = self.repeats[each.entities].condition, each.entities.participant
                firsts.setdefault(key, each.stem)
        return set(firsts.values())

    def usable(self, condition: str) -> list[StoredRecording]:
        return [each for each in self.members(condition) if not self.reason(each)]

    def cohort(self, recordings: list[StoredRecording], scratch: Path, notes: Notes) -> Cohort:
        """`recordings` are some of one condition's usable ones."""
        numbers = [self.repeats[each.entities].number for each in recordings]
        if self.is_split:
            numbers = [1, 2] * len(recordings)
            recordings = [half for each in recordings for half in as_two_recordings(each)]
        return Cohort(recordings, numbers, Path(tempfile.mkdtemp(dir=scratch)), notes)

    def require_halves(self, bids_dir: Path, output_dir: Path, notes: Notes) -> None:
        finished = [r for r in self.stored if r.stem in self.chosen and not reason_unusable(r)]
        lacking = [each.stem for each in finished if not has_halves(each)]
        settings = output_dir / STORED_FILE
        words = ["megrel", str(bids_dir), str(output_dir), "participant"]
        words += ["--config-file", str(settings)] * settings.is_file()
        command = shlex.join([*words, "--set", "controls.halves=true"])
        if len(lacking) == len(finished):
            raise MegrelError(
                f"--repeats split needs the halves of each recording, and {output_dir} holds "
                f"none. Measure them with this command, then run this one again:\n    {command}",
                ExitCode.MISSING_INPUT,
            )
        if lacking:
            notes.warn(
                f"{counted(len(lacking), 'recording')} with no halves, such as {lacking[0]}, "
                "could not be used. Run the participant level again with controls.halves=true."
            )
        if later := len(finished) - len(lacking) - len(self._firsts):
            notes.warn(
                f"Only each participant's first recording was split, and {later} others were left "
                "out. Choose another with --session-label."
            )
