"""The group level, from finding the participants' results to publishing its own."""

import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from megrel_bids.dataset.repeats import Entities, Repeat, natural_key
from megrel_bids.dataset.selection import Selection
from megrel_bids.derivatives.catalogue import (
    StoredRecording,
    common_settings_hash,
    find_recordings,
)
from megrel_bids.derivatives.output import software_versions
from megrel_bids.derivatives.revisions import REVISION_KEY
from megrel_bids.derivatives.writing import ResultWriter, write_json
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features.connectivity import kendall_analysis as kendall
from megrel_bids.features.connectivity import leakage_analysis as leakage
from megrel_bids.features.dynamics import state_analysis as states
from megrel_bids.features.dynamics import surrogate_analysis as surrogates
from megrel_bids.features.dynamics import window_search_analysis as windowsearch
from megrel_bids.features.graphs import diffusion_analysis as diffusion
from megrel_bids.features.graphs import pearson_analysis as pearson
from megrel_bids.features.graphs import sensor_source_analysis as sensorsource
from megrel_bids.features.graphs import threshold_analysis as thresholds
from megrel_bids.features.power import empty_room_analysis as emptyrooms
from megrel_bids.features.power import sensor_type_analysis as sensortypes
from megrel_bids.features.power import variation_analysis as variation
from megrel_bids.features.seeds import network_analysis as networks
from megrel_bids.features.seeds import seed_map_analysis as seedmaps
from megrel_bids.features.seeds.similarity import similarity_analysis as similarity
from megrel_bids.notes import Notes, logger
from megrel_bids.reliability import covariate_analysis as covariates
from megrel_bids.reliability import headline_analysis as headline
from megrel_bids.reliability import icc_analysis as icc
from megrel_bids.reliability import identification_analysis as identification
from megrel_bids.reliability import length_analysis as length
from megrel_bids.reliability import map_analysis as maps
from megrel_bids.reliability import planning_analysis as planning
from megrel_bids.reliability.maths.icc_columns import GRADES
from megrel_bids.reliability.recordings_table import (
    reason_unusable,
    reasons_unrepeated,
    recordings_table,
)
from megrel_bids.reliability.scrambled_study import scrambled_study
from megrel_bids.reliability.stacks import Cohort
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study
from megrel_bids.reliability.unequal_steps import warn_of_unequal_steps
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.group_settings import AnalysisName
from megrel_bids.version import FORMAT_VERSION
from megrel_bids.wording import listed
from megrel_bids.workflows.group.publishing import RECORD, staging
from megrel_bids.workflows.group.stored_design import number_repeats, select_stored
from megrel_bids.workflows.revision_check import common_revision

_FEW_PARTICIPANTS = 10
_UNEQUAL_LENGTHS = 1.5


@dataclass(frozen=True)
class Analysis:
    run: Callable[[Study], None]
    needs_repeats: bool = True
    on_scrambled: bool = False
    """Whether it runs again on the scrambled recordings, to show what chance gives."""


