"""Label options and filter files. pybids answers the queries."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import cache
from os.path import isfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from megrel_bids.dataset.files import LABEL, BidsFile, Tree
from megrel_bids.dataset.repeats import natural_key
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.delimited import read_labels
from megrel_bids.text.structured import read_json
from megrel_bids.wording import listed

Query = dict[str, Any]

# Other names that a filter file may use for pybids' entities.
_ALIASES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "processing": "proc",
    "ce": "ceagent",
    "rec": "reconstruction",
}
_MOST_DIGITS = 8
_SPECIAL = re.compile(r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)\b.*")
_MOST_LABELS_LISTED = 40


@dataclass(frozen=True)
class Filters:
    """The queries of a filter file, as keywords of `bids.BIDSLayout.get`."""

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


def answering(query: Query, files: Iterable[BidsFile], tree: Tree) -> set[Path]:
    """The files that pybids finds by a query. Keys with a capital are those of sidecars.

    Its own indexer is not used, for the reasons in `megrel_bids.dataset.files`.
    """
    by_name = {f"/{file.path.relative_to(tree.root).as_posix()}": file for file in files}
    if not query or not by_name:
        return {file.path for file in by_name.values()}

    from bids.layout import BIDSFile, BIDSLayout, Entity, Tag

    asked = {key: _entities().get(key, Entity(key)) for key in query if key != "regex_search"}
    of_name = {key: wanted for key, wanted in query.items() if not key[0].isupper()}
    rows, tags, broken = [BIDSFile(name) for name in by_name], [], []
    for row, file in zip(rows, by_name.values(), strict=True):
        if (sidecar := {} if of_name == query else tree.sidecar(file)) is None:
            broken.append(file)
            continue
        for key, entity in asked.items():
            value = entity.match_file(row) if key in of_name else sidecar.get(key)
            # pybids sees no suffix in the name of a 4D folder.
            if (value := file.suffix if key == "suffix" else value) is not None:
                tags.append(Tag(row, entity, _text(value)))
    # An empty folder stands for the root, whose description pybids might not be able to read.
    with TemporaryDirectory(prefix="megrel-") as empty:
        layout = BIDSLayout(empty, validate=False, indexer=lambda _: None)
    layout.session.bulk_save_objects(rows + tags)
    layout.session.commit()
    names = layout.get(return_type="file", invalid_filters="allow", **query)
    found = {by_name[name].path for name in names}.difference(file.path for file in broken)
    # One with a broken sidecar is kept if its name fits, so that reading it reports the fault.
    return found | answering(of_name, broken, tree)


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
    return listed(ordered, _MOST_LABELS_LISTED) or "none"


def _as_option(read: Callable[[Path, Notes | None], Any], path: Path, notes: Notes | None) -> Any:
    """Read a file that an option names: a fault in it is a wrong option, not bad data."""
    try:
        return read(path, notes)
    except MegrelError as error:
        if error.exit_code != ExitCode.BAD_DATA:
            raise
        raise MegrelError(str(error), ExitCode.USAGE) from None


@cache
def _entities() -> dict[str, Any]:
    """pybids' entities of raw data by name, and two that it lacks."""
    from bids.layout import Config, Entity

    lacking = {key: Entity(key, f"_{key}-({LABEL})") for key in ("split", "desc")}
    return lacking | dict(Config.load("bids").entities)


def _checked(query: Any, where: str) -> Query:
    def refuse(cause: str) -> MegrelError:
        return MegrelError(f"{where}: {cause}.", ExitCode.USAGE)

    if not isinstance(query, dict):
        raise refuse('a query is an object, such as {"session": "1"}')
    checked: Query = {}
    if not isinstance(regex := query.get("regex_search", False), bool):
        raise refuse("regex_search takes true or false")
    for name, wanted in query.items():
        key = str(_ALIASES.get(name, name))
        options = wanted if isinstance(wanted, list) else [wanted]
        if key not in (*_entities(), "regex_search") and not key[:1].isupper():
            raise refuse(f"{name[:80]!r} is not an entity. Known: {listing(_entities())}")
        if key in checked:
            raise refuse(f"{name} is given twice, under two names")
        if not options or any(isinstance(option, dict | list) for option in options):
            raise refuse(f'{name} takes a label, a list of labels, null or "*"')
        try:
            checked[key] = [each for option in options for each in _spellings(key, option, regex)]
        except (re.error, OverflowError, RecursionError) as error:
            raise refuse(f"{str(wanted)[:80]} is no regular expression ({error})") from None
    return checked | {"regex_search": regex} if checked else {}


def _spellings(key: str, option: Any, regex: bool) -> list[Any]:
    """What pybids is to look for, given one value in a filter file."""
    from bids.layout import Query as Special

    if option is None or option == "*":
        return [Special.ANY if option else Special.NONE]
    text = _text(option)
    if special := _SPECIAL.fullmatch(text):
        return [Special[special[1]]]
    if not isinstance(option, str):
        # A number cannot show its leading zeros: session 1 stands for ses-01 too.
        padded = [text.zfill(digits) for digits in range(1, _MOST_DIGITS + 1)]
        return [f"^0*{re.escape(text)}$"] if regex else padded
    if regex:
        return [re.compile(text).pattern]
    prefix, _, label = text.strip().rpartition("-")
    return [label if _ALIASES.get(prefix, prefix) in (key, "") and key.islower() else text]


def _text(value: Any) -> str:
    """pybids compares text, in which 50.0 must be 50."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
