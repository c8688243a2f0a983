"""The group level, from finding the participants' results to publishing its own."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from megrel_bids.dataset.repeats import SPLIT
from megrel_bids.dataset.selection import Selection
from megrel_bids.derivatives.catalogue import common_settings_hash, find_recordings
from megrel_bids.derivatives.output import software_versions
from megrel_bids.derivatives.revisions import REVISION_KEY
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.derivatives.writing import ResultWriter, write_json
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes, logger
from megrel_bids.reliability.cohort_checks import check_cohort, chosen_analyses, require_repeats
from megrel_bids.reliability.maths.icc_columns import GRADES
from megrel_bids.reliability.recordings_table import (
    reason_unusable,
    recordings_table,
)
from megrel_bids.reliability.scrambled_study import scrambled_study
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study
from megrel_bids.settings.all_settings import Settings
from megrel_bids.version import FORMAT_VERSION
from megrel_bids.workflows.group.cohorts import Cohorts
from megrel_bids.workflows.group.publishing import RECORD, staging
from megrel_bids.workflows.group.stored_design import number_repeats, select_stored
from megrel_bids.workflows.revision_check import common_revision


def run_group(
    bids_dir: Path, output_dir: Path, settings: Settings, selection: Selection, notes: Notes
) -> None:
    """Write ``group/``. A run that is refused or fails leaves the earlier results as they were."""
    stored = find_recordings(output_dir, notes)
    _require_results(stored, output_dir)
    chosen = select_stored(stored, selection, notes)
    _require_results(chosen, output_dir)
    usable = [each for each in chosen if not reason_unusable(each)]
    common: dict[str, Any] = {
        REVISION_KEY: common_revision(usable, stored, bids_dir, output_dir, notes),
        "SettingsHash": common_settings_hash(usable, notes),
    }
    repeats = number_repeats(stored, settings.dataset.repeats, notes)
    is_split = settings.dataset.repeats == SPLIT
    cohorts = Cohorts(stored, {each.stem for each in chosen}, repeats, is_split)
    if is_split:
        cohorts.require_halves(bids_dir, output_dir, notes)

    with staging(output_dir) as stage:
        run = _Run(bids_dir, stage, settings, cohorts)
        studies = [
            run.study(condition, common | {"Warnings": notes.warnings})
            for condition in cohorts.conditions
        ]
        require_repeats(studies, settings)
        records = []
        # One at a time, so that a finished condition's arrays are freed.
        while studies:
            study = studies.pop(0)
            records.append(run.analyse(study))
            notes.absorb(Notes(methods=study.notes.methods))
        files = sorted(path.name for path in (stage / "group").iterdir())
        content = common | _describe(settings, notes) | {"Conditions": records, "Files": files}
        write_json(stage / "group" / RECORD, {"MegrelFormat": FORMAT_VERSION} | content)
    for record in records:
        notes.absorb(Notes(warnings=[f"{record['Name']}: {text}" for text in record["Warnings"]]))


@dataclass(frozen=True)
class _Run:
    bids_dir: Path
    stage: Path
    settings: Settings
    cohorts: Cohorts

    def study(self, condition: str, common: dict[str, Any]) -> Study:
        notes = Notes(condition)
        cohort = self.cohorts.cohort(self.cohorts.usable(condition), self.stage, notes)
        writer = ResultWriter(self.stage, common)
        return Study(condition, cohort, self.settings, self.bids_dir, writer, notes)

    def run_analyses(self, study: Study, has_repeats: bool) -> None:
        """Name those that wrote something. Their costs differ too much to give a time left."""
        logger.info("Group analyses of %s", study.condition)
        for analysis in chosen_analyses(self.settings):
            if analysis.needs_repeats and not has_repeats:
                continue
            before = set(self.stage.glob("group/*"))
            analysis.run(study)
            if set(self.stage.glob("group/*")) - before:
                if analysis.on_scrambled and (scrambled := scrambled_study(study)):
                    analysis.run(scrambled)
                logger.info("%s: %s done", study.condition, analysis.name)

    def analyse(self, study: Study) -> dict[str, Any]:
        """Write one condition's tables, and return its entry in the record."""
        cohorts, cohort = self.cohorts, study.cohort
        members, kind = cohorts.members(study.condition), cohorts.kind(study.condition)
        reasons = {each.stem: reason for each in members if (reason := cohorts.reason(each))}
        selected = [each for each in members if each.stem in cohorts.chosen]
        reasons = check_cohort(study, selected, kind) | reasons
        n_repeated = study.n_repeated(cohort.having())
        self.run_analyses(study, has_repeats=n_repeated >= MIN_PARTICIPANTS)
        table = recordings_table(members, cohorts.repeats, reasons)
        study.write("recordings", [table], "Every recording, its quality, and whether it was used.")
        return {
            "Name": study.condition,
            "RepeatKind": kind,
            "Participants": len(cohort.participants),
            "ParticipantsWithRepeats": n_repeated,
            "Repeats": int(study.repeats_used().max(initial=0)) or len(cohort.repeats),
            "Seconds": pd.Series(
                [each.seconds for each in cohort.recordings], dtype=float
            ).median(),
            "Recordings": len(members),
            "RecordingsUsed": len(members) - len(reasons),
            "Warnings": study.notes.warnings,
            "LeftOut": study.left_out,
        }


def _require_results(recordings: list[StoredRecording], output_dir: Path) -> None:
    if all(map(reason_unusable, recordings)):
        counts = Counter(each.status for each in recordings if each.status != "finished")
        found = ", ".join(f"{count} {status}" for status, count in counts.items())
        raise MegrelError(
            f"{output_dir} holds no finished participant-level results"
            f"{f' (recordings: {found})' if found else ''}. Run the participant level first.",
            ExitCode.MISSING_INPUT,
        )


def _describe(settings: Settings, notes: Notes) -> dict[str, Any]:
    options = settings.reliability
    return {
        "IccForm": options.icc_form,
        "Confidence": options.confidence,
        "Grades": dict(zip(GRADES[1:], options.grades, strict=True)),
        "Settings": {"random_seed": settings.random_seed, **options.model_dump(mode="json")},
        "Versions": software_versions(("numpy", "scipy", "pandas", "statsmodels")),
        "Warnings": notes.warnings,
        "Methods": notes.methods,
    }