ANALYSES: dict[AnalysisName, Analysis] = {
    "surrogates": Analysis(surrogates.run, needs_repeats=False),
    # The states' statistics are features, so they come before all that reads features.
    "states": Analysis(states.run, needs_repeats=False),
    "windowsearch": Analysis(windowsearch.run),
    "icc": Analysis(icc.run),
    "maps": Analysis(maps.run),
    "headline": Analysis(headline.run),
    "networks": Analysis(networks.run, on_scrambled=True),
    "seedmaps": Analysis(seedmaps.run, on_scrambled=True),
    "sensortypes": Analysis(sensortypes.run),
    "emptyrooms": Analysis(emptyrooms.run),
    "variation": Analysis(variation.run),
    "pearson": Analysis(pearson.run, on_scrambled=True),
    "diffusion": Analysis(diffusion.run, needs_repeats=False),
    "thresholds": Analysis(thresholds.run, on_scrambled=True),
    "similarity": Analysis(similarity.run, needs_repeats=False, on_scrambled=True),
    "kendall": Analysis(kendall.run, on_scrambled=True),
    "leakage": Analysis(leakage.run),
    "sensorsource": Analysis(sensorsource.run, needs_repeats=False, on_scrambled=True),
    "identification": Analysis(identification.run),
    "length": Analysis(length.run),
    "planning": Analysis(planning.run),
    "covariates": Analysis(covariates.run),
}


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
    conditions = sorted({repeats[each.entities].condition for each in chosen}, key=natural_key)

    with staging(output_dir) as stage:
        run = _Run(bids_dir, stage, settings, stored, {each.stem for each in chosen}, repeats)
        studies = [
            run.study(condition, common | {"Warnings": notes.warnings}) for condition in conditions
        ]
        _require_repeats(studies, settings)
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
    stored: list[StoredRecording]
    chosen: set[str]
    repeats: dict[Entities, Repeat]

    def members(self, condition: str) -> list[StoredRecording]:
        return [each for each in self.stored if self.repeats[each.entities].condition == condition]

    def reason(self, recording: StoredRecording) -> str:
        if recording.stem not in self.chosen:
            return "not selected by the label filters"
        return reason_unusable(recording)

    def study(self, condition: str, common: dict[str, Any]) -> Study:
        notes = Notes(condition)
        usable = [each for each in self.members(condition) if not self.reason(each)]
        numbers = [self.repeats[each.entities].number for each in usable]
        cohort = Cohort(usable, numbers, Path(tempfile.mkdtemp(dir=self.stage)), notes)
        writer = ResultWriter(self.stage, common)
        return Study(condition, cohort, self.settings, self.bids_dir, writer, notes)

    def run_analyses(self, study: Study, names: list[AnalysisName]) -> None:
        """Name those that wrote something. Their costs differ too much to give a time left."""
        logger.info("Group analyses of %s", study.condition)
        for name in names:
            before = set(self.stage.glob("group/*"))
            ANALYSES[name].run(study)
            if set(self.stage.glob("group/*")) - before:
                if ANALYSES[name].on_scrambled and (scrambled := scrambled_study(study)):
                    ANALYSES[name].run(scrambled)
                logger.info("%s: %s done", study.condition, name)

    def analyse(self, study: Study) -> dict[str, Any]:
        """Write one condition's tables, and return its entry in the record."""
        members, cohort = self.members(study.condition), study.cohort
        kind = self.repeats[members[0].entities].kind
        reasons = {each.stem: self.reason(each) for each in members if self.reason(each)}
        _warn_of_gaps(study, [each for each in members if each.stem in self.chosen])
        _warn_of_unequal_lengths(study)
        n_repeated = study.n_repeated(cohort.having())
        names = [name for name in ANALYSES if name in study.options.analyses]
        if _wants_repeats(self.settings):
            reasons = _check_repeats(study, n_repeated, kind) | reasons
        elif any(ANALYSES[name].needs_repeats for name in names):
            _note_optional_repeats(study, n_repeated, kind)
        warn_of_unequal_steps(study)
        if n_repeated < MIN_PARTICIPANTS:
            names = [name for name in names if not ANALYSES[name].needs_repeats]
        self.run_analyses(study, names)
        table = recordings_table(members, self.repeats, reasons)
        study.write("recordings", [table], "Every recording, its quality, and whether it was used.")
        return {
            "Name": study.condition,
            "RepeatKind": kind,
            "Participants": len(cohort.participants),
            "ParticipantsWithRepeats": n_repeated,
            "Repeats": int(study.repeats_used().max(initial=0)) or len(cohort.repeats),
            "Recordings": len(members),
            "RecordingsUsed": len(members) - len(reasons),
            "Warnings": study.notes.warnings,
            "LeftOut": study.left_out,
        }


def _wants_repeats(settings: Settings) -> bool:
    """The similarity of maps is an answer by itself, from one visit each."""
    names = settings.reliability.analyses
    return "similarity" not in names and any(ANALYSES[name].needs_repeats for name in names)


def _note_optional_repeats(study: Study, n_repeated: int, kind: str) -> None:
    if n_repeated < MIN_PARTICIPANTS:
        study.leave_out("Every ICC", f"under {MIN_PARTICIPANTS} participants have repeats")
    else:
        _check_repeats(study, n_repeated, kind)


def _require_results(recordings: list[StoredRecording], output_dir: Path) -> None:
    if all(map(reason_unusable, recordings)):
        counts = Counter(each.status for each in recordings if each.status != "finished")
        found = ", ".join(f"{count} {status}" for status, count in counts.items())
        raise MegrelError(
            f"{output_dir} holds no finished participant-level results"
            f"{f' (recordings: {found})' if found else ''}. Run the participant level first.",
            ExitCode.MISSING_INPUT,
        )


