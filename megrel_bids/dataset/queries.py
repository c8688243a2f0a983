"""Label options, and filter files in the form of pybids queries."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from os.path import isfile
from pathlib import Path
from typing import Any

from megrel_bids.dataset.files import LABEL, BidsFile, Tree, same_label
from megrel_bids.dataset.repeats import natural_key
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.delimited import read_labels
from megrel_bids.text.structured import read_json

Query = dict[str, Any]

# pybids' names for entities, with their keys in file names. Either is accepted.
_ENTITIES = {
    "subject": "sub",
    "session": "ses",
    "task": "task",
    "acquisition": "acq",
    "run": "run",
    "processing": "proc",
    "split": "split",
    "ceagent": "ce",
    "reconstruction": "rec",
    "echo": "echo",
    "part": "part",
    "chunk": "chunk",
    "space": "space",
    "desc": "desc",
    "datatype": "datatype",
    "suffix": "suffix",
    "extension": "extension",
}
_SPECIAL = re.compile(r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)\b.*")
_MOST_LABELS_LISTED = 40


@dataclass(frozen=True)
class Filters:
    """The queries of a filter file, with entities under their keys in file names."""

    meg: Query = field(default_factory=dict)
    t1w: Query = field(default_factory=dict)


def read_filters(path: Path | None, notes: Notes) -> Filters:
    """The queries in ``--bids-filter-file``; with no file, queries that match everything."""
    if path is None:
        return Filters()
    content = _as_option(read_json, path, notes)
    ours = {key.lower(): value for key, value in content.items() if key.lower() in ("meg", "t1w")}
    if others := [key for key in content if key.lower() not in ours]:
        message = f"{path}: queries go under the keys meg and t1w, not under {listing(others)}."
        if not ours:
            raise MegrelError(message, ExitCode.USAGE)
        notes.warn(f"{message} Those were ignored.")
    return Filters(**{key: _checked(query, f"{path}, {key}") for key, query in ours.items()})


def matches(query: Query, file: BidsFile, tree: Tree) -> bool:
    """Whether a file answers a query. Keys with a capital are looked up in its sidecars."""
    facts: dict[str, Any] = {"datatype": file.folder.name, "suffix": file.suffix}
    facts |= {"extension": file.extension or None, **file.labels}
    if any(key[0].isupper() for key in query):
        try:
            facts = tree.sidecar(file) | facts
        except MegrelError:
            # Kept, so that reading it reports the broken sidecar.
            query = {key: wanted for key, wanted in query.items() if not key[0].isupper()}
    regex = query.get("regex_search", False)
    return all(
        any(_accepts(key, option, facts.get(key), regex) for option in _options(wanted))
        for key, wanted in query.items()
        if key != "regex_search"
    )


def expand_labels(values: Iterable[str], key: str, notes: Notes | None = None) -> list[str]:
    """Labels without their prefix, from labels and the names of text files of labels.

    Parameters
    ----------
    key : str
        ``sub``, ``ses`` or ``task``.
    """
    labels = []
    for value in map(str, values):
        words = re.findall(r"[^\s,]+", value)
        plain = all(re.fullmatch(rf"({key}-)?{LABEL}/?", word) for word in words)
        if not words:
            raise MegrelError(f"An empty {key}- label was given.", ExitCode.USAGE)
        # os.path's test, since pathlib's raises on a list of labels too long for a file name.
        if isfile(value) or (not plain and re.search(r"[./\\]", value)):  # noqa: PTH113
            words = _as_option(read_labels, Path(value), notes)
        labels += [word.removeprefix(f"{key}-").rstrip("/") for word in words]
    return list(dict.fromkeys(labels))


def require_labels(labels: Iterable[str], present: Collection[str], what: str) -> None:
    """Refuse labels that are not among those present."""
    if unknown := [label for label in labels if label not in present]:
        raise MegrelError(
            f"There is no {what} {listing(unknown)}. Present: {listing(present)}.",
            ExitCode.NOTHING_SELECTED,
        )


def listing(labels: Iterable[str]) -> str:
    """Labels for a message, in natural order."""
    ordered = sorted({label[:80] for label in labels if label}, key=natural_key)
    more = len(ordered) - _MOST_LABELS_LISTED
    shown = ", ".join(ordered[:_MOST_LABELS_LISTED]) or "none"
    return f"{shown} and {more} more" if more > 0 else shown


def _as_option(read: Callable[[Path, Notes | None], Any], path: Path, notes: Notes | None) -> Any:
    """Read a file that an option names: a fault in it is a wrong option, not bad data."""
    try:
        return read(path, notes)
    except MegrelError as error:
        if error.exit_code != ExitCode.BAD_DATA:
            raise
        raise MegrelError(str(error), ExitCode.USAGE) from None


def _options(wanted: Any) -> list[Any]:
    return wanted if isinstance(wanted, list) else [wanted]


def _checked(query: Any, where: str) -> Query:
    def refuse(cause: str) -> MegrelError:
        return MegrelError(f"{where}: {cause}.", ExitCode.USAGE)

    if not isinstance(query, dict):
        raise refuse('a query is an object, such as {"session": "1"}')
    checked = {}
    for name, wanted in query.items():
        key = str(_ENTITIES.get(name, name))
        if key not in (*_ENTITIES.values(), "regex_search") and not key[:1].isupper():
            raise refuse(f"{name[:80]!r} is not an entity. Known: {listing(_ENTITIES)}")
        if key in checked:
            raise refuse(f"{name} is given twice, under two names")
        if key == "regex_search" and not isinstance(wanted, bool):
            raise refuse("regex_search takes true or false")
        for option in _options(wanted):
            if isinstance(option, dict | list):
                raise refuse(f'{name} takes a label, a list of labels, null or "*"')
            if query.get("regex_search") and isinstance(option, str) and option != "*":
                try:
                    re.compile(option)
                except (re.error, OverflowError, RecursionError) as error:
                    raise refuse(f"{option[:80]!r} is no regular expression ({error})") from None
        checked[key] = wanted
    return checked


def _accepts(key: str, option: Any, found: Any, regex: bool) -> bool:
    special = _SPECIAL.fullmatch(option) if isinstance(option, str) else None
    word = special[1] if special else "NONE" if option is None else "ANY" if option == "*" else ""
    if word:
        return word == "OPTIONAL" or (found is None) == (word == "NONE")
    if found is None:
        return False
    if regex and isinstance(option, str):
        return bool(re.search(option, str(found), re.IGNORECASE))
    if key[0].isupper():
        return bool(option == found)
    label = str(option).removesuffix(".0") if isinstance(option, float) else str(option).strip()
    if key == "extension":
        return label.lstrip(".") == found.lstrip(".")
    # A number cannot show its leading zeros: session 1 stands for ses-01 too.
    is_number = isinstance(option, int | float)
    return same_label("run" if is_number else key, label.removeprefix(f"{key}-"), found)
