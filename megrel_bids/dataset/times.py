"""Times of acquisition, from ``scans.tsv`` and ``sessions.tsv``."""

import re
from datetime import UTC, datetime
from pathlib import Path

from megrel_bids.dataset.files import BidsFile
from megrel_bids.dataset.repeats import Entities
from megrel_bids.errors import MegrelError
from megrel_bids.text.delimited import is_missing, read_columns

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_YEAR, _DAY = r"(?P<year>\d{4})(?!\d)", r"(?P<day>\d\d?)(?!\d)(?:st|nd|rd|th)?"
_NAMED, _GAP = r"(?P<month>[A-Za-z]{3,9})", r"[-/., ]{1,2}"
_DATES = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>\d\d?|[A-Za-z]{{3,9}})[-/.]{_DAY}",
        rf"{_DAY}\.(?P<month>\d\d?)\.{_YEAR}",
        rf"{_DAY}{_GAP}{_NAMED}{_GAP}{_YEAR}",
        rf"{_NAMED}{_GAP}{_DAY}{_GAP}{_YEAR}",
    )
]
_EITHER_ORDER = re.compile(r"(\d\d?)[-/](\d\d?)[-/](\d{4})(?!\d)")


def read_times(path: Path) -> dict[Entities, datetime]:
    """The time of each recording in a table of scans, or of each session in a table of sessions.

    A session's entities have only its label.
    """
    key = "session_id" if path.name.endswith("_sessions.tsv") else "filename"
    columns = read_columns(path, required=[key], optional=["acq_time"])
    defaults = BidsFile.of(path).labels
    day_first = _day_first(columns.get("acq_time", []))
    times: dict[Entities, datetime] = {}
    for name, cell in zip(columns[key], columns.get("acq_time", ()), strict=False):
        if key == "session_id":
            entities = Entities("", name.removeprefix("ses-"))
        else:
            file = BidsFile.parse(path.parent, last_component(name))
            if file is None or file.suffix != "meg":
                continue
            entities = file.entities(**defaults)
        if not is_missing(cell):
            time = parse_time(cell, path, day_first)
            times[entities] = min(time, times.get(entities, time))
    return times


def last_component(reference: str) -> str:
    """The file's name in a path or BIDS URI that was written on any system."""
    return re.split(r"[/\\:]", reference.strip().rstrip("/\\"))[-1]


def parse_time(cell: str, path: Path, day_first: bool | None = None) -> datetime:
    """A date and time in UTC, which a time with no zone is taken to be.

    Parameters
    ----------
    day_first : bool, optional
        For a date such as 01/03/2020, which is otherwise refused.
    """
    text = " ".join(cell.split())
    try:
        if (date := _date(text, day_first)) is not None:
            year, month, day, rest = date
            text = f"{year:04}-{month:02}-{day:02}{_clock(rest)}"
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise MegrelError(
            f"{path}: acq_time {cell[:80]!r} is not in the form 2024-01-31T14:30:00, nor in "
            "another that leaves no doubt."
        ) from None


def _date(text: str, day_first: bool | None) -> tuple[int, int, int, str] | None:
    """The year, month and day with which `text` begins, and the rest of it."""
    text = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", text)
    for pattern in _DATES:
        if match := pattern.match(text):
            month = match["month"].lower()
            named = [n for n, name in enumerate(_MONTHS, start=1) if name.startswith(month)]
            number = named[0] if named else int(month)
            return int(match["year"]), number, int(match["day"]), text[match.end() :]
    if match := _EITHER_ORDER.match(text):
        first, second, year = map(int, match.groups())
        if max(first, second) > 12 or first == second:
            day_first = first > second
        if day_first is not None:
            day, month = (first, second) if day_first else (second, first)
            return year, month, day, text[match.end() :]
    return None


def _clock(text: str) -> str:
    """What follows a date, with two digits for the hour, of 24."""
    match = re.fullmatch(r"(?i)(?:T|,? (?:at )?)(\d\d?)(:[\d:.,]+) ?([AP]M)? ?(.*)", text)
    if not match:
        return text
    hour = int(match[1]) % 12 + 12 * (match[3].upper() == "PM") if match[3] else int(match[1])
    return f"T{hour:02}{match[2]}{match[4].replace('UTC', 'Z')}"


def _day_first(cells: list[str]) -> bool | None:
    """The order of day and month in a column, if its dates past the twelfth agree on it."""
    pairs = [(int(m[1]), int(m[2])) for cell in cells if (m := _EITHER_ORDER.match(cell))]
    orders = {first > second for first, second in pairs if max(first, second) > 12}
    return orders.pop() if len(orders) == 1 else None
