"""A stored recording's halves: as further tables of its own, or as two recordings."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from megrel_bids.derivatives.half_archive import HALVES
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.result_files import ResultFiles
from megrel_bids.derivatives.stored_recording import Kind, StoredRecording
from megrel_bids.errors import MegrelError

HOW_TO_GET_HALVES = (
    "To get them, run the participant level again with --config-file OUTPUT_DIR/code/megrel.toml "
    "--set controls.halves=true."
)


def take_in_halves(recording: StoredRecording, archive: Path, sidecar: dict[str, Any]) -> None:
    """Add the halves of its tables of features, as the variants ``half1`` and ``half2``."""
    names = sidecar.get("Tables")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise MegrelError(f"{archive} has no sidecar that lists its Tables. Remove it.")
    recording.halves = archive, _kinds(tuple(names))
    recording.half_seconds = float(sidecar.get("Seconds") or "nan")
    for kind in [kind for kind in recording.files if kind in recording.halves[1] and not kind.data]:
        for half in HALVES:
            own = _variant(kind, half)
            recording.files.add(own, f"{archive}/{half}/", recording.halves[1][kind])
            for facts in (recording.noise_references, recording.band_sets):
                if kind in facts:
                    facts[own] = facts[kind]


@cache
def _kinds(names: tuple[str, ...]) -> dict[Kind, str]:
    """Recordings made alike share the result."""
    parsed = ((ResultName.parse(f"sub-0_{name}"), name) for name in names)
    return {replace(kind, stem=""): name for kind, name in parsed if kind}


@cache
def _variant(kind: Kind, half: str) -> Kind:
    return replace(kind, data=half)


def has_halves(recording: StoredRecording) -> bool:
    return all(any(kind.data == half for kind in recording.files) for half in HALVES)


def as_two_recordings(recording: StoredRecording) -> list[StoredRecording]:
    """Each half with its own floors. Another tool's ``data-half1`` tables have none."""
    archive, archived = recording.halves or (Path(), {})
    found = []
    for half in HALVES:
        files = ResultFiles()
        for kind in filter(archived.__contains__, recording.files):
            files.add(kind, f"{archive}/{half}/", archived[kind])
        files.take(recording.files, {_variant(k, ""): k for k in recording.files if k.data == half})
        atlas = {kind: path for kind, path in recording.attachments.items() if not kind.data}
        qc = dict(recording.qc or {}, AnalysedSeconds=recording.seconds_of_half)
        # Each half has a half of the room, so the two share no noise.
        qc["EmptyRoomDigest"] = qc.get("EmptyRoom") and f"{qc['EmptyRoom']} {half}"
        found.append(
            replace(
                recording,
                qc=qc,
                files=files,
                attachments={k: p for k, p in atlas.items() if k.suffix == "regions"}
                | {k: archive / half / archived[k] for k in recording.attachments if k in archived},
                floor_seconds=recording.floor_seconds / 2,
                halves=None,
            )
        )
    return found
