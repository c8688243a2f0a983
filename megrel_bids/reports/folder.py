"""An output folder as the pages see it. Any part of it may be absent."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from megrel_bids.dataset.repeats import natural_key
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.output import DESCRIPTION
from megrel_bids.derivatives.tsv import MISSING, cell_text
from megrel_bids.errors import MegrelError
from megrel_bids.notes import logger
from megrel_bids.reports.labels import USUAL_BANDS
from megrel_bids.settings.stored import GROUP_FILE, STORED_FILE
from megrel_bids.text.structured import read_json, read_toml

Json = dict[str, Any]

# Columns that are text even where they hold only digits.
_TEXT_COLUMNS = """feature place metric band measure threshold node node1 node2 participant session
task acq run recording network network1 network2 seed hemi data reason term
no_prediction used""".split()  # noqa: SIM905


@dataclass(frozen=True)
class Result:
    """One file. `file` is its path from the output folder, as pages show it and link to it."""

    root: Path
    file: str
    name: ResultName

    @property
    def path(self) -> Path:
        return self.root / self.file

    @cached_property
    def table(self) -> pd.DataFrame:
        """A table that megrel's group level wrote. Missing text is "", a missing number NaN."""
        try:
            table = pd.read_csv(
                self.path,
                sep="\t",
                keep_default_na=False,
                na_values=[MISSING],
                dtype=dict.fromkeys(_TEXT_COLUMNS, object),
            )
        except ValueError as error:
            raise MegrelError(
                f"{self.path} cannot be read as a table ({error}). Run the group level again."
            ) from None
        for name in table.columns.intersection(_TEXT_COLUMNS):
            codes, texts = pd.factorize(table[name])
            table[name] = pd.Index([*map(cell_text, texts), ""], dtype=object)[codes]
        return table


@dataclass(frozen=True)
class Results:
    """The files of one recording or one condition."""

    stem: str
    files: tuple[Result, ...]

    def find(self, suffix: str, **entities: str) -> list[Result]:
        """The files with this suffix and these fields of `ResultName`; no variant unless asked."""
        wanted = {"data": "", **entities, "suffix": suffix}.items()
        return [
            result
            for result in self.files
            if all(getattr(result.name, key) == value for key, value in wanted)
            and (result.name.extension == ".json") == (entities.get("extension") == ".json")
        ]

    def one(self, suffix: str, **entities: str) -> Result | None:
        return next(iter(self.find(suffix, **entities)), None)

    def sibling(self, result: Result, **changes: str) -> Result | None:
        name = replace(result.name, **changes)
        return next((each for each in self.files if each.name == name), None)


@dataclass(frozen=True)
class Folder:
    root: Path

    @cached_property
    def description(self) -> Json:
        return self._optional_json(DESCRIPTION)

    @cached_property
    def group_record(self) -> Json:
        return self._optional_json("group/group.json")

    @cached_property
    def settings(self) -> Json:
        path = self.root / STORED_FILE
        return read_toml(path) if path.is_file() else {}

    @property
    def name(self) -> str:
        return str(self.description.get("Name") or "Unnamed dataset")

    @property
    def simulated(self) -> bool:
        return self.description.get("Simulated") is True

    @property
    def preset(self) -> str:
        # Another tool's tables come with no settings, so only the group level names a preset.
        path = self.root / GROUP_FILE
        settings = self.settings or (read_toml(path) if path.is_file() else {})
        return str(self.group_record.get("Preset") or settings.get("preset", ""))

    @property
    def bands(self) -> dict[str, list[float]]:
        return self.settings.get("bands", {})

    def band_order(self, band: str) -> tuple[float, str]:
        """A sort key: by frequency, or for another tool's bands by what their names suggest."""
        known = self.bands.get(band)
        return known[0] if known else USUAL_BANDS.get(band.lower(), float("inf")), band

    def results(self, *patterns: str) -> list[Results]:
        """The result files that match, gathered by stem, in natural order."""
        by_stem: dict[str, list[Result]] = {}
        for path in sorted(path for pattern in patterns for path in self.root.glob(pattern)):
            if name := ResultName.parse(path.name):
                file = path.relative_to(self.root).as_posix()
                by_stem.setdefault(name.stem, []).append(Result(self.root, file, name))
        return [Results(stem, tuple(by_stem[stem])) for stem in sorted(by_stem, key=natural_key)]

    def records(self, suffix: str) -> list[Path]:
        """Every recording's ``<suffix>.json``."""
        patterns = (f"sub-*/{session}meg/sub-*_{suffix}.json" for session in ("", "ses-*/"))
        return sorted(path for pattern in patterns for path in self.root.glob(pattern))

    @cached_property
    def quality(self) -> dict[str, Json]:
        """Each finished recording's ``qc.json`` by stem, without its long list of files."""
        found = {}
        for path in self.records("qc"):
            try:
                found[path.name.removesuffix("_qc.json")] = qc = read_json(path)
                qc.pop("Outputs", None)
            except MegrelError as error:
                # Another job may be replacing it, and must not stop this one's page.
                logger.warning("The methods paragraph leaves out a recording: %s", error)
        return found

    def _optional_json(self, file: str) -> Json:
        return read_json(self.root / file) if (self.root / file).is_file() else {}
