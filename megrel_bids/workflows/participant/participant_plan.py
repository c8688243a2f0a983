"""What a participant's repeats share, and which of them are still to do."""

import pickle
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import mne

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.dataset.formats import open_raw
from megrel_bids.dataset.index import is_rest
from megrel_bids.dataset.raw_input import input_files, read_header
from megrel_bids.dataset.recording import Participant, Recording
from megrel_bids.dataset.trans_files import TransFile
from megrel_bids.derivatives.locks import locked
from megrel_bids.derivatives.recording_results import RecordingResults
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.preprocessing.reference import common_reference
from megrel_bids.settings.all_settings import ADDITIVE_KEYS, Settings, digest
from megrel_bids.settings.cleaning_settings import CleaningSettings
from megrel_bids.sources.atlases import atlas_files
from megrel_bids.sources.digitisation import has_digitisation
from megrel_bids.sources.head_model import Head
from megrel_bids.sources.heads import anatomy_files, build_head
from megrel_bids.text.structured import read_json
from megrel_bids.workflows.anatomies import NO_HEAD, Transforms
from megrel_bids.workflows.cache import (
    CachedStep,
    code_digest,
    content_digest,
    files_digest,
    participant_cache,
)
from megrel_bids.workflows.participant.jobs import RecordingJob, Run
from megrel_bids.workflows.participant.memory import Extent, recording_memory_mb

_HEAD_FILE = "head.pickle"


@dataclass(frozen=True)
class Plan:
    """Each selected recording is in one of the lists.

    Attributes
    ----------
    head_error : MegrelError or None
        Why the jobs have no head, if the run is to fail for it once they are done.
    """

    jobs: list[RecordingJob]
    finished: list[Recording]
    failed: list[tuple[Recording, MegrelError]]
    head_error: MegrelError | None = None


@dataclass(frozen=True)
class _Peers:
    """Recordings that share their sensors and their head position."""

    infos: list[mne.Info]
    geometry: str

    @classmethod
    def of(cls, infos: list[mne.Info]) -> "_Peers":
        return cls(infos, digest([_geometry(info) for info in infos]))


def plan_participant(
    run: Run,
    participant: Participant,
    anatomy: Anatomy | MegrelError,
    notes: Notes,
    transforms: Transforms,
) -> Plan:
    """Read the headers of all the participant's repeats, selected or not, and build their head.

    What the repeats share then does not depend on how the work is split into jobs. Rest goes by
    rest alone, so that no other task need be there; any other task goes by all.
    """
    headers, failed = _read_headers(participant, notes)
    if not headers:
        return Plan([], [], failed)
    everything = _Peers.of([info for info, _ in headers.values()])
    resting = _Peers.of([info for each, (info, _) in headers.items() if is_rest(each.task)])
    peers = {each: resting if is_rest(each.task) else everything for each in headers}
    cache = participant_cache(run.work_dir, run.output_dir, participant.label)
    cleanings = {
        each: CachedStep(cache / each.stem, _cleaning_key(run, each, peers[each].geometry))
        for each in filter(headers.__contains__, participant.recordings)
    }
    fault = anatomy if isinstance(anatomy, MegrelError) else None
    anatomy = Anatomy("none") if isinstance(anatomy, MegrelError) else anatomy

    def unfinished(anatomy: Anatomy, head: CachedStep | None) -> dict[Recording, str]:
        marks = {
            r: _fingerprint(run, r, anatomy, [step, head], transforms.get(r.stem))
            for r, step in cleanings.items()
        }
        results = partial(RecordingResults, run.output_dir)
        return {r: mark for r, mark in marks.items() if not results(r.stem).are_finished(mark)}

    shapes = resting if any(map(has_digitisation, resting.infos)) else everything
    head, size = None, (0, 0)
    if anatomy.kind != "none" and any(map(has_digitisation, shapes.infos)):
        head = CachedStep(cache / "head", _head_key(run.settings, anatomy, shapes.geometry))
    waiting = unfinished(anatomy, head)
    if head and waiting:
        try:
            with locked(run.output_dir, f"sub-{participant.label}"):
                size = _ensure_head(head, anatomy, shapes.infos, run.settings, notes)
        except MegrelError as error:
            if error.exit_code == ExitCode.IO:
                raise
            fault, anatomy, head = error, Anatomy("none"), None
            waiting = unfinished(anatomy, head)
    finished = [each for each in cleanings if each not in waiting]
    jobs = []
    if fault:
        notes.warn(f"{_within(fault, participant.recordings[0].root)} {NO_HEAD}")
    for recording, fingerprint in waiting.items():
        trans = transforms.get(recording.stem)
        lack = trans if isinstance(trans, MegrelError) else fault
        if lack and lack.exit_code != ExitCode.BAD_DATA and _has_sources(run, recording):
            # A file that is only not there now must not cost the results that it gave before.
            failed.append((recording, lack))
            continue
        extent = Extent.of(*headers[recording], run.settings)
        room = _room_extent(recording, run.settings)
        memory_mb = recording_memory_mb(extent, room, *size, run.settings)
        reference = common_reference(peers[recording].infos, run.settings)
        shared = (anatomy, reference, cleanings[recording], head, notes)
        jobs.append(RecordingJob(run, recording, *shared, fingerprint, memory_mb, trans))
    return Plan(jobs, finished, failed, _head_error(fault, run.settings))


