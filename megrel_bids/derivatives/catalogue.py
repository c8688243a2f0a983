"""What the participant level, or another tool, has left in an output folder."""

import json
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from megrel_bids.dataset.repeats import Entities, natural_key
from megrel_bids.derivatives import half_archive
from megrel_bids.derivatives.file_names import NamedFile, named_file, participant_folders, respelled
from megrel_bids.derivatives.half_recordings import take_in_halves
from megrel_bids.derivatives.names import SEED_MAPS, ResultName
from megrel_bids.derivatives.revisions import revision_of
from megrel_bids.derivatives.stored_recording import Kind, StoredRecording, figure_of
from megrel_bids.errors import MegrelError
from megrel_bids.features.registry import ATTACHMENTS
from megrel_bids.limits import MAX_STRUCTURED_BYTES
from megrel_bids.notes import Notes
from megrel_bids.text.structured import read_json
from megrel_bids.version import FORMAT_VERSION

MAP_SUFFIXES = ("map", SEED_MAPS)
MAP_EXTENSIONS = (".func.gii", ".nii.gz")
_RECORDS = ("_qc.json", "_failure.json")


def find_recordings(output_dir: Path, notes: Notes) -> list[StoredRecording]:
    """Every recording that has left a result or a failure, in natural order."""
    found: dict[str, StoredRecording] = {}
    archives = []
    named, strangers = _named_files(output_dir, notes)
    for file in named:
        stem, kind = file.stem, file.kind
        if stem not in found:
            found[stem] = StoredRecording(stem, Entities.from_labels(ResultName(stem, "").entities))
        recording = found[stem]
        if kind.extension == ".json":
            setattr(recording, kind.suffix, _absorb(recording, kind, file.path, notes))
        elif (kind.suffix, kind.extension) == (half_archive.SUFFIX, ".npz"):
            archives.append((recording, file))
        elif kind.where and kind.suffix + kind.extension in ATTACHMENTS:
            recording.attachments[kind] = file.path
            if file.has_sidecar:
                _absorb(recording, kind, file.sidecar, notes)
        elif _holds_features(kind):
            if kind in recording.files:
                raise MegrelError(f"{file.path} is also in {recording.files[kind]}. Keep one.")
            recording.files.add(kind, file.start, file.end)
            if file.has_sidecar:
                _absorb(recording, kind, file.sidecar, notes)
        elif kind.suffix not in ("psd", "meg"):
            strangers.append(file.path)
    for recording, file in archives:
        content = _absorb(recording, Kind("", half_archive.SUFFIX), file.sidecar, notes)
        take_in_halves(recording, file.path, content)
    if strangers:
        notes.warn(
            f"{len(strangers)} files, such as {strangers[0].name}, were left out: "
            "their names are not those of results."
        )
    recordings = sorted(found.values(), key=lambda each: natural_key(each.stem))
    _refuse_twins(recordings)
    return recordings


def find_records(output_dir: Path) -> list[StoredRecording]:
    """The recordings by their ``qc.json`` or ``failure.json`` alone, while other jobs may run."""
    found = []
    for folder, names in participant_folders(output_dir):
        for path in (folder / name for name in names if name.endswith(_RECORDS)):
            if name := ResultName.parse(path.name):
                recording = StoredRecording(name.stem, Entities.from_labels(name.entities))
                with suppress(MegrelError):
                    setattr(recording, name.suffix, _absorb(recording, name, path, Notes()))
                    found.append(recording)
    return found


def _named_files(output_dir: Path, notes: Notes) -> tuple[list[NamedFile], list[Path]]:
    """The results, and the files that are none."""
    files, strangers, ours = [], [], set()
    for folder, names in participant_folders(output_dir):
        neighbours = set(names)
        for name in names:
            is_record = name.endswith(_RECORDS)
            if name.lower().endswith(".json") and not is_record:
                continue
            if not (file := named_file(folder, name, neighbours)):
                strangers.append(folder / name)
                continue
            files.append(file)
            if is_record and "MegrelFormat" in read_sidecar(file.path, notes):
                ours.add(file.stem)
    return respelled(files, ours, notes), strangers


def _holds_features(name: ResultName) -> bool:
    if not name.where or name.suffix == "psd":
        return False
    if name.suffix in MAP_SUFFIXES:
        return name.extension in MAP_EXTENSIONS
    return name.extension == ".tsv" and (name.suffix != "relmat" or bool(name.meas and name.desc))


def _absorb(
    recording: StoredRecording, kind: Kind, path: Path | str, notes: Notes
) -> dict[str, Any]:
    """Read a JSON file of the recording, and note how its results were made."""
    content = read_sidecar(path, notes)
    # The list of a recording's files is most of its qc.json.
    content.pop("Outputs", None)
    if "MegrelFormat" in content:
        recording.is_ours = True
        if content["MegrelFormat"] not in range(1, FORMAT_VERSION + 1):
            raise MegrelError(
                f"{path} has MegrelFormat {content['MegrelFormat']!r}, and this megrel reads up to "
                f"{FORMAT_VERSION}. Upgrade to the newer megrel that wrote it."
            )
    if revision := revision_of(content, path):
        recording.revisions.add(revision)
    if content.get("SettingsHash"):
        recording.hashes.add(str(content["SettingsHash"]))
    if content.get("NoiseReference"):
        recording.noise_references[kind] = sys.intern(str(content["NoiseReference"]))
    if content.get("BandsHz"):
        recording.band_sets[kind] = json.dumps(content["BandsHz"], sort_keys=True)
    if kind.data == "floor" and kind.suffix == "power" and "Seconds" in content:
        recording.floor_seconds = figure_of(content["Seconds"])
    return content


def read_sidecar(path: Path | str, notes: Notes) -> dict[str, Any]:
    # There is one for every table. The tolerant reader, and even a `Path`, takes longer than this.
    try:
        status = os.stat(path)  # noqa: PTH116
        if stat.S_ISREG(status.st_mode) and status.st_size <= MAX_STRUCTURED_BYTES:
            with open(path, "rb", buffering=0) as file:  # noqa: PTH123
                content = json.loads(file.read())
            if isinstance(content, dict) and "MegrelFormat" in content:
                return content
    except (OSError, ValueError, RecursionError):
        pass
    return read_json(Path(path), notes)


def _refuse_twins(recordings: list[StoredRecording]) -> None:
    stems: dict[Entities, str] = {}
    for each in recordings:
        if stems.setdefault(each.entities, each.stem) != each.stem:
            raise MegrelError(
                f"{stems[each.entities]} and {each.stem} are results of the same recording. "
                "Keep one of them in this output folder."
            )


def common_settings_hash(recordings: list[StoredRecording], notes: Notes) -> str | None:
    """The one hash of the settings behind all the results, if they state any."""
    stems: dict[str, list[str]] = {}
    for each in recordings:
        for digest in sorted(each.hashes):
            stems.setdefault(digest, []).append(each.stem)
    if len(stems) > 1:
        rare, *_, common = sorted(stems, key=lambda digest: len(stems[digest]))
        raise MegrelError(
            f"The results were made with different settings: {len(stems[rare])} with {rare}, such "
            f"as {stems[rare][0]}, and {len(stems[common])} with {common}, such as "
            f"{stems[common][-1]}. Run the participant level again with --overwrite."
        )
    if unknown := [each.stem for each in recordings if not each.hashes]:
        notes.warn(
            f"The results of {len(unknown)} recordings, such as {unknown[0]}, do not state their "
            "settings. They were taken to be made alike."
        )
    return next(iter(stems), None)
