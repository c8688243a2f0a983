"""A recording with all that its sidecars add, ready for cleaning."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset import events
from megrel_bids.dataset.channels import apply_channels, mark_bad, read_channels
from megrel_bids.dataset.companions import Companions, find_companions
from megrel_bids.dataset.ctf_marks import is_misplaced_copy, read_bad_channels
from megrel_bids.dataset.files import Tree, merge_sidecars
from megrel_bids.dataset.formats import Opened, data_files, open_raw, require_content
from megrel_bids.dataset.head_points import complete_digitisation
from megrel_bids.dataset.point_files import read_head_positions
from megrel_bids.dataset.recording import EmptyRoom, Recording
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes, SilentNotes
from megrel_bids.text.decoding import require_file
from megrel_bids.text.structured import read_json

_DAY_SECONDS = 86_400
_MAINS_HZ = (45, 65)
_HOW_CHOSEN = {
    "AssociatedEmptyRoom": "that the dataset associates with the recording",
    "same session": "of the same session",
    "nearest in time": "of the same system that was nearest in time",
}


@dataclass
class RawInput:
    """A recording and what goes with it. No samples are loaded.

    Attributes
    ----------
    raw : mne.io.Raw
        With the sidecars' bad channels, bad spans and digitisation merged in.
    line_frequency : float or None
        In Hz; None if the sidecars do not give it.
    head_positions : array, shape (n_times, 10), or None
        From a file beside the recording, as `mne.chpi.read_head_pos` gives them.
    """

    raw: mne.io.BaseRaw
    empty_room: mne.io.BaseRaw | None = None
    line_frequency: float | None = None
    calibration: Path | None = None
    cross_talk: Path | None = None
    head_positions: FloatArray | None = None


def read_recording(recording: Recording, notes: Notes) -> RawInput:
    """Open a recording and its empty room. Nothing is written, and no link is resolved."""
    for warning in recording.warnings:
        notes.warn(warning)
    tree = Tree(recording.root)
    raw, files, sidecar = _read(tree, _parts(recording), notes, recording.events)
    complete_digitisation(raw, recording.path, files, notes)
    _require_site_file(files.calibration)
    _require_site_file(files.cross_talk)
    room = recording.empty_room
    return RawInput(
        raw=raw,
        empty_room=_read_empty_room(tree, room, raw.info, notes) if room else None,
        line_frequency=_line_frequency(sidecar, files, notes),
        calibration=files.calibration,
        cross_talk=files.cross_talk,
        head_positions=_head_positions(files.head_positions, raw, notes),
    )


def read_header(recording: Recording) -> tuple[mne.Info, int]:
    """The `Info` that `read_recording` gives, and the number of samples. It warns of nothing."""
    notes = SilentNotes()
    raw, files, _ = _read(Tree(recording.root), _parts(recording), notes)
    complete_digitisation(raw, recording.path, files, notes)
    return raw.info, int(raw.n_times)


def companion_checks(tree: Tree, recording: Recording, notes: Notes) -> list[Callable[[], object]]:
    """Calls that warn and fail as `read_recording` would, as far as no recording is opened."""
    parts = _parts(recording)
    try:
        files = find_companions(tree, parts)
    except MegrelError:
        return []

    def check_sidecar() -> None:
        sidecar = merge_sidecars(files.sidecars, notes)
        _line_frequency(sidecar, files, notes)
        # Only the headers say where later parts begin; a day apart, their marks cannot overlap.
        is_whole = len(parts) == 1
        seconds = (is_whole and _number(sidecar.get("RecordingDuration"))) or math.inf
        rows = [
            row
            for part, table in files.events.items()
            for row in events.read_events(table, part * _DAY_SECONDS, recording.events, notes)
        ]
        events.tell_marks(rows, seconds, parts[0].name, notes)
        if rows:
            events.unselected(rows, recording.events, seconds, parts[0].name, notes)

    def check_room(room: EmptyRoom) -> None:
        try:
            require_content(_parts(room))
        except MegrelError as error:
            _lose_room(error, notes)

    return [
        partial(require_content, parts),
        check_sidecar,
        *(partial(read_json, path, notes) for path in files.sidecars + files.coordsystems),
        *(partial(read_channels, path, notes) for path in files.channels),
        *(partial(_require_site_file, path) for path in (files.calibration, files.cross_talk)),
        *([partial(check_room, recording.empty_room)] if recording.empty_room else []),
    ]


def _require_site_file(path: Path | None) -> None:
    if path and require_file(path) == 0:
        raise MegrelError(f"{path} is empty. Copy or download it again, or remove it.")


def _lose_room(error: MegrelError, notes: Notes) -> None:
    # Content that is only not downloaded, or not readable now, must not change the results.
    if error.exit_code != ExitCode.BAD_DATA:
        raise error
    notes.warn(f"The empty room was not used. {error}")


def input_files(recording: Recording) -> list[Path]:
    """Every file on which `read_recording`'s result depends. Those that are missing are listed."""
    tree = Tree(recording.root)
    files = []
    room = recording.empty_room
    for parts in [_parts(recording), *([_parts(room)] if room else [])]:
        # MNE's own way of naming later parts: _meg-1.fif.
        folder, prefix = parts[0].parent, f"{parts[0].stem}-"
        files += [folder / name for name in tree.names(folder) if name.startswith(prefix)]
        files += data_files(parts) + find_companions(tree, parts).paths()
    return sorted(set(files))


def _parts(source: Recording | EmptyRoom) -> tuple[Path, ...]:
    return source.path, *source.later_parts


