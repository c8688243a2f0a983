"""One recording, from its file to its results."""

import shutil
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
from megrel_bids.derivatives.locks import locked
from megrel_bids.derivatives.names import SENSORS, ResultName
from megrel_bids.derivatives.output import software_versions
from megrel_bids.derivatives.recording_results import RecordingResults
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.measuring.analysis import LEAST_TOP_HZ, Analysis, Band, SourceModel
from megrel_bids.measuring.controls import controls
from megrel_bids.measuring.sensor_sets import SensorSet, sensor_sets
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.pipeline import clean
from megrel_bids.preprocessing.result import CleanRecording
from megrel_bids.settings.all_settings import Settings
from megrel_bids.sources.atlases import atlas_label
from megrel_bids.sources.beamformers import tangential_leads
from megrel_bids.sources.coregistration import Coregistration, coregister
from megrel_bids.sources.digitisation import has_digitisation
from megrel_bids.sources.forward import lead_field
from megrel_bids.workflows.execution.tasks import failures_explained
from megrel_bids.workflows.participant.jobs import RecordingJob
from megrel_bids.workflows.participant.participant_plan import load_head
from megrel_bids.workflows.participant.steps import STEPS, STEPS_FOR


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
        "Sources": _sources(job.recording),
        "Warnings": notes.warnings,
    }
    with results.staged(sidecar) as writer:
        quality = _measure(job, folder, writer, notes)
        outputs = sorted(path.name for path in writer.written)
        provenance = {"Fingerprint": job.fingerprint, "Outputs": outputs}
        writer.json(results.qc_name, quality | _place_in_design(job.recording) | provenance)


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
        content = {"Error": message, "Warnings": notes.warnings, **_place_in_design(recording)}
        results.record_failure(content)


def _measure(job: RecordingJob, folder: Path, writer: ResultWriter, notes: Notes) -> dict[str, Any]:
    """Write every result but ``qc.json``, and return what goes into that."""
    settings, stem = job.run.settings, job.recording.stem
    cleaned = CleanRecording.load(folder)
    bands = _usable_bands(settings, cleaned.passband, notes)
    sensors = sensor_sets(cleaned, settings, notes)
    notes.absorb(job.notes)
    sensor_type = _sensor_type(settings, sensors, notes)
    main = sensors[sensor_type]
    with _in_source_space(job.head is not None):
        sources, fit = _source_model(job, cleaned, sensors, sensor_type, notes)
    if len(cleaned.raw.filenames) == 1:
        _write_cleaned(writer, stem, folder, cleaned)
    else:
        notes.warn("The cleaned recording is over 2 GB, too large for one FIF file: not written.")
    _write_diagnostics(writer, stem, cleaned, sensors, sources, fit)
    quality = cleaned.quality | {
        "Epochs": len(main.signals.epochs),
        "AnalysedSeconds": main.signals.seconds,
        "VarianceRatio": _variance_ratio(cleaned, sensor_type),
        "CoregistrationErrorMm": fit.error_mm if fit else None,
        "Anatomy": sources.head.kind if sources else "none",
        **_empty_room(job.recording, used=main.noise is not None),
    }
    edges = [high for _, high in (*bands.values(), settings.power.alpha_band)]
    top_hz = min(max(LEAST_TOP_HZ, *edges), cleaned.passband[1])
    del cleaned

    analysis = Analysis(stem, settings, sensors, sensor_type, bands, top_hz, sources, writer, notes)
    with _in_source_space(sources is not None):
        _take_steps(analysis)
    return quality | {"Methods": notes.methods, "Versions": software_versions()}


def _take_steps(analysis: Analysis) -> None:
    notes = analysis.notes
    for step in STEPS:
        step(analysis)
    for control, scope in controls(analysis):
        known = len(control.notes.warnings)
        for step in STEPS_FOR[scope]:
            step(control)
        notes.warnings += [f"In {control.data}: {text}" for text in control.notes.warnings[known:]]


def _clean(job: RecordingJob, folder: Path, notes: Notes) -> None:
    settings = job.run.settings
    raw_input = read_recording(job.recording, notes)
    clean(raw_input, job.reference, settings, settings.random_seed, notes).save(folder)


def _variance_ratio(cleaned: CleanRecording, sensor_type: str) -> float:
    """The good sensors' variance in the passband before the cleaning, over that after it."""
    spectra, (low, high) = cleaned.diagnostics["Spectra"][sensor_type], cleaned.passband
    means = []
    for stage in ("Before", "After"):
        frequencies, power = np.array([spectra[stage]["Frequencies"], spectra[stage]["Power"]])
        means.append(power[(frequencies >= low) & (frequencies <= high)].mean())
    return float(means[0] / means[1])


