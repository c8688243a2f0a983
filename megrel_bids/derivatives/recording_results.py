"""One recording's results as a whole: finished, failed or absent, and never in between."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from megrel_bids.derivatives.atomic import PARTIAL_PREFIX
from megrel_bids.derivatives.catalogue import read_sidecar
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.revisions import revision_of
from megrel_bids.derivatives.writing import ResultWriter, Sidecar
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.structured import read_json
from megrel_bids.version import METHODS_REVISION


@dataclass(frozen=True)
class RecordingResults:
    """The files of one recording. Its ``qc.json`` goes first and comes last, and lists the rest."""

    output_dir: Path
    stem: str

    @property
    def qc_name(self) -> ResultName:
        return ResultName(self.stem, "qc", extension=".json")

    @property
    def qc_path(self) -> Path:
        return self.qc_name.path(self.output_dir)

    def are_finished(self, fingerprint: str) -> bool:
        """Whether every result is there, made from the inputs and settings of `fingerprint`."""
        try:
            qc = read_json(self.qc_path)
            return (
                qc.get("Fingerprint") == fingerprint
                and all((self.qc_path.parent / name).is_file() for name in qc.get("Outputs", ()))
                and self._revisions() == {METHODS_REVISION}
            )
        except MegrelError:
            return False

    @contextmanager
    def staged(self, common_sidecar: Sidecar) -> Iterator[ResultWriter]:
        """Yield a writer into a hidden folder. If all goes well, its files replace the old ones."""
        folder = self.qc_path.parent
        staging = folder / f"{PARTIAL_PREFIX}{self.stem}"
        shutil.rmtree(staging, ignore_errors=True)
        writer = ResultWriter(staging, common_sidecar)
        try:
            yield writer
            self._remove()
            for path in writer.written:
                path.replace(folder / path.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    def record_failure(self, content: Sidecar) -> None:
        """Replace any results with the reason why there are none."""
        with self.staged({}) as writer:
            writer.json(ResultName(self.stem, "failure", extension=".json"), content)

    def _remove(self) -> None:
        self.qc_path.unlink(missing_ok=True)
        # Sidecars go last, since a table without one would pass for another tool's.
        for path in sorted(self._files(), key=lambda path: path.suffix == ".json"):
            path.unlink()

    def _files(self) -> Iterator[Path]:
        for path in self.qc_path.parent.iterdir():
            name = ResultName.parse(path.name)
            if name and name.stem == self.stem:
                yield path

    def _revisions(self) -> set[int]:
        """Merging folders by copying can leave an earlier revision's files beside the new."""
        sidecars = (path for path in self._files() if path.suffix == ".json")
        return set(filter(None, (revision_of(read_sidecar(path, Notes())) for path in sidecars)))
