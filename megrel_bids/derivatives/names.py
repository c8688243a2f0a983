"""The names of result files, and of the columns that their writers and readers share."""

import re
from dataclasses import dataclass, fields
from pathlib import Path

SENSORS = "space-sensor"
HELMET = "space-helmet"
SEEDS = "space-seeds"
# The suffix of a file with a dense map for each seed.
SEED_MAPS = "seedmaps"
# The `NoiseReference` of a floor that is the recording itself, with its coupling destroyed.
SCRAMBLED = "scrambled"
# The `data` and `NoiseReference` of a second floor for envelopes, which keeps each source's bursts.
SHIFTED = "shifted"
# Why the headline table withholds "above the floor".
OLDER_FLOOR, BURSTS = "older floor", "bursts"
MOSTLY_MISSING = "mostly missing"
# Why the variance table gives a measure no prediction.
NO_HALVES, NO_LENGTH, NO_MODEL, AT_CHANCE = "no halves", "length unknown", "no model", "at chance"
# The columns of a group table that name a set of features, such as all links of plv in alpha.
SET_KEYS = ["feature", "place", "metric", "band", "measure", "threshold"]

_RECORDING_ENTITIES = ("sub", "ses", "task", "acq", "run", "proc")
_PLACES = ("space", "atlas")
_LABEL = re.compile(r"[A-Za-z0-9+]+")


@dataclass(frozen=True, order=True)
class ResultName:
    """``<stem>_<where>_hemi-_seed-_meas-_desc-_data-_<suffix><extension>``, less the empty parts.

    Attributes
    ----------
    stem : str
        A recording's entities (``sub-01_ses-1_task-rest``) or a condition (``task-rest``).
    where : str
        ``space-sensor``, ``atlas-DK``, ``space-fsaverage``…
    data : str
        What went in, if not the whole recording: ``floor``, ``first60s``, or the other type of
        sensor, such as ``grad``.
    """

    stem: str
    suffix: str
    where: str = ""
    hemi: str = ""
    seed: str = ""
    meas: str = ""
    desc: str = ""
    data: str = ""
    extension: str = ".tsv"

    def __str__(self) -> str:
        entities = [f"{key}-{getattr(self, key)}" for key in _QUALIFIERS if getattr(self, key)]
        parts = [*self.stem.split("_"), self.where, *entities, self.suffix]
        for part in filter(None, parts):
            if not all(_LABEL.fullmatch(word) for word in part.split("-", 1)):
                raise ValueError(f"{part!r} cannot be part of a file name")
        return "_".join(filter(None, parts)) + self.extension

    @property
    def entities(self) -> dict[str, str]:
        """The stem's labels by entity, such as ``{"sub": "01", "task": "rest"}``."""
        return dict(part.split("-", 1) for part in self.stem.split("_") if part)

    def path(self, output_dir: Path) -> Path:
        """Where the file belongs: under its participant, or in ``group/``."""
        name, entities = str(self), self.entities
        if "sub" not in entities:
            return output_dir / "group" / name
        session = f"ses-{entities['ses']}" if "ses" in entities else ""
        return output_dir / f"sub-{entities['sub']}" / session / "meg" / name

    @classmethod
    def parse(cls, file_name: str) -> "ResultName | None":
        """The name of a result file, or None if `file_name` is not in the pattern."""
        base, dot, extension = file_name.partition(".")
        *parts, suffix = base.split("_")
        stem: list[str] = []
        found: dict[str, str] = {}
        for part in parts:
            key, _, label = part.partition("-")
            if not _LABEL.fullmatch(label):
                return None
            if key in _RECORDING_ENTITIES:
                stem.append(part)
            elif key in _PLACES:
                found["where"] = part
            elif key in _QUALIFIERS:
                found[key] = label
            else:
                return None
        if not stem or not _LABEL.fullmatch(suffix):
            return None
        return cls("_".join(stem), suffix, extension=dot + extension, **found)


_QUALIFIERS = tuple(
    f.name for f in fields(ResultName) if f.name not in ("stem", "suffix", "where", "extension")
)


def sidecar_path(result: Path) -> Path:
    return result.with_name(result.name.partition(".")[0] + ".json")
