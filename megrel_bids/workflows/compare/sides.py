"""One of the folders that are compared, and how it differs from the others."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from megrel_bids.dataset.repeats import SPLIT
from megrel_bids.derivatives.catalogue import common_settings_hash, find_recordings
from megrel_bids.derivatives.output import DESCRIPTION
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.reliability.recordings_table import reason_unusable
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.loading import override, read_settings_file
from megrel_bids.settings.stored import GROUP_FILE, read_stored
from megrel_bids.text.structured import read_json
from megrel_bids.wording import listed
from megrel_bids.workflows.group.cohorts import Cohorts
from megrel_bids.workflows.group.stored_design import number_repeats

# The choices of a folder's last group run that say what its ICC is.
_OF_THE_GROUP = ("dataset.repeats", "reliability.icc_form")
_UNKNOWN = "not stated"


@dataclass(frozen=True)
class Side:
    """`facts` says how its results were made, by name."""

    name: str
    folder: Path
    settings: Settings
    cohorts: Cohorts
    facts: dict[str, str]
    is_simulated: bool
    notes: Notes


def open_sides(folders: Sequence[Path], repeats: str | None) -> list[Side]:
    """`repeats` takes the place of what each folder has stored."""
    resolved = [folder.resolve() for folder in folders]
    if len(set(resolved)) < max(len(resolved), 2):
        raise MegrelError("Give two or more different folders to compare.", ExitCode.USAGE)
    return [_open(*each, repeats) for each in zip(_names(resolved), resolved, strict=True)]


def _names(folders: list[Path]) -> list[str]:
    """The fewest last parts of the paths that tell them apart."""
    for depth in range(1, max(len(folder.parts) for folder in folders) + 1):
        paths = (Path(*folder.parts[-depth:]).as_posix() for folder in folders)
        names = ["".join(c if c.isprintable() else "?" for c in path) for path in paths]
        if len(set(names)) == len(names):
            return names
    return [f"{name} ({number})" for number, name in enumerate(names, 1)]


def _open(name: str, folder: Path, repeats: str | None) -> Side:
    notes = Notes(name)
    stored = find_recordings(folder, notes)
    usable = [each for each in stored if not reason_unusable(each)]
    if not usable:
        problem = (
            "holds no finished participant-level results" if folder.is_dir() else "is no folder"
        )
        raise MegrelError(
            f"{folder} {problem}. Give the output folder of a participant level.",
            ExitCode.MISSING_INPUT,
        )
    revisions = {revision for each in usable for revision in each.revisions}
    try:
        common_settings_hash(usable, notes)
        if len(revisions) > 1:
            raise MegrelError("It mixes revisions of megrel's methods. Its group level says more.")
    except MegrelError as error:
        raise MegrelError(f"{folder}: {error}") from None
    made_with = read_stored(folder)
    group = (
        read_settings_file(folder / GROUP_FILE, notes) if (folder / GROUP_FILE).is_file() else {}
    )
    chosen = {key: group[key] for key in _OF_THE_GROUP if key in group}
    chosen |= {"dataset.repeats": repeats} if repeats else {}
    settings = override(made_with or Settings(), chosen, str(folder / GROUP_FILE))
    kind = settings.dataset.repeats
    stems = {each.stem for each in stored}
    cohorts = Cohorts(stored, stems, number_repeats(stored, kind, notes), kind == SPLIT)
    if cohorts.is_split:
        cohorts.require_halves(Path("BIDS_DIR"), folder, notes)
    facts = {"revision of the methods": str(min(revisions))} if revisions else {}
    if made_with:
        values = {"preset": made_with.preset, **made_with.behind_results()}
        values["connectivity.metrics"] = made_with.connectivity.metrics
        facts |= {key: _as_text(value) for key, value in values.items()}
    facts["what repeats"] = listed(sorted(set(map(cohorts.kind, cohorts.conditions))))
    if heads := Counter(str(each.facts["Anatomy"]) for each in usable if "Anatomy" in each.facts):
        facts["anatomy"] = listed([f"{kind} ({count})" for kind, count in sorted(heads.items())])
        facts["coregistrations from --trans-dir"] = str(sum("TransFile" in r.facts for r in usable))
    if seconds := [each.seconds for each in usable if each.seconds > 0]:
        facts["clean seconds, in the median recording"] = f"{median(seconds):.0f}"
    description = read_json(folder / DESCRIPTION) if (folder / DESCRIPTION).is_file() else {}
    return Side(name, folder, settings, cohorts, facts, description.get("Simulated") is True, notes)


def _as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def differing_settings(sides: Sequence[Side]) -> dict[str, list[str]]:
    """Each folder's value of every setting in which those that state it differ."""
    return {
        key: [side.facts.get(key, _UNKNOWN) for side in sides]
        for key in dict.fromkeys(key for side in sides for key in side.facts)
        if len({side.facts[key] for side in sides if key in side.facts}) > 1
    }
