"""The command that makes a folder's outdated results again, and no others."""

import json
import shlex
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from megrel_bids.dataset.queries import listing
from megrel_bids.dataset.repeats import Entities, natural_key
from megrel_bids.dataset.selection import Selection, select
from megrel_bids.derivatives.output import update_text
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.errors import MegrelError
from megrel_bids.notes import SilentNotes
from megrel_bids.settings.all_settings import Settings, digest
from megrel_bids.settings.source_settings import DOWNLOADED_ATLASES, NAMED_ATLASES
from megrel_bids.settings.stored import STORED_FILE, read_stored
from megrel_bids.version import METHODS_REVISION

_Query = dict[str, list[str | None]]


def how_to_update(bids_dir: Path, output_dir: Path, stored: list[StoredRecording]) -> str:
    """Sentences that end in the command, on a line of its own. `stored` is the whole folder."""
    settings = read_stored(output_dir)
    dataset = _Dataset(bids_dir, output_dir, settings or Settings())
    outdated = [each for each in stored if each.is_outdated]
    gone = {each.stem for each in outdated if not dataset.holds(each)}
    # A participant's recordings share a head, so they are made together.
    people = {each.entities.participant for each in outdated if each.stem not in gone}
    wanted = [
        each
        for each in stored
        if each.entities.participant in people
        and max(each.revisions, default=METHODS_REVISION + 1) <= METHODS_REVISION
        and dataset.holds(each)
    ]
    sentences = []
    if gone:
        sentences.append(
            f"These cannot be made again, since {bids_dir} does not hold them: {listing(gone)}. "
            "Put them back, or move their results out of the output folder."
        )
    if wanted:
        options, cautions = _settings_options(bids_dir, output_dir, settings)
        start = ["megrel", str(bids_dir), str(output_dir), "participant", *options]
        commands = [shlex.join([*start, *filters]) for filters in dataset.filters(wanted)]
        if not dataset.settings.head.trans_dir and any("TransFile" in r.facts for r in wanted):
            cautions.append("Some of them used your own coregistrations: add --trans-dir DIR.")
        sentences += cautions + _t1_caution(bids_dir, wanted, dataset.settings)
        sentences.append(
            f"Bring {'the others' if gone else 'them'} up to date with this command, then run the "
            f"group level:\n    {' ; '.join(commands)}"
        )
    return " ".join(sentences)


