"""What a participant's repeats share, and which of them are still to do."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import mne

from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.dataset.formats import open_raw
from megrel_bids.dataset.reading import SilentNotes, input_files, read_header
from megrel_bids.dataset.recording import Participant, Recording
from megrel_bids.derivatives.locks import locked
from megrel_bids.derivatives.recording_results import RecordingResults
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.reference import common_reference
from megrel_bids.settings.cleaning import CleaningSettings
from megrel_bids.settings.model import ADDITIVE_KEYS, Settings, digest
from megrel_bids.sources.atlases import atlas_files
from megrel_bids.sources.digitisation import has_digitisation
from megrel_bids.sources.heads import anatomy_files, build_head
from megrel_bids.sources.model import Head
from megrel_bids.workflows.cache import CachedStep, code_digest, files_digest, participant_cache
from megrel_bids.workflows.participant.jobs import RecordingJob, Run
from megrel_bids.workflows.participant.memory import Extent, recording_memory_mb

_HEAD_FILE = "head.pickle"


@dataclass(frozen=True)
class Plan:
    """Each selected recording is in one of these."""

    jobs: list[RecordingJob]
    finished: list[Recording]
    failed: list[tuple[Recording, MegrelError]]


def plan_participant(run: Run, participant: Participant, anatomy: Anatomy, notes: Notes) -> Plan:
    """Read the headers of all the participant's repeats, selected or not, and build their head.

    What the repeats share then does not depend on how the work is split into jobs.
    """
    headers, failed = _read_headers(participant, notes)
    plan = Plan([], [], failed)
    if not headers:
        return plan
    infos = [info for info, _ in headers.values()]
    cache = participant_cache(run.work_dir, run.output_dir, participant.label)
    geometry = digest([_geometry(info) for info in infos])
    reference = common_reference(infos, run.settings)
    head = None
    if anatomy.kind != "none" and any(map(has_digitisation, infos)):
        head = CachedStep(cache / "head", _head_key(run.settings, anatomy, geometry))
    waiting = []
    for recording in filter(headers.__contains__, participant.recordings):
        cleaning = CachedStep(cache / recording.stem, _cleaning_key(run, recording, geometry))
        fingerprint = _fingerprint(run, recording, anatomy, [cleaning, head])
        results = RecordingResults(run.output_dir, recording.stem)
        if results.are_finished(fingerprint):
            plan.finished.append(recording)
        else:
            waiting.append((recording, cleaning, fingerprint))

    def save_head(folder: Path, own: Notes) -> None:
        (folder / _HEAD_FILE).write_bytes(
            pickle.dumps(build_head(anatomy, infos, run.settings, own))
        )

    n_sources = n_regions = 0
    if head and waiting:
        with locked(run.output_dir, f"sub-{participant.label}"):
            head.ensure(save_head, notes)
            built = load_head(head)
        n_sources, n_regions = len(built.positions), len(built.regions.names)
    for recording, cleaning, fingerprint in waiting:
        extents = (
            Extent.of(*headers[recording], run.settings),
            _room_extent(recording, run.settings),
        )
        memory_mb = recording_memory_mb(*extents, n_sources, n_regions, run.settings)
        shared = (anatomy, reference, cleaning, head, notes)
        plan.jobs.append(RecordingJob(run, recording, *shared, fingerprint, memory_mb))
    return plan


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
    run: Run, recording: Recording, anatomy: Anatomy, steps: list[CachedStep | None]
) -> str:
    values = run.settings.flat()
    return digest(
        [
            run.settings_hash,
            [values[key] for key in ADDITIVE_KEYS],
            [step and step.key for step in steps],
            recording.empty_room and recording.empty_room.gap_hours,
            [recording.repeat, recording.repeat_kind, str(recording.acq_time), anatomy.kind],
            code_digest(),
        ]
    )
