"""Which of a lab's own coregistrations belongs to which recording."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from megrel_bids.dataset.recording import Recording
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.wording import listed

_ENDING = re.compile(r"[-_]trans\.fif(\.gz)?$", re.IGNORECASE)
_ENTITY = re.compile(r"(?:^|_)(sub|ses|task|acq|run)-([A-Za-z0-9+]+)")


@dataclass(frozen=True)
class TransFile:
    """`spans_sessions`: the participant has several sessions, and the name says none."""

    path: Path
    spans_sessions: bool = False


class TransFinder:
    """A file fits a recording that has every label in its name. The one with most labels wins."""

    def __init__(self, directory: str) -> None:
        self._folder = Path(directory)
        if not self._folder.is_dir():
            raise MegrelError(
                f"--trans-dir: the folder {directory} does not exist.", ExitCode.MISSING_INPUT
            )
        self._files: dict[str, list[tuple[dict[str, str], Path]]] = defaultdict(list)
        for path in sorted(self._folder.rglob("*")):
            parts = path.relative_to(self._folder).parts
            if _ENDING.search(path.name) and not any(part.startswith(".") for part in parts):
                # A session's folder tells apart the files that have one name.
                labels = _labels([*parts[:-1], _ENDING.sub("", path.name)])
                self._files[labels.get("sub", "")].append((labels, path.absolute()))

    def find(self, recording: Recording, sessions: int) -> TransFile | MegrelError:
        """`sessions` is the number that the participant has."""
        own = _labels([recording.stem]).items()
        fitting = [each for each in self._files[recording.participant] if each[0].items() <= own]
        if not fitting:
            return MegrelError(
                f"{self._folder} has no coregistration for it. Add {recording.stem}_trans.fif, or "
                "run this participant without --trans-dir.",
                ExitCode.MISSING_INPUT,
            )
        most = max(len(labels) for labels, _ in fitting)
        (labels, path), *rivals = (each for each in fitting if len(each[0]) == most)
        if rivals:
            paths = listed([str(each) for each in (path, *(rival for _, rival in rivals))], 3)
            return MegrelError(f"Several coregistrations fit it: {paths}. Keep one.")
        if not path.is_file():
            return MegrelError(
                f"{path} is a link to nothing. Fetch it, as with datalad get.",
                ExitCode.MISSING_INPUT,
            )
        return TransFile(path, sessions > 1 and "ses" not in labels)


def _labels(names: Iterable[str]) -> dict[str, str]:
    labels = dict(pair for name in names for pair in _ENTITY.findall(name))
    # A run is a number, so 1 is 01.
    return labels | ({"run": labels["run"].lstrip("0")} if "run" in labels else {})
