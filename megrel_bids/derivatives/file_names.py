"""The names of the participant level's files, each label in one spelling."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.spellings import Listing, Spellings
from megrel_bids.notes import Notes

_ENTITIES = {"sub": "participant", "ses": "session", "task": "task", "acq": "acq", "run": "run"}
_FIELDS = {
    "where": "place",
    "hemi": "hemisphere",
    "seed": "seed",
    "meas": "metric",
    "desc": "band",
    "data": "variant",
    "suffix": "suffix",
    "extension": "extension",
}
_ALWAYS_LOWER = re.compile(r"_data-[^_]+|(?:^|_)[A-Za-z]+-|\..*")
_SUB, _SES, _MEG = "[sS][uU][bB]-*", "[sS][eE][sS]-*", "[mM][eE][gG]"


def participant_files(output_dir: Path) -> Iterator[tuple[Path, set[str]]]:
    """Each file that may be a result, and the names of all in its folder."""
    patterns = (f"{_SUB}/{_MEG}", f"{_SUB}/{_SES}/{_MEG}")
    for folder in sorted(folder for pattern in patterns for folder in output_dir.glob(pattern)):
        names = {path.name for path in folder.glob(_SUB)}
        for name in sorted(names):
            if not name.lower().startswith("sub-emptyroom_") and not name.endswith(".fif"):
                yield folder / name, names


def parse_any_case(file_name: str) -> ResultName | None:
    return ResultName.parse(_ALWAYS_LOWER.sub(lambda found: found[0].lower(), file_name))


def respelled(names: list[ResultName], ours: Collection[str], notes: Notes) -> list[ResultName]:
    """`ours` are the stems of megrel's own results, whose labels stand as the dataset has them."""
    spellings = Spellings(notes)
    own = [ResultName(stem, "").entities for stem in ours]
    for key, column in _ENTITIES.items():
        labels = sorted({entities.get(key, "") for entities in own})
        spellings.settle([column], [Listing([(label,) for label in labels], "the dataset")])
    stems = {name.stem: name.entities for name in {name.stem: name for name in names}.values()}
    labels_of = {stem: [each.get(key, "") for key in _ENTITIES] for stem, each in stems.items()}
    rows = [(*labels_of[name.stem], *(getattr(name, key) for key in _FIELDS)) for name in names]
    columns = [*_ENTITIES.values(), *_FIELDS.values()]
    found = spellings.settle(columns, [Listing(rows, "the output folder")])
    if not any(found):
        return names
    changes = dict(zip([*_ENTITIES, *_FIELDS], found, strict=True))

    def spelled(key: str, label: str) -> str:
        return changes.get(key, {}).get(label, label)

    return [
        replace(
            name,
            stem="_".join(f"{k}-{spelled(k, label)}" for k, label in stems[name.stem].items()),
            **{key: spelled(key, getattr(name, key)) for key in _FIELDS},
        )
        for name in names
    ]
