"""One recording, from its file to its results."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.dataset.raw_input import read_recording
from megrel_bids.dataset.recording import Recording
from megrel_bids.dataset.trans_files import TransFile
from megrel_bids.derivatives.locks import locked
from megrel_bids.derivatives.output import software_versions
from megrel_bids.derivatives.recording_results import RecordingResults
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.measuring.analysis import LEAST_TOP_HZ, Analysis, SourceModel
from megrel_bids.measuring.records import (
    empty_room_facts,
    place_in_design,
    source_files,
    variance_ratio,
    write_cleaned,
    write_diagnostics,
)
from megrel_bids.measuring.sensor_sets import SensorSet, sensor_sets
from megrel_bids.measuring.set_up import main_sensor_type, source_model, usable_bands
from megrel_bids.measuring.source_files import write_filters_and_signals, write_forward
from megrel_bids.measuring.steps import measure_with_controls
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.pipeline import clean
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.sources.coregistration import Coregistration, check_given, coregister
from megrel_bids.sources.digitisation import has_digitisation
from megrel_bids.workflows.execution.tasks import failures_explained
from megrel_bids.workflows.participant.jobs import RecordingJob
from megrel_bids.workflows.participant.participant_plan import load_head


class _SourceError(Exception):
    """A fault that the recording may not have in sensor space."""


def process_recording(job: RecordingJob) -> None:
    run, recording = job.run, job.recording
    results = RecordingResults(run.output_dir, recording.stem)
    notes = Notes(recording.stem, [*job.notes.warnings, *recording.passed_over])
    with locked(run.output_dir, recording.stem):
        # Another job may have done it while this one waited.
        if results.are_finished(job.fingerprint):
            return
        try:
            with failures_explained():
                _write_results(job, results, notes)
        except MegrelError as error:
            _record_failure(results, recording, error, notes)
            raise


def _write_results(job: RecordingJob, results: RecordingResults, notes: Notes) -> None:
    """Everything; or, after a fault in source space, the sensors' results as if there were none."""
    folder = job.cleaning.ensure(partial(_clean, job), notes)
    warnings, methods = len(notes.warnings), len(notes.methods)
    try:
        _write_staged(job, folder, results, notes)
        return
    except _SourceError as error:
        cause = str(error).replace(f"{job.recording.root}/", "")
    del notes.warnings[warnings:], notes.methods[methods:]
    notes.warn(f"Source space failed, so it gives sensor space only. {cause}")
    headless = replace(
        job, anatomy=Anatomy("none"), head=None, notes=Notes(warnings=job.notes.warnings)
    )
    _write_staged(headless, folder, results, notes)


def _write_staged(job: RecordingJob, folder: Path, results: RecordingResults, notes: Notes) -> None:
    sidecar = {
        "SettingsHash": job.run.settings_hash,
        "Sources": source_files(job.recording),
        "Warnings": notes.warnings,
    }
    with results.staged(sidecar) as writer:
        quality = _measure(job, folder, writer, notes)
        outputs = sorted(path.name for path in writer.written)
        provenance = {"Fingerprint": job.fingerprint, "Outputs": outputs}
        writer.json(results.qc_name, quality | place_in_design(job.recording) | provenance)


@contextmanager
def _in_source_space(is_used: bool) -> Iterator[None]:
    try:
        yield
    except (MegrelError, np.linalg.LinAlgError) as error:
        if is_used and getattr(error, "exit_code", ExitCode.BAD_DATA) == ExitCode.BAD_DATA:
            raise _SourceError(str(error)) from error
        raise


def record_failure(output_dir: Path, recording: Recording, error: MegrelError) -> None:
    """Say why `recording` has no results, for a failure that came before `process_recording`."""
    with locked(output_dir, recording.stem):
        _record_failure(RecordingResults(output_dir, recording.stem), recording, error, Notes())


