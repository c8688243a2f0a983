"""What the participant level, or another tool, has left in an output folder."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from megrel_bids.dataset.repeats import Entities, natural_key
from megrel_bids.derivatives import half_archive
from megrel_bids.derivatives.file_names import parse_any_case, participant_files, respelled
from megrel_bids.derivatives.half_recordings import take_in_halves
from megrel_bids.derivatives.names import SEED_MAPS, ResultName, sidecar_path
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
    kinds: dict[Kind, Kind] = {}
    archives = []
    named, strangers = _named_files(output_dir, notes)
    for name, path, neighbours in named:
        if name.stem not in found:
            found[name.stem] = StoredRecording(name.stem, Entities.from_labels(name.entities))
        recording, kind = found[name.stem], replace(name, stem="")
        if name.extension == ".json":
            setattr(recording, name.suffix, _absorb(recording, kind, path, notes))
        elif (name.suffix, name.extension) == (half_archive.SUFFIX, ".npz"):
            archives.append((recording, path))
        elif name.where and name.suffix + name.extension in ATTACHMENTS:
            recording.attachments[kind] = path
            if (sidecar := sidecar_path(path)).name in neighbours:
                _absorb(recording, kind, sidecar, notes)
        elif _holds_features(name):
            kind = kinds.setdefault(kind, kind)
            if recording.files.setdefault(kind, path) != path:
                raise MegrelError(f"{path} is also in {recording.files[kind]}. Keep one.")
            if (sidecar := sidecar_path(path)).name in neighbours:
                _absorb(recording, kind, sidecar, notes)
        elif name.suffix not in ("psd", "meg"):
            strangers.append(path)
    for recording, path in archives:
        content = _absorb(recording, Kind("", half_archive.SUFFIX), sidecar_path(path), notes)
        take_in_halves(recording, path, content)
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
    for path, _ in participant_files(output_dir):
        name = path.name.endswith(_RECORDS) and ResultName.parse(path.name)
        if name:
            recording = StoredRecording(name.stem, Entities.from_labels(name.entities))
            with suppress(MegrelError):
                setattr(recording, name.suffix, _absorb(recording, name, path, Notes()))
                found.append(recording)
    return found


def _named_files(
    output_dir: Path, notes: Notes
) -> tuple[list[tuple[ResultName, Path, set[str]]], list[Path]]:
    """The results with their names and neighbours, and the files that are none."""
    names, places, strangers, ours = [], [], [], set()
    for path, neighbours in participant_files(output_dir):
        is_record = path.name.endswith(_RECORDS)
        if path.name.lower().endswith(".json") and not is_record:
            continue
        name = parse_any_case(path.name)
        if name is None or not {"sub", "task"} <= name.entities.keys():
            strangers.append(path)
            continue
        names.append(name)
        places.append((path, neighbours))
        if is_record and "MegrelFormat" in read_sidecar(path, notes):
            ours.add(name.stem)
    named = zip(respelled(names, ours, notes), places, strict=True)
    return [(name, *place) for name, place in named], strangers


def _holds_features(name: ResultName) -> bool:
    if not name.where or name.suffix == "psd":
        return False
    if name.suffix in MAP_SUFFIXES:
        return name.extension in MAP_EXTENSIONS
    return name.extension == ".tsv" and (name.suffix != "relmat" or bool(name.meas and name.desc))


def _absorb(recording: StoredRecording, kind: Kind, path: Path, notes: Notes) -> dict[str, Any]:
    """Read a JSON file of the recording, and note how its results were made."""
    content = read_sidecar(path, notes)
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
        recording.noise_references[kind] = str(content["NoiseReference"])
    if content.get("BandsHz"):
        recording.band_sets[kind] = json.dumps(content["BandsHz"], sort_keys=True)
    if kind.data == "floor" and kind.suffix == "power" and "Seconds" in content:
        recording.floor_seconds = figure_of(content["Seconds"])
    return content


def read_sidecar(path: Path, notes: Notes) -> dict[str, Any]:
    # There is one for every table, and the tolerant reader takes several times as long.
    try:
        if path.is_file() and path.stat().st_size <= MAX_STRUCTURED_BYTES:
            content = json.loads(path.read_bytes())
            if isinstance(content, dict) and "MegrelFormat" in content:
                return content
    except (OSError, ValueError, RecursionError):
        pass
    return read_json(path, notes)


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
