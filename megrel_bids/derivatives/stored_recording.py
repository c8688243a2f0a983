"""One recording's results, as the group level finds them."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, TypeAlias

from megrel_bids.dataset.repeats import Entities
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.result_files import ResultFiles
from megrel_bids.version import METHODS_REVISION

Kind: TypeAlias = ResultName
"""A kind of feature: the name of its files, with an empty stem."""


@dataclass
class StoredRecording:
    """One recording's results.

    Attributes
    ----------
    qc, failure : dict or None
        The content of its ``qc.json`` and ``failure.json``.
    files : mapping
        Its tables and maps of features.
    attachments : dict
        Its other results that the group level reads, such as windowed graphs.
    noise_references : dict
        ``emptyroom`` or ``white``, for the kinds whose sidecars state one.
    band_sets : dict
        The bands that relative power is a share of, as text, for the kinds that state them.
    floor_seconds : float
        The length of the noise behind its floor.
    hashes : set of str
        The ``SettingsHash`` of its sidecars.
    revisions : set of int
        The ``MethodsRevision`` of its sidecars.
    is_ours : bool
        Whether any sidecar has a ``MegrelFormat``.
    halves : tuple or None
        The archive of its halves, and the names of the tables in it.
    """

    stem: str
    entities: Entities
    qc: dict[str, Any] | None = None
    failure: dict[str, Any] | None = None
    files: ResultFiles = field(default_factory=ResultFiles)
    attachments: dict[Kind, Path] = field(default_factory=dict)
    noise_references: dict[Kind, str] = field(default_factory=dict)
    band_sets: dict[Kind, str] = field(default_factory=dict)
    floor_seconds: float = math.nan
    hashes: set[str] = field(default_factory=set)
    revisions: set[int] = field(default_factory=set)
    is_ours: bool = False
    halves: tuple[Path, dict[Kind, str]] | None = None
    half_seconds: float = math.nan

    @property
    def is_outdated(self) -> bool:
        return any(revision < METHODS_REVISION for revision in self.revisions)

    @property
    def status(self) -> Literal["finished", "failed", "unfinished"]:
        if self.failure is not None:
            return "failed"
        return "unfinished" if self.is_ours and self.qc is None else "finished"

    @property
    def facts(self) -> dict[str, Any]:
        return self.failure or self.qc or {}

    @property
    def time(self) -> datetime | None:
        """When it was recorded, in UTC if a zone was given."""
        try:
            time = datetime.fromisoformat(self.facts["AcquisitionTime"])
            return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
        except (KeyError, TypeError, ValueError, OverflowError):
            return None

    @property
    def seconds(self) -> float:
        """The length of the data behind its features."""
        return self.figure("AnalysedSeconds" if "AnalysedSeconds" in self.facts else "CleanSeconds")

    @property
    def seconds_of_half(self) -> float:
        return self.seconds / 2 if math.isnan(self.half_seconds) else self.half_seconds

    def figure(self, key: str) -> float:
        """A quality figure: a list's length, the sum over a table by type, or NaN."""
        return figure_of(self.facts.get(key))


def figure_of(value: object) -> float:
    if isinstance(value, dict):
        return sum(map(figure_of, value.values()), 0.0)
    if isinstance(value, list):
        return float(len(value))
    return float(value) if isinstance(value, int | float) else math.nan