def _record_failure(
    results: RecordingResults, recording: Recording, error: MegrelError, notes: Notes
) -> None:
    # Only bad data outdate earlier results; a full disk or a dropped file must not cost them.
    earlier_results_stand = error.exit_code != ExitCode.BAD_DATA and results.qc_path.exists()
    if error.exit_code != ExitCode.IO and not earlier_results_stand:
        message = str(error).replace(f"{recording.root}/", "")
        content = {"Error": message, "Warnings": notes.warnings, **place_in_design(recording)}
        results.record_failure(content)


def _measure(job: RecordingJob, folder: Path, writer: ResultWriter, notes: Notes) -> dict[str, Any]:
    """Write every result but ``qc.json``, and return what goes into that."""
    settings, stem = job.run.settings, job.recording.stem
    cleaned = CleanRecording.load(folder)
    bands = usable_bands(settings, cleaned.passband, notes)
    sensors = sensor_sets(cleaned, settings, notes)
    notes.absorb(job.notes)
    sensor_type = main_sensor_type(settings, sensors, notes)
    main = sensors[sensor_type]
    with _in_source_space(job.head is not None):
        sources, fit = _source_model(job, cleaned, sensors, sensor_type, notes)
    write_cleaned(writer, stem, folder, cleaned, notes)
    write_diagnostics(writer, stem, cleaned, sensors, sources, fit)
    if sources and fit and settings.sources.save:
        write_forward(writer, stem, cleaned, sources.head, fit.trans)
    quality = cleaned.quality | {
        "Epochs": len(main.signals.epochs),
        "AnalysedSeconds": main.signals.seconds,
        "VarianceRatio": variance_ratio(cleaned, sensor_type),
        "CoregistrationErrorMm": fit.error_mm if fit else None,
        **({"TransFile": job.trans.path.name} if fit and isinstance(job.trans, TransFile) else {}),
        "Anatomy": sources.head.kind if sources else "none",
        **empty_room_facts(job.recording, used=main.noise is not None),
    }
    edges = [high for _, high in (*bands.values(), settings.power.alpha_band)]
    top_hz = min(max(LEAST_TOP_HZ, *edges), cleaned.passband[1])
    filtered = {"passband": cleaned.passband, "line_hz": cleaned.diagnostics["LineFrequency"]}
    raw = cleaned.raw
    del cleaned

    analysis = Analysis(stem, settings, sensors, sensor_type, bands, top_hz, sources, writer, notes)
    analysis = replace(analysis, **filtered)
    with _in_source_space(sources is not None):
        measure_with_controls(analysis)
        if sources and settings.sources.save:
            write_filters_and_signals(analysis, raw)
    return quality | analysis.quality | {"Methods": notes.methods, "Versions": software_versions()}


def _clean(job: RecordingJob, folder: Path, notes: Notes) -> None:
    settings = job.run.settings
    raw_input = read_recording(job.recording, notes)
    seed, scratch = settings.random_seed, job.cleaning.folder
    clean(raw_input, job.reference, settings, seed, notes, scratch).save(folder)


def _source_model(
    job: RecordingJob,
    cleaned: CleanRecording,
    sensors: dict[str, SensorSet],
    main: str,
    notes: Notes,
) -> tuple[SourceModel | None, Coregistration | None]:
    if job.anatomy.kind == "none":
        return None, None
    info = cleaned.forward_info
    if not job.head or not has_digitisation(info):
        notes.warn("It has no fiducials or no head position, so it gives sensor space only.")
        return None, None
    if isinstance(job.trans, MegrelError):
        raise MegrelError(str(job.trans))
    head = load_head(job.head)
    landmarks = job.anatomy.landmarks_ras(job.recording.session, notes)
    if job.trans:
        fit = check_given(head, info, landmarks, job.trans, notes)
    else:
        fit = coregister(head, info, landmarks, notes)
    return source_model(head, fit, cleaned, sensors, main, job.run.settings), fit
