"""One condition's group results: what every section of the group page is given."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from megrel_bids.dataset.repeats import SPLIT
from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.features.registry import COUPLINGS, LOGARITHMS, METRICS, NEEDS, TABLES
from megrel_bids.reports import labels, tables
from megrel_bids.reports.blocks import Block, tabs
from megrel_bids.reports.folder import Folder, Json, Result, Results
from megrel_bids.text.structured import read_json
from megrel_bids.wording import opening

# The usual first columns of a table that `Condition.rows` has named.
NAME_AND_BAND: dict[str, tuple[str, tables.Format]] = {
    "name": ("Measure", tables.text),
    "band": ("Band", tables.text),
}

# Plain power is skewed, so its logarithm comes before it.
_POWER_BEST_FIRST = [name for pair in LOGARITHMS.items() for name in pair][::-1]
_TOO_MANY = [suffix for suffix, table in TABLES.items() if table.on_first_screen == "alone"]


@dataclass(frozen=True)
class Condition(Results):
    """`record` is the condition's entry in ``group.json``."""

    folder: Folder
    record: Json

    @property
    def confidence(self) -> str:
        return f"{100 * self.folder.group_record['Confidence']:g}%"

    @property
    def level(self) -> float:
        """Of tests, and of the false discovery rate."""
        return 1 - self.folder.group_record["Confidence"]

    @property
    def icc_form(self) -> str:
        return f"ICC({self.folder.group_record['IccForm']})"

    @property
    def grades(self) -> dict[str, float]:
        """The least ICC of each grade above ``poor``."""
        return self.folder.group_record["Grades"]

    def icc_text(self, icc: float) -> str:
        """Two decimals, or three where rounding would carry it across the limit of a grade."""
        icc, shown = round(icc, 12), round(icc, 2)
        crosses = any((icc >= limit) != (shown >= limit) for limit in self.grades.values())
        return f"{int(1000 * icc) / 1000:.3f}" if crosses else tables.decimals(icc)

    @property
    def repeat_noun(self) -> str:
        kind = self.record["RepeatKind"]
        return {"session": "session", "run": "run"}.get(kind, "repeat")

    @property
    def is_split(self) -> bool:
        return self.record["RepeatKind"] == SPLIT

    def rows(self, result: Result) -> pd.DataFrame:
        """A table in the page's order of metrics and bands, with a ``name`` for each measure."""
        table = result.table
        keys = table.reindex(columns=["feature", "metric", "measure", "threshold", "band"])
        rows = list(keys.astype(object).fillna("").itertuples(index=False, name=None))
        first_seen = {key: index for index, key in enumerate(dict.fromkeys(r[2:4] for r in rows))}
        order = {
            row: (labels.metric_order(row[1]), first_seen[row[2:4]], self.folder.band_order(row[4]))
            for row in set(rows)
        }
        names = {row: opening(labels.measure_name(*row[1:4]) or row[0]) for row in order}
        named = table.assign(name=pd.Series([names[row] for row in rows], dtype=object))
        if keys["measure"].isin(NEEDS).any():
            places = table.get("place", [result.name.where] * len(table))
            pairs = zip(places, table["measure"], strict=True)
            named["name"] += [self._missing.get(pair, "") for pair in pairs]
        return named.iloc[sorted(range(len(rows)), key=lambda index: order[rows[index]])]

    @cached_property
    def _missing(self) -> dict[tuple[str, str], str]:
        """What follows a name, by place and measure: an ICC over those with a peak can flatter."""
        result = self.one("summary") or self.one("headline")
        if result is None or "missing_share" not in result.table:
            return {}
        return {
            (row.place, row.measure): f" ({labels.some_share(row.missing_share)} missing)"
            for row in result.table.query("missing_share > 0").itertuples()
        }

    def by_place(self, suffix: str) -> Iterator[tuple[str, pd.DataFrame, Result]]:
        """The rows of each place, whether it has a file of its own or a ``place`` column."""
        found = []
        for result in self.find(suffix):
            rows = self.rows(result)
            if result.name.where:
                found.append((result.name.where, rows, result))
            else:
                found += [(place, part, result) for place, part in rows.groupby("place")]
        yield from sorted(found, key=lambda each: labels.place_order(each[0]))

    def place_tabs(
        self, suffix: str, pane: Callable[[pd.DataFrame, Result], Sequence[Block | None]]
    ) -> list[Block]:
        """A tab for each place that has rows in the tables with this suffix."""
        return tabs(
            {
                labels.place_name(place): pane(rows, result)
                for place, rows, result in self.by_place(suffix)
                if len(rows)
            }
        )

    def bands(self, rows: pd.DataFrame) -> list[str]:
        return sorted(set(rows["band"]), key=self.folder.band_order)

    def in_best_band(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Of the main measures, the rows of the band in which each is most reliable."""
        headline = self.one("headline")
        if headline is None:
            return rows.iloc[:0]
        ranked = headline.table.dropna(subset="icc").sort_values("icc", kind="stable")
        best = ranked.drop_duplicates([key for key in SET_KEYS if key != "band"], keep="last")
        return main_measures(rows).merge(best[SET_KEYS])

    @cached_property
    def diagnostics(self) -> Json:
        """One recording's, for the positions of nodes: the fullest, which has the most places."""
        paths = self.folder.records("diagnostics")
        return read_json(max(paths, key=lambda path: path.stat().st_size)) if paths else {}


def main_measures(rows: pd.DataFrame) -> pd.DataFrame:
    """All but graph measures, which are too many for an overview, and the weights' correlation.

    Where there is nothing else, those stay. Of several forms of power, only the best stays.
    """
    main = rows[~rows["feature"].isin(_TOO_MANY) & ~rows["metric"].isin(METRICS.keys() - COUPLINGS)]
    rank = main["measure"].map({name: index for index, name in enumerate(_POWER_BEST_FIRST)})
    main = main[rank.isna() | (rank == rank.groupby(main["place"]).transform("min"))]
    return main if len(main) else rows


def conditions(folder: Folder) -> list[Condition]:
    """Those of the last group run, the one with the most participants first."""
    files = {results.stem: results.files for results in folder.results("group/*_*")}
    records = folder.group_record.get("Conditions", [])
    return [
        Condition(record["Name"], files.get(record["Name"], ()), folder, record)
        for record in sorted(records, key=lambda record: -record["ParticipantsWithRepeats"])
    ]