def _read(
    tree: Tree, parts: tuple[Path, ...], notes: Notes, wanted: tuple[str, ...] = ()
) -> tuple[mne.io.BaseRaw, Companions, dict[str, Any]]:
    files = find_companions(tree, parts)
    sidecar = merge_sidecars(files.sidecars, notes)
    opened = open_raw(parts, notes)
    raw = opened.raw
    if parts[0].suffix == ".ds":
        mark_bad(opened, read_bad_channels(parts[0], notes), "BadChannels", notes)
    for table in files.channels:
        apply_channels(opened, table, notes)
    _part_epochs(sidecar, raw, parts[0], notes)
    _apply_events(opened, files, wanted, parts[0].name, notes)
    _compare_with_header(sidecar, raw, parts[0], notes)
    return raw, files, sidecar


def _apply_events(
    opened: Opened, files: Companions, wanted: tuple[str, ...], name: str, notes: Notes
) -> None:
    raw, sfreq = opened.raw, opened.raw.info["sfreq"]
    found = events.annotated_events(raw)
    for part, table in files.events.items():
        rows = events.read_events(table, opened.part_starts[part] / sfreq, wanted, notes)
        rows = [row for row in rows if not is_misplaced_copy(row, found)]
        events.annotate(raw, [row for row in rows if events.is_bad(row.label)], table.name, notes)
        found += rows
    seconds = raw.n_times / sfreq
    events.tell_marks(found, seconds, name, notes)
    events.annotate(raw, events.unselected(found, wanted, seconds, name, notes), name, notes)


def _part_epochs(sidecar: dict[str, Any], raw: mne.io.BaseRaw, path: Path, notes: Notes) -> None:
    """Where the file itself does not show its pieces, the sidecar may."""
    kind = str(sidecar.get("RecordingType")).lower()
    has_clock = any(name.startswith("SCLK") for name in raw.ch_names)
    if kind not in ("epoched", "discontinuous") or has_clock or events.has_joints(raw):
        return
    length = round((_number(sidecar.get("EpochLength")) or 0) * raw.info["sfreq"])
    if kind == "epoched" and length > 1 and raw.n_times % length == 0:
        events.annotate_joints(raw, range(length, raw.n_times, length), "EpochLength", notes)
    elif "BAD_ACQ_SKIP" not in raw.annotations.description:
        notes.warn(
            f"RecordingType of {path.name} is {kind}, but nothing shows where its pieces meet, so "
            "it was taken as continuous. Mark the joints BAD in events.tsv."
        )


def _number(value: Any) -> float | None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and abs(value) < 1e12 else None


def _compare_with_header(
    sidecar: dict[str, Any], raw: mne.io.BaseRaw, path: Path, notes: Notes
) -> None:
    sfreq, seconds = raw.info["sfreq"], raw.n_times / raw.info["sfreq"]
    stated = sidecar.get("SamplingFrequency", sfreq)
    if abs((_number(stated) or 0) - sfreq) > 0.005 * sfreq:
        notes.warn(
            f"SamplingFrequency of {path.name} is {str(stated)[:40]!r}; "
            f"its header's {sfreq:g} Hz was used."
        )
    expected = _number(sidecar.get("RecordingDuration")) or 0
    if seconds < 0.98 * expected - 1:
        notes.warn(
            f"{path.name} holds {seconds:.1f} s, but RecordingDuration is {expected:g} s: "
            "it may be incomplete. What is there was used."
        )


def _line_frequency(sidecar: dict[str, Any], files: Companions, notes: Notes) -> float | None:
    stated = sidecar.get("PowerLineFrequency")
    frequency = _number(stated)
    if frequency is not None and _MAINS_HZ[0] <= frequency <= _MAINS_HZ[1]:
        return frequency
    fault = "missing" if stated is None else f"{str(stated)[:40]!r}, not a number near 50 or 60"
    where = files.sidecars[-1].name if files.sidecars else "the sidecars"
    notes.warn(f"PowerLineFrequency in {where} is {fault}; it is sought in the spectrum.")
    return None


def _head_positions(path: Path | None, raw: mne.io.BaseRaw, notes: Notes) -> FloatArray | None:
    if path is None:
        return None
    positions = read_head_positions(path, notes)
    # Times count from the start of the acquisition, and are printed to a millisecond.
    first, last = raw.first_time, raw.last_samp / raw.info["sfreq"]
    positions = positions[(positions[:, 0] >= first - 1e-3) & (positions[:, 0] <= last)]
    if not len(positions):
        notes.warn(f"{path.name} has no head position within the recording; it was not used.")
        return None
    positions[:, 0] = np.maximum(positions[:, 0], first)
    return positions


def _read_empty_room(
    tree: Tree, room: EmptyRoom, info: mne.Info, notes: Notes
) -> mne.io.BaseRaw | None:
    own = SilentNotes()
    try:
        raw, _, _ = _read(tree, _parts(room), own)
    except MegrelError as error:
        _lose_room(error, notes)
        return None
    if sensor_kinds(raw.info).isdisjoint(sensor_kinds(info)):
        notes.warn(f"The empty room was not used: {room.path.name} is of another MEG system.")
        return None
    for warning in own.warnings:
        if warning not in notes.warnings:
            notes.warn(f"The empty room: {warning}")
    notes.method(f"The empty room was the one {_HOW_CHOSEN[room.rule]}.")
    return raw


def sensor_kinds(info: mne.Info) -> set[int]:
    """Coil types without their last digit, which tells variants of one sensor apart."""
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    # CTF keeps the compensation grade in the upper bits.
    return {(int(info["chs"][pick]["coil_type"]) & 0xFFFF) // 10 for pick in picks}