def _require_repeats(studies: list[Study], settings: Settings) -> None:
    counts = {study.condition: study.n_repeated(study.cohort.having()) for study in studies}
    if max(counts.values()) >= MIN_PARTICIPANTS:
        return
    if "similarity" in settings.reliability.analyses:
        if not any(map(similarity.has_enough_maps, studies)):
            raise MegrelError(f"Too few results. {similarity.REQUIREMENT}")
    elif _wants_repeats(settings):
        form = settings.reliability.icc_form
        raise MegrelError(
            f"Too few repeats: ICC({form}) needs at least {MIN_PARTICIPANTS} participants with two "
            f"repeats, and {', '.join(f'{name} has {n}' for name, n in counts.items())}. "
            "Run the participant level on more recordings, or say what repeats with --repeats."
            + ("" if form == "1,1" else " --icc-form 1,1 also takes those who miss a repeat.")
        )


def _check_repeats(study: Study, n_repeated: int, kind: str) -> dict[str, str]:
    """Warn of a small cohort, and say by stem why recordings enter no ICC."""
    if n_repeated < MIN_PARTICIPANTS:
        why = f"only {n_repeated} participants have repeats, and {MIN_PARTICIPANTS} are needed"
        study.notes.warn(f"No reliability was computed: {why}.")
        study.leave_out("Every analysis of reliability", why)
        return {each.stem: why for each in study.cohort.recordings}
    if n_repeated < _FEW_PARTICIPANTS:
        study.notes.warn(
            f"Only {n_repeated} participants have repeats. With fewer than {_FEW_PARTICIPANTS}, "
            "an ICC is very uncertain: read its interval."
        )
    cohort = study.cohort
    averaged = len(set(cohort.cells)) < len(cohort.cells)
    study.notes.method(
        f"Reliability in {study.condition} was assessed across up to {study.repeats_used().max()} "
        f"repeats ({'acquisition' if kind == 'acq' else kind}s) of {n_repeated} participants"
        f"{', after averaging the recordings within each repeat' if averaged else ''}."
    )
    return reasons_unrepeated(study)


def _warn_of_gaps(study: Study, chosen: list[StoredRecording]) -> None:
    if lost := [each.stem for each in chosen if reason_unusable(each)]:
        study.notes.warn(
            f"{len(lost)} of {len(chosen)} recordings failed or are unfinished, such as {lost[0]}."
        )
    recordings, kinds = study.cohort.recordings, study.cohort.kinds()
    for where in dict.fromkeys(kind.where for kind in kinds):
        expected = {kind for kind in kinds if kind.where == where}
        if lacking := [each.stem for each in recordings if not expected <= each.files.keys()]:
            study.notes.warn(
                f"{len(lacking)} of {len(recordings)} recordings, such as {lacking[0]}, lack some "
                f"or all of the results in {where}."
            )
    counts = Counter(kind for each in recordings for kind in each.files if not kind.data)
    if rare := sorted(kind for kind, count in counts.items() if 2 * count <= len(recordings)):
        told = [f"{kind} ({counts[kind]} of {len(recordings)})" for kind in rare]
        study.notes.warn(f"Few recordings have {listed(told, 5)}.")


def _warn_of_unequal_lengths(study: Study) -> None:
    seconds = [each.seconds for each in study.cohort.recordings if each.seconds > 0]
    if seconds and max(seconds) > _UNEQUAL_LENGTHS * min(seconds):
        study.notes.warn(
            f"The recordings hold from {min(seconds):.0f} to {max(seconds):.0f} s of clean data. "
            "Beamformer results, absolute source power most of all, change with that length "
            "alone, which can raise or lower their ICC."
        )


def _describe(settings: Settings, notes: Notes) -> dict[str, Any]:
    options = settings.reliability
    return {
        "IccForm": options.icc_form,
        "Confidence": options.confidence,
        "Grades": dict(zip(GRADES[1:], options.grades, strict=True)),
        "Settings": {"random_seed": settings.random_seed, **options.model_dump(mode="json")},
        "Versions": software_versions(("numpy", "scipy", "pandas")),
        "Warnings": notes.warnings,
        "Methods": notes.methods,
    }
