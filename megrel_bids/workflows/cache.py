"""The work directory: costly steps, kept under a hash of all that they depend on."""

import hashlib
import json
import secrets
import shutil
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from megrel_bids.derivatives.atomic import PARTIAL_PREFIX
from megrel_bids.derivatives.output import software_versions
from megrel_bids.notes import Notes, logger
from megrel_bids.settings.all_settings import digest

_READ_WHOLE_BYTES = 2**20
_RECORD = "record.json"


@dataclass(frozen=True)
class CachedStep:
    """One step's result, in ``<folder>/<key>/``. Only the newest key of a folder is kept."""

    folder: Path
    key: str

    @property
    def path(self) -> Path:
        return self.folder / self.key

    def ensure(self, make: Callable[[Path, Notes], None], notes: Notes) -> Path:
        """The folder of the result, which `make` fills unless it is there. Its notes come along."""
        if (earlier := self._whole_entry()) is None:
            self._make(make, notes)
        else:
            logger.debug("%s: taken from %s", notes.about, self.path)
            for warning in earlier.warnings:
                notes.warn(warning)
            notes.absorb(earlier)
        return self.path

    def _whole_entry(self) -> Notes | None:
        try:
            record = json.loads((self.path / _RECORD).read_text(encoding="utf-8"))
            return Notes(**record["notes"]) if record["sizes"] == _sizes(self.path) else None
        except (OSError, ValueError, KeyError):
            return None

    def _make(self, make: Callable[[Path, Notes], None], notes: Notes) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        partial = self.folder / f"{PARTIAL_PREFIX}{secrets.token_hex(4)}"
        partial.mkdir(parents=True)
        own = Notes(notes.about)
        try:
            make(partial, own)
            record = {"notes": asdict(own), "sizes": _sizes(partial)}
            (partial / _RECORD).write_text(json.dumps(record), encoding="utf-8")
            partial.rename(self.path)
        finally:
            notes.absorb(own)
            shutil.rmtree(partial, ignore_errors=True)


def participant_cache(work_dir: Path, output_dir: Path, label: str) -> Path:
    """A participant's cache. The output folder's locks guard it, so each output has its own."""
    return work_dir / f"megrel-{digest(str(output_dir.resolve()))[:8]}" / f"sub-{label}"


def files_digest(paths: Iterable[Path]) -> str:
    """A hash that changes with any of the files: a small one's content, a large one's time."""
    return digest(sorted(mark for path in paths for mark in _marks(path)))


def content_digest(paths: Iterable[Path]) -> str:
    """A hash of the files' content alone, the same on every machine."""
    return digest([hashlib.sha256(path.read_bytes()).hexdigest() for path in paths])


@cache
def code_digest() -> str:
    """A hash of all of megrel's code and of the libraries' versions."""
    package = Path(__file__).resolve().parents[1]
    files = sorted(package.rglob("*.py"))
    return digest([content_digest(files), software_versions()])


def _marks(path: Path) -> list[str]:
    if path.is_dir():
        return [mark for child in path.iterdir() for mark in _marks(child)]
    try:
        status = path.stat()
        if status.st_size <= _READ_WHOLE_BYTES:
            return [f"{path.name} {content_digest([path])}"]
    except OSError:
        return [f"{path.name} unreadable"]
    return [f"{path.name} {status.st_size} {status.st_mtime_ns}"]


def _sizes(folder: Path) -> dict[str, int]:
    return {path.name: path.stat().st_size for path in folder.iterdir() if path.name != _RECORD}