def _usable_bands(settings: Settings, passband: Band, notes: Notes) -> dict[str, Band]:
    lowest, highest = passband
    bands = {}
    for name, (low, high) in settings.bands.items():
        label = f"The {name} band ({low:g}–{high:g} Hz)"
        if high > highest or high <= lowest:
            notes.warn(
                f"{label} was left out: the data are filtered to {lowest:g}–{highest:g} Hz. "
                "Relative power is over the other bands."
            )
            continue
        if low < lowest:
            notes.warn(f"{label} reaches under the data's high-pass of {lowest:g} Hz.")
        bands[name] = low, high
    low, high = settings.power.alpha_band
    if settings.power.spaces and not lowest <= low < high <= highest:
        notes.warn(
            f"The data are filtered to {lowest:g}–{highest:g} Hz, which cuts into "
            f"{low:g}–{high:g} Hz: do not use alpha_frequency."
        )
    if not bands:
        raise MegrelError(
            f"no band lies within the {lowest:g}–{highest:g} Hz of the filtered data. "
            "Choose other --bands, or widen filter.high_pass and filter.low_pass."
        )
    return bands


def _sensor_type(settings: Settings, sensors: dict[str, SensorSet], notes: Notes) -> str:
    asked = settings.connectivity.sensor_type
    if asked in sensors:
        return asked
    present = next(iter(sensors))
    notes.warn(f"There are no {asked} sensors; connectivity and sources use the {present} ones.")
    return present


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
    head = load_head(job.head)
    fit = coregister(head, info, job.anatomy.landmarks_ras(job.recording.session, notes), notes)
    field, leads = lead_field(head, info, fit.trans), {}
    for kind in sensors if job.run.settings.power.both_sensor_types else [main]:
        to_components = sensors[kind].basis.T @ cleaned.operator[sensors[kind].rows]
        leads[kind] = tangential_leads(np.tensordot(to_components, field, axes=1))
    where = f"atlas-{atlas_label(job.run.settings)}"
    return SourceModel(head, where, leads.pop(main), leads), fit


def _write_cleaned(writer: ResultWriter, stem: str, folder: Path, cleaned: CleanRecording) -> None:
    name = ResultName(stem, "meg", desc="preproc", extension=".fif")
    sidecar = {
        "Description": "The cleaned recording. Rejected spans are annotated, and hold zeros.",
        "Units": "SI",
        "Method": "See Methods in the recording's qc.json",
        "TaskName": name.entities["task"],
        "SamplingFrequency": cleaned.raw.info["sfreq"],
        "PowerLineFrequency": cleaned.diagnostics["LineFrequency"] or "n/a",
        "DewarPosition": "n/a",
        "SoftwareFilters": {
            "Bandpass": dict(zip(("LowHz", "HighHz"), cleaned.passband, strict=True))
        },
        "DigitizedLandmarks": has_digitisation(cleaned.raw.info),
        "DigitizedHeadPoints": len(cleaned.raw.info["dig"] or ()) > 8,
    }
    writer.file(name, partial(shutil.copyfile, folder / "clean_meg.fif"), sidecar)


def _write_diagnostics(
    writer: ResultWriter,
    stem: str,
    cleaned: CleanRecording,
    sensors: dict[str, SensorSet],
    sources: SourceModel | None,
    fit: Coregistration | None,
) -> None:
    nodes = {
        SENSORS: {
            name: position
            for each in sensors.values()
            for name, position in zip(each.names, np.round(1000 * each.positions, 1), strict=True)
        }
    }
    if sources:
        regions = sources.head.regions
        nodes[sources.where] = dict(zip(regions.names, np.round(regions.centres, 1), strict=True))
    content = {
        "Description": "What the pages draw. Nodes are in mm, in device or MNI coordinates.",
        "Cleaning": cleaned.diagnostics,
        "Coregistration": fit.diagnostics if fit else None,
        "Nodes": nodes,
    }
    writer.json(ResultName(stem, "diagnostics", extension=".json"), content)


def _sources(recording: Recording) -> list[str]:
    room = recording.empty_room
    paths = [recording.path, *recording.later_parts, *([room.path] if room else [])]
    return [f"bids:raw:{path.relative_to(recording.root).as_posix()}" for path in paths]


def _empty_room(recording: Recording, used: bool) -> dict[str, Any]:
    room = recording.empty_room if used else None
    return {
        "EmptyRoom": room and room.path.relative_to(recording.root).as_posix(),
        "EmptyRoomRule": room and room.rule,
        "EmptyRoomGapHours": room and room.gap_hours,
    }


def _place_in_design(recording: Recording) -> dict[str, Any]:
    return {
        "Repeat": recording.repeat,
        "RepeatKind": recording.repeat_kind,
        "AcquisitionTime": recording.acq_time and recording.acq_time.isoformat(),
    }
