"""A study in which the scrambled recordings take the place of the real ones.

An analysis that runs on it gives its figures by chance, in files of the same names with
``data-floor``. An empty room or white noise is no such null, and is never used here.
"""

from copy import copy
from dataclasses import replace
from pathlib import Path

from megrel_bids.derivatives.feature_reader import Features
from megrel_bids.derivatives.names import SCRAMBLED, ResultName
from megrel_bids.derivatives.networks import REGIONS
from megrel_bids.derivatives.result_files import ResultFiles
from megrel_bids.derivatives.stored_recording import Kind, StoredRecording
from megrel_bids.derivatives.writing import ResultWriter, Sidecar
from megrel_bids.notes import SilentNotes, logger
from megrel_bids.reliability.stacks import Cohort
from megrel_bids.reliability.study import Study, floor_of


def scrambled_study(study: Study) -> Study | None:
    """It has the kinds that were scrambled in every recording that has them; None if none was."""
    recordings = study.cohort.recordings
    partly, lacking = set[Kind](), set[Kind]()
    for each in recordings:
        for kind in (*each.files, *each.attachments):
            if not kind.data:
                has = each.noise_references.get(floor_of(kind)) == SCRAMBLED
                (partly if has else lacking).add(kind)
    kinds = partly - lacking
    for where in sorted({kind.where for kind in partly - kinds}):
        study.leave_out(
            f"The comparison of some figures in {where} with scrambled data",
            "not every recording has that floor",
        )
    if not kinds:
        return None
    return _ScrambledStudy(
        study.condition,
        _ScrambledCohort(study.cohort, kinds),
        study.settings,
        study.bids_dir,
        _FloorWriter(study.writer.output_dir, study.writer.common_sidecar),
        SilentNotes(warnings=list(study.notes.warnings)),
    )


class _ScrambledStudy(Study):
    def leave_out(self, what: str, why: str) -> None:
        logger.debug("%s, scrambled: %s was left out: %s.", self.condition, what, why)


class _FloorWriter(ResultWriter):
    def _begin(self, name: ResultName, sidecar: Sidecar) -> Path:
        description = f"From the scrambled recordings. {sidecar['Description']}"
        changes = {"Description": description, "NoiseReference": SCRAMBLED}
        sources = {"Sources": ["sub-*_data-floor_*"]}
        return super()._begin(floor_of(name), {**sidecar, **changes, **sources})


class _ScrambledCohort(Cohort):
    """It reads through the real cohort, so that no file is parsed twice."""

    def __init__(self, real: Cohort, kinds: set[Kind]) -> None:
        self._real = real
        self.participants, self.repeats, self.cells = real.participants, real.repeats, real.cells
        self.recordings = [_only_floors(each, kinds) for each in real.recordings]
        self.noise_references = {}
        self._kinds = [kind for kind in real._kinds if kind in kinds and floor_of(kind) in real]
        self.reader = copy(real.reader)
        self.reader.grids = {}

    def features(self, kind: Kind) -> Features:
        features = self._real.features(floor_of(kind))
        if grid := self._real.reader.grids.get(floor_of(kind)):
            self.reader.grids[kind] = grid
        return features


def _only_floors(recording: StoredRecording, kinds: set[Kind]) -> StoredRecording:
    floors = {kind: floor_of(kind) for kind in recording.files if kind in kinds}
    files = ResultFiles().take(recording.files, floors)
    own = recording.attachments
    attachments = {kind: own[floor_of(kind)] for kind in own if kind in kinds}
    # The atlas is the same.
    attachments |= {k: path for k, path in own.items() if k.suffix == REGIONS}
    return replace(recording, files=files, attachments=attachments, noise_references={})