@dataclass
class _Dataset:
    """Finds the filters that select given recordings, by trying them as the command would."""

    root: Path
    output_dir: Path
    settings: Settings
    _present: dict[str, set[Entities]] = field(default_factory=dict)

    def holds(self, recording: StoredRecording) -> bool:
        task = recording.entities.task
        if task not in self._present:
            self._present[task] = set(self._selected(Selection(tasks=[task])))
        return recording.entities in self._present[task]

    def filters(self, wanted: list[StoredRecording]) -> list[list[str]]:
        """The options of each command. Labels multiply out, so one may not be enough."""
        labels = {
            "--participant-label": _labels(wanted, "participant"),
            "--session-label": _labels(wanted, "session"),
            "--task-id": _labels(wanted, "task"),
        }
        # With its prefix, a label cannot be taken for a file of labels that is named `1` or `rest`.
        labels = {
            option: [f"{key}-{label}" for label in own]
            for (option, own), key in zip(labels.items(), ("sub", "ses", "task"), strict=True)
            if "" not in own
        }
        words = [word for option, own in labels.items() for word in (option, *own)]
        chosen = labels["--participant-label"], labels.get("--session-label", ())
        if self._is_exact(Selection(*chosen, labels["--task-id"]), wanted):
            return [words]
        query = self._query(wanted)
        text = json.dumps({"meg": query}) + "\n"
        with tempfile.TemporaryDirectory() as folder:
            trial = Path(folder, "filter.json")
            trial.write_text(text, encoding="utf-8")
            is_exact = self._is_exact(Selection(*chosen, labels["--task-id"], trial), wanted)
        if is_exact or len(wanted) == 1:
            path = self.output_dir / "logs" / f"filter-{digest(query)[:8]}.json"
            update_text(path, text)
            return [[*words, "--bids-filter-file", str(path)]]
        return [filters for part in self._parts(wanted) for filters in self.filters(part)]

    def _parts(self, wanted: list[StoredRecording]) -> list[list[StoredRecording]]:
        """Participants who have the same recordings; failing that, one kind of recording each."""
        own = defaultdict(set)
        for each in wanted:
            own[each.entities.participant].add(self._kind(each))
        alike, by_kind = defaultdict(list), defaultdict(list)
        for each in wanted:
            alike[frozenset(own[each.entities.participant])].append(each)
            by_kind[self._kind(each)].append(each)
        splits = (list(split.values()) for split in (alike, by_kind) if len(split) > 1)
        return next(splits, [[each] for each in wanted])

    def _kind(self, recording: StoredRecording) -> str:
        return json.dumps([recording.entities.task, self._query([recording])])

    def _query(self, wanted: list[StoredRecording]) -> _Query:
        query: _Query = {
            key: [label or None for label in _labels(wanted, key)]
            for key in ("session", "acq", "run")
        }
        names = sorted({source.name for source in map(self._source, wanted) if source})
        if names:
            versions = (name.partition("_proc-")[2].partition("_")[0] for name in names)
            query["proc"] = list(dict.fromkeys(label or None for label in versions))
            query["extension"] = list(dict.fromkeys(Path(name).suffix or None for name in names))
        return query

    def _source(self, recording: StoredRecording) -> Path | None:
        """The file that was analysed, if the results name it and it is still there."""
        sources = recording.facts.get("Sources")
        if not isinstance(sources, list) or not sources:
            return None
        path = self.root / PurePosixPath(str(sources[0]).removeprefix("bids:raw:"))
        return path if path.exists() or path.is_symlink() else None

    def _is_exact(self, selection: Selection, wanted: list[StoredRecording]) -> bool:
        found = self._selected(selection)
        return found.keys() == {each.entities for each in wanted} and all(
            self._source(each) in (None, found[each.entities]) for each in wanted
        )

    def _selected(self, selection: Selection) -> dict[Entities, Path]:
        try:
            participants = select(self.root, selection, self.settings, SilentNotes())
        except MegrelError:
            return {}
        return {
            Entities(each.participant, each.session, each.task, each.acq, each.run): each.path
            for participant in participants
            for each in participant.recordings
        }


def _labels(recordings: list[StoredRecording], entity: str) -> list[str]:
    return sorted({getattr(each.entities, entity) for each in recordings}, key=natural_key)


def _settings_options(
    bids_dir: Path, output_dir: Path, settings: Settings | None
) -> tuple[list[str], list[str]]:
    """The options that restore the folder's settings, and what the user must add to them."""
    if settings is None:
        return [], [f"The folder has no {STORED_FILE}, so add the settings that you used."]
    options, cautions = ["--config-file", str(output_dir / STORED_FILE), "--overwrite"], []
    paths = {
        "--atlas": "" if settings.atlas.name in NAMED_ATLASES else settings.atlas.name,
        "--atlas-dir": settings.atlas.directory
        if settings.atlas.name in DOWNLOADED_ATLASES
        else "",
        "--trans-dir": settings.head.trans_dir,
        "--fs-subjects-dir": settings.head.fs_subjects_dir,
    }
    for option, path in paths.items():
        if not path or settings.head.anatomy == "none" or Path(path).exists():
            continue
        # A path is stored as it was typed, without the folder in which it was typed.
        near = dict.fromkeys([output_dir, bids_dir, *output_dir.parents, *bids_dir.parents])
        found = [folder / path for folder in near if (folder / path).exists()]
        if len(found) == 1:
            options += [option, str(found[0])]
        else:
            cautions.append(f"The settings name {path}, which is not here: add {option} PATH.")
    return options, cautions


def _t1_caution(bids_dir: Path, wanted: list[StoredRecording], settings: Settings) -> list[str]:
    """Results do not say which T1 they used, so a choice among several cannot be restored."""
    if settings.head.anatomy not in ("auto", "t1w"):
        return []
    for each in wanted:
        images = list(bids_dir.glob(f"sub-{each.entities.participant}/**/anat/sub-*_T1w.nii*"))
        if len(images) > {"t1w": 1, "template": 0}.get(each.facts.get("Anatomy", ""), len(images)):
            return ["If a --bids-filter-file chose among the T1 images, add its t1w query."]
    return []
