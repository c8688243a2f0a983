"""The page's main figure: each measure's ICC in each band, beside its floor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from megrel_bids.reliability.maths.floors import UNRELIABLE
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.labels import metric_gloss
from megrel_bids.reports.tables import decimals, span


@dataclass(frozen=True)
class Estimate:
    """One cell. The places are percentages of a track from 0 to 1, or None if unknown."""

    value: str
    interval: str
    grade: str
    verdict: str
    description: str
    place: float
    low: float | None
    high: float | None
    floor: float | None
    leakage: str


@dataclass(frozen=True)
class Grid:
    """`rows` and `columns` map each heading to its second line.

    `bandless` names the measures that have no band. Their cells have "" for one.
    """

    template: ClassVar[str] = "grid"
    title: str
    rows: Mapping[str, str]
    columns: Mapping[str, str]
    cells: Mapping[tuple[str, str], Estimate]
    confidence: str
    files: Sequence[str]
    bandless: Sequence[str] = ()

    @property
    def verdicts(self) -> set[str]:
        return {cell.verdict for cell in self.cells.values()}

    @property
    def has_floor(self) -> bool:
        return any(cell.floor is not None for cell in self.cells.values())

    @property
    def has_leakage(self) -> bool:
        return any(cell.leakage for cell in self.cells.values())


def grid(condition: Condition, rows: pd.DataFrame, title: str, file: str) -> Grid | None:
    """From one place's rows of the headline table."""
    rows = rows.dropna(subset="icc")
    if rows.empty:
        return None
    edges = condition.folder.bands
    banded = rows[rows["band"] != ""]
    explained = banded[["name", "metric", "measure"]].itertuples(index=False)
    return Grid(
        title,
        {n: "" if measure else metric_gloss(m) for n, m, measure in explained},
        {
            band: "{:g}–{:g} Hz".format(*edges[band]) if band in edges else ""
            for band in condition.bands(banded)
        },
        {
            (row.name, row.band): _estimate(row, condition.icc_text(row.icc))
            for row in rows.itertuples()
        },
        condition.confidence,
        [file],
        list(rows.loc[rows["band"] == "", "name"].unique()),
    )


def _estimate(row: Any, icc: str) -> Estimate:
    facts = [f"ICC {icc} ({span(row.ci_low, row.ci_high)})", row.grade]
    if not pd.isna(row.floor_icc):
        facts.append(f"floor {decimals(row.floor_icc)} ({span(row.floor_low, row.floor_high)})")
    if leakage := leakage_text(row):
        facts.append(f"leakage {leakage}")
    facts += [row.verdict, f"{row.n:.0f} participants"]
    return Estimate(
        icc,
        span(row.ci_low, row.ci_high),
        row.grade,
        row.verdict,
        f"{row.name} {row.band}: {', '.join(facts)}",
        _place(row.icc) or 0.0,
        _place(row.ci_low),
        _place(row.ci_high),
        _place(row.floor_icc),
        leakage,
    )


def leakage_text(row: Any) -> str:
    """The leakage share; nothing where too little is stable for a share of it to mean anything."""
    share = getattr(row, "leakage_share", np.nan)
    return "" if pd.isna(share) or row.verdict == UNRELIABLE else share_text(share)


def share_text(share: float) -> str:
    """An estimate can stray outside 0 to 1."""
    return f"{np.clip(share, 0, 1) + 0:.0%}"


def _place(icc: float) -> float | None:
    return None if pd.isna(icc) else round(100 * float(np.clip(icc, 0, 1)), 1)
