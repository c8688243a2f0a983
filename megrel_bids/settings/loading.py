"""From a preset, a file and flags to validated settings."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features.registry import ANALYSES
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.measure_settings import STANDARD_BANDS
from megrel_bids.settings.preset_files import preset_files
from megrel_bids.text.structured import read_toml
from megrel_bids.version import FORMAT_VERSION

FORMAT_KEY = "megrel_format"
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_BAND = re.compile(rf"([^=]+)(?:={_NUMBER}\s*[-–]\s*{_NUMBER})?")
_MAX_ASSIGNMENT_LENGTH = 10_000


@dataclass(frozen=True)
class SettingsRequest:
    """What the user asked for, in the order in which it applies.

    Attributes
    ----------
    assignments : list of str
        ``KEY=VALUE``, with the value in TOML; a bare word counts as a string.
    flags : dict
        The values of dedicated options, by dotted key.
    bands : list of str
        ``NAME`` or ``NAME=LOW-HIGH``.
    """

    preset: str | None = None
    config_file: Path | None = None
    assignments: list[str] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)
    bands: list[str] = field(default_factory=list)


def resolve_settings(
    request: SettingsRequest, notes: Notes, stored: Settings | None = None
) -> Settings:
    """Apply the file and the flags to the preset, or to `stored` unless another preset is named."""
    from_file = read_settings_file(request.config_file, notes) if request.config_file else {}
    assigned = [_parse_assignment(text) for text in request.assignments]
    preset = request.preset or dict(assigned).get("preset") or from_file.get("preset")
    if stored is None or preset not in (None, stored.preset):
        settings = load_preset(str(preset or "standard"))
    else:
        settings = stored
    name = {"preset": settings.preset}
    settings = override(settings, from_file | name, str(request.config_file))
    settings = override(settings, dict(assigned) | name, "--set")
    settings = override(settings, request.flags, "the options")
    if request.bands:
        bands = _choose_bands(request.bands, settings.bands)
        settings = override(settings, {"bands": bands}, "--bands")
    # What a folder has stored must open, so the group level only notes an unknown name there.
    accepted = {*ANALYSES, *(stored.reliability.analyses if stored else ())}
    if unknown := [name for name in settings.reliability.analyses if name not in accepted]:
        raise MegrelError(
            f"reliability.analyses cannot be {unknown[0][:60]!r}. "
            f"Choose among: {', '.join(ANALYSES)}.",
            ExitCode.USAGE,
        )
    return settings


def load_preset(name: str) -> Settings:
    files = preset_files()
    if name not in files:
        raise MegrelError(
            f"There is no preset {name!r}. Choose one of: {', '.join(files)}.", ExitCode.USAGE
        )
    return override(Settings(), read_settings_file(files[name], Notes()), f"preset {name}")


def read_settings_file(path: Path, notes: Notes) -> dict[str, Any]:
    """The values of a TOML file by dotted key. A ``[bands]`` table replaces all the bands."""
    try:
        tables = read_toml(path, notes)
    except MegrelError as error:
        code = ExitCode.USAGE if error.exit_code == ExitCode.BAD_DATA else error.exit_code
        raise MegrelError(str(error), code) from error
    version = tables.pop(FORMAT_KEY, FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise MegrelError(
            f"{path}: {FORMAT_KEY} is {version!r}, and this megrel reads format {FORMAT_VERSION}. "
            "Update megrel.",
            ExitCode.USAGE,
        )
    return dict(pair for key, value in tables.items() for pair in _flatten(key, value))


def override(settings: Settings, values: Mapping[str, Any], origin: str) -> Settings:
    """`settings` with `values`, by dotted key, in place of its own. Errors name `origin`."""
    known, tables = settings.flat(), settings.model_dump(mode="json")
    for key, value in (pair for item in values.items() for pair in _flatten(*item)):
        table, _, name = key.partition(".")
        if key in known:
            value = _in_kind(value, known[key], f"{origin}: {key}")
        elif table != "bands":
            raise MegrelError(f"{origin}: {_unknown_key(key, known)}", ExitCode.USAGE)
        if name:
            tables[table][name] = value
        else:
            tables[table] = value
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        raise MegrelError(f"{origin}: {_first_problem(error)}", ExitCode.USAGE) from error


def _flatten(key: str, value: Any) -> Iterable[tuple[str, Any]]:
    if isinstance(value, dict) and key != "bands" and "." not in key:
        return [(f"{key}.{name}", item) for name, item in value.items()]
    return [(key, value)]


def _in_kind(value: Any, current: Any, label: str) -> Any:
    """Take one value for a list of one, and refuse what pydantic would turn into a number."""
    if isinstance(current, dict) and not isinstance(value, dict):
        raise MegrelError(f"{label} must be a table, as in {{alpha = [8, 13]}}.", ExitCode.USAGE)
    if isinstance(value, bool) and not isinstance(current, bool):
        raise MegrelError(
            f"{label} cannot be true or false; it is now {current!r}.", ExitCode.USAGE
        )
    return [value] if isinstance(current, list) and not isinstance(value, list | tuple) else value


def _unknown_key(key: str, known: Iterable[str]) -> str:
    def likeness(candidate: str) -> float:
        spellings = (candidate, candidate.partition(".")[2])
        return max(difflib.SequenceMatcher(None, key[:100], s).ratio() for s in spellings)

    return f"there is no setting {key[:100]!r}. Did you mean {max(known, key=likeness)}?"


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    key = ".".join(part for part in problem["loc"][:2] if isinstance(part, str))
    cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "string_pattern_mismatch":
        cause = "a name starts with a letter and holds only letters and digits"
    if isinstance(problem["input"], dict):
        return f"{key or 'settings'}: {cause}."
    return f"{key} cannot be {repr(problem['input'])[:60]}: {cause[0].lower()}{cause[1:]}."


def _parse_assignment(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or len(text) > _MAX_ASSIGNMENT_LENGTH:
        raise MegrelError(
            f"--set takes KEY=VALUE, as in epochs.seconds=6, of at most {_MAX_ASSIGNMENT_LENGTH} "
            f"characters; got {text[:60]!r}.",
            ExitCode.USAGE,
        )
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        # A shell takes the quotes off strings, in a list too.
        if value.startswith("[") and value.endswith("]"):
            return key, [word.strip() for word in value[1:-1].split(",")]
        return key, value


def _choose_bands(words: list[str], current: Mapping[str, Any]) -> dict[str, Any]:
    known, bands = {**STANDARD_BANDS, **current}, {}
    for word in words:
        match = _BAND.fullmatch(word)
        if not match or not (match[2] or match[1] in known):
            raise MegrelError(
                f"--bands: {word[:60]!r} is not a known band ({', '.join(known)}), "
                "nor one with its edges in Hz, as in mu=9-11.",
                ExitCode.USAGE,
            )
        if match[1] in bands:
            raise MegrelError(f"--bands names {match[1][:60]!r} twice.", ExitCode.USAGE)
        bands[match[1]] = (float(match[2]), float(match[3])) if match[2] else known[match[1]]
    return bands
