"""Sections that show one kind of table, with a tab for each place or metric."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from megrel_bids.reports.blocks import Block, Section, tabs
from megrel_bids.reports.figures.axes import Layout, shorten
from megrel_bids.reports.figures.curves import Axis
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.labels import metric_name

BAND_PANELS = Layout(columns=4, width=310, height=230)
Pane = Callable[[Condition, pd.DataFrame, Result], Sequence[Block | None]]


def by_metric(condition: Condition, rows: pd.DataFrame, result: Result, pane: Pane) -> list[Block]:
    parts = rows.groupby("metric", sort=False)
    return tabs({metric_name(metric): pane(condition, part, result) for metric, part in parts})


@dataclass(frozen=True)
class Tabbed:
    """A section with a tab for each place of the tables with `suffix`, each filled by `pane`.

    With `by_metric`, each place has a tab for each metric.
    """

    suffix: str
    pane: Pane
    title: str
    introduction: str
    short_title: str
    by_metric: bool = False

    def __call__(self, condition: Condition) -> Section:
        pane = partial(by_metric, pane=self.pane) if self.by_metric else self.pane
        blocks = condition.place_tabs(self.suffix, partial(pane, condition))
        return Section(self.title, blocks, self.introduction, self.short_title)


def related(
    condition: Condition, result: Result, metric: str, **changes: str
) -> tuple[pd.DataFrame, Result] | None:
    """One metric's rows in another table of the same place."""
    other = condition.sibling(result, **changes)
    if other is None:
        return None
    rows = condition.rows(other)
    return (rows[rows["metric"] == metric], other) if metric in set(rows["metric"]) else None


def band_axis(bands: Sequence[str]) -> Axis:
    ticks = {
        float(index): shorten(band, max(3, 64 // len(bands))) for index, band in enumerate(bands)
    }
    return Axis("Band", (-0.5, len(bands) - 0.5), ticks)
