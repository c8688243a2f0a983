"""The sentences that help to choose: ties, comparisons, upper bounds and designs."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from megrel_bids.derivatives.catalogue import find_recordings
from megrel_bids.derivatives.half_recordings import as_two_recordings
from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.notes import SilentNotes
from megrel_bids.reliability.comparison import compare_studies
from megrel_bids.reliability.headline_analysis import judged
from megrel_bids.reliability.maths.icc_columns import fdr
from megrel_bids.reliability.stacks import Cohort
from megrel_bids.reliability.study import Study
from megrel_bids.reports.compare_page import headline
from megrel_bids.reports.folder import Folder
from megrel_bids.reports.group import findings, ties
from megrel_bids.reports.group.condition import conditions, main_measures
from megrel_bids.settings.all_settings import Settings
from validation.designs import TOLERANCE
from validation.verdicts.scenarios import Scenario
from validation.verdicts.sentences import LEVEL, Said, said_of

_UNCOUPLED = ("dwpli", "lcaec", "saec", "paec")


def read_choices(output: Path, scenario: Scenario, strangers: bool) -> Iterator[Said]:
    (condition,) = conditions(Folder(output))
    for _, rows, _ in condition.by_place("headline"):
        rows = main_measures(rows.dropna(subset="icc"))
        tied, best = ties.tied_with_best(condition, rows), findings.best(rows)
        for row in rows.drop(best.Index).itertuples():
            # Among strangers every true ICC is 0.
            if strangers or (scenario.brain == "steady" and row.metric in _UNCOUPLED):
                yield said_of("told from the best", row, not strangers, row.Index not in tied.index)
    if scenario.halves and not strangers:
        design = condition.one("design").table.query("visits == 1")
        yield from _from_halves(output, design)


def _study(recordings: list[StoredRecording], output: Path) -> Study:
    """Each participant has two recordings, one after the other."""
    notes, repeats = SilentNotes(), [1, 2] * (len(recordings) // 2)
    cohort = Cohort([replace(each) for each in recordings], repeats, output, notes)
    settings = Settings(reliability={"bootstraps": 100})
    return Study("task-rest", cohort, settings, output, ResultWriter(output, {}), notes)


def _from_halves(output: Path, design: pd.DataFrame) -> Iterator[Said]:
    """The two halves of the same recordings are equal pipelines, and the whole is a better one."""
    whole = find_recordings(output, SilentNotes())
    pairs = list(map(as_two_recordings, whole))
    first, second = (_study([pair[index] for pair in pairs], output) for index in (0, 1))
    for a, true in ((second, False), (_study(whole, output), True)):
        table = compare_studies(a, first)[0].assign(a="A", b="B")
        table = table.assign(q=fdr(table["p"]))
        claims = "is clearly higher" in headline(table, LEVEL)
        yield Said("compare: the title names a folder", "sources", "", true, claims)
        for row in table.itertuples():
            if not true or (row.feature, row.metric) == ("connectivity", "plv"):
                yield said_of("compare: higher in one folder", row, true, row.q < LEVEL)
    # B was the first halves both times, so these are their ICCs between visits.
    retest = table.set_index(SET_KEYS)["icc_b"]
    split = _study([half for pair in pairs[::2] for half in pair], output)
    for stack in split.repeated(split.cohort.kinds()):
        for row in judged(split, stack)[0].itertuples():
            found = retest.get(tuple(getattr(row, key) for key in SET_KEYS), np.nan)
            if row.feature != "graph":
                yield said_of("split: the upper bound is passed", row, False, found > row.ci_high)
    minutes = np.median([each.seconds for each in first.cohort.recordings]) / 60
    nearest = design["minutes"].iloc[np.abs(design["minutes"] - minutes).argmin()]
    for row in design[design["minutes"] == nearest].itertuples():
        found = retest[tuple(getattr(row, key) or "n/a" for key in SET_KEYS)]
        # What is measured scatters too, so it may leave a narrow range by a little.
        misses = not row.low <= found <= row.high and abs(found - row.icc) > TOLERANCE
        yield said_of("design: the range misses", row, False, misses)