def _ensure_head(
    head: CachedStep, anatomy: Anatomy, infos: list[mne.Info], settings: Settings, notes: Notes
) -> tuple[int, int]:
    """Build the head unless it is there. Returns the number of its sources and of its regions."""

    def save(folder: Path, own: Notes) -> None:
        (folder / _HEAD_FILE).write_bytes(pickle.dumps(build_head(anatomy, infos, settings, own)))

    # Each recording reads the landmarks, and would otherwise fail for a file that is not there.
    anatomy.landmarks_ras("", SilentNotes())
    head.ensure(save, notes)
    built = load_head(head)
    return len(built.positions), len(built.regions.names)


def _head_error(fault: MegrelError | None, settings: Settings) -> MegrelError | None:
    """Poor data are a warning. A missing file, or an anatomy that was asked for, is an error."""
    was_asked_for = settings.head.anatomy in ("freesurfer", "t1w")
    if fault is None or (fault.exit_code == ExitCode.BAD_DATA and not was_asked_for):
        return None
    return MegrelError(f"{fault} {NO_HEAD}", fault.exit_code)


def _within(error: MegrelError, root: Path) -> str:
    return str(error).replace(f"{root}/", "")


def _has_sources(run: Run, recording: Recording) -> bool:
    try:
        quality = read_json(RecordingResults(run.output_dir, recording.stem).qc_path)
    except MegrelError:
        return False
    return quality.get("Anatomy") != "none"


def load_head(step: CachedStep) -> Head:
    return pickle.loads((step.path / _HEAD_FILE).read_bytes())


def _read_headers(
    participant: Participant, notes: Notes
) -> tuple[dict[Recording, tuple[mne.Info, int]], list[tuple[Recording, MegrelError]]]:
    headers, failed = {}, []
    for recording in participant.all_recordings:
        try:
            headers[recording] = read_header(recording)
        except MegrelError as error:
            if recording in participant.recordings:
                failed.append((recording, error))
            if len(participant.all_recordings) > 1:
                notes.warn(
                    f"{recording.stem} cannot be read, so it has no part in the head and the head "
                    "position that the repeats share."
                )
    return headers, failed


def _room_extent(recording: Recording, settings: Settings) -> Extent | None:
    if (room := recording.empty_room) is None:
        return None
    try:
        raw = open_raw((room.path, *room.later_parts), SilentNotes()).raw
    except MegrelError:
        return None  # Reading the recording meets the same error, and reports it.
    return Extent.of(raw.info, int(raw.n_times), settings)


def _geometry(info: mne.Info) -> list[object]:
    """All that the shared head and head position take from a header."""
    position = info["dev_head_t"]
    return [
        [(ch["ch_name"], int(ch["coil_type"]), ch["loc"].tolist()) for ch in info["chs"]],
        [
            (int(point["kind"]), int(point["ident"]), point["r"].tolist())
            for point in info["dig"] or ()
        ],
        None if position is None else position["trans"].tolist(),
    ]


def _head_key(settings: Settings, anatomy: Anatomy, geometry: str) -> str:
    read = {
        key: value
        for key, value in settings.behind_results().items()
        if key.startswith(("head.", "sources.", "atlas."))
    }
    files = files_digest([*anatomy_files(anatomy), *anatomy.sidecars, *atlas_files(settings)])
    return digest([read, anatomy.kind, files, geometry, code_digest()])


def _cleaning_key(run: Run, recording: Recording, geometry: str) -> str:
    return digest(
        [
            run.settings.flat(CleaningSettings),
            run.settings.random_seed,
            files_digest(input_files(recording)),
            recording.empty_room and recording.empty_room.rule,
            recording.warnings,
            recording.events,
            geometry,
            code_digest(),
        ]
    )


def _fingerprint(
    run: Run,
    recording: Recording,
    anatomy: Anatomy,
    steps: list[CachedStep | None],
    trans: TransFile | MegrelError | None,
) -> str:
    values = run.settings.flat()
    return digest(
        [
            run.settings_hash,
            [values[key] for key in ADDITIVE_KEYS],
            [step and step.key for step in steps],
            recording.empty_room and recording.empty_room.gap_hours,
            recording.passed_over,
            content_digest([trans.path]) if isinstance(trans, TransFile) else bool(trans),
            [recording.repeat, recording.repeat_kind, str(recording.acq_time), anatomy.kind],
            code_digest(),
        ]
    )
