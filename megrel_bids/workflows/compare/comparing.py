"""From output folders to ``comparison.tsv`` and ``compare.html``."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from megrel_bids.dataset.repeats import natural_key
from megrel_bids.derivatives.atomic import write_text
from megrel_bids.derivatives.spellings import folded
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.derivatives.tsv import table_text
from megrel_bids.derivatives.writing import ResultWriter, write_json
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes, logger
from megrel_bids.reliability.comparison import COLUMNS, compare_studies
from megrel_bids.reliability.maths.icc_columns import fdr
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study
from megrel_bids.reports.compare_page import TABLE_FILE, write_compare_page
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.loading import override
from megrel_bids.version import FORMAT_VERSION
from megrel_bids.wording import counted, listed
from megrel_bids.workflows.compare.sides import Side, differing_settings, open_sides
from megrel_bids.workflows.execution.tasks import failures_explained
from megrel_bids.workflows.log_file import log_file

_Recordings = list[StoredRecording]


def compare_folders(
    folders: Sequence[Path], out: Path, repeats: str | None = None, icc_form: str | None = None
) -> Path:
    """Compare each pair of folders, and return the page's path."""
    with log_file() as log, failures_explained(), tempfile.TemporaryDirectory() as scratch:
        sides, notes = open_sides(folders, repeats), Notes()
        _require_writable(out, sides)
        settings = _common_settings(sides, icc_form, notes)
        try:
            pairs, table = _compare_all(sides, settings, Path(scratch), notes)
        except Exception as error:
            # A refusal leaves nothing behind, but a bug needs its traceback.
            if not isinstance(error, MegrelError):
                log.start(out, "compare")
            raise
        log.start(out, "compare")
        own = [f"{side.name}: {text}" for side in sides for text in side.notes.warnings]
        record = {
            "MegrelFormat": FORMAT_VERSION,
            "Description": "Differences between the mean ICCs of folders: icc_a − icc_b.",
            "Method": "A paired jackknife over participants, with t(n − 1); q is over the table.",
            "IccForm": settings.reliability.icc_form,
            "Confidence": settings.reliability.confidence,
            "Folders": [side.name for side in sides],
            "Simulated": any(side.is_simulated for side in sides),
            "Settings": differing_settings(sides),
            "WithoutSettings": [side.name for side in sides if "preset" not in side.facts],
            "Pairs": pairs,
            "Warnings": notes.warnings + own,
        }
        write_json((out / TABLE_FILE).with_suffix(".json"), record)
        write_text(out / TABLE_FILE, table_text(table))
        return write_compare_page(out.absolute(), table, record)


def _compare_all(
    sides: list[Side], settings: Settings, scratch: Path, notes: Notes
) -> tuple[list[dict[str, Any]], pd.DataFrame]:
    found, refusals = [], []
    for a, b in combinations(sides, 2):
        try:
            found += _compare_pair(a, b, settings, scratch, notes)
        except _NothingInCommonError as error:
            refusals.append(f"{a.name} and {b.name} have {error}")
    if not found:
        raise MegrelError(refusals[0])
    for refusal in refusals:
        notes.warn(refusal)
    table = pd.concat([table for _, table in found], ignore_index=True)
    return [record for record, _ in found], table.assign(q=fdr(table["p"]))[COLUMNS]


class _NothingInCommonError(Exception):
    pass


def _require_writable(out: Path, sides: list[Side]) -> None:
    target = out.resolve()
    for side in sides:
        if target.is_relative_to(side.folder):
            raise MegrelError(
                f"{out} lies in {side.folder}, which is only read. Choose another --out.",
                ExitCode.CANNOT_CREATE,
            )
    if not next(path for path in (target, *target.parents) if path.exists()).is_dir():
        raise MegrelError(
            f"{out} cannot be a folder. Choose another --out.", ExitCode.CANNOT_CREATE
        )


def _common_settings(sides: list[Side], icc_form: str | None, notes: Notes) -> Settings:
    forms = {side.settings.reliability.icc_form for side in sides}
    if not icc_form and len(forms) > 1:
        notes.warn(
            f"The folders use different forms of the ICC ({'; '.join(sorted(forms))}), so all were "
            "compared in ICC(1,1). Choose another with --icc-form."
        )
    if len({side.cohorts.is_split for side in sides}) > 1:
        raise MegrelError(
            "The repeats are the halves of a recording in some folders, and whole recordings in "
            "others. Say which to compare with --repeats.",
            ExitCode.USAGE,
        )
    form = icc_form or (forms.pop() if len(forms) == 1 else "1,1")
    return override(Settings(), {"reliability.icc_form": form}, "--icc-form")


def _compare_pair(
    a: Side, b: Side, settings: Settings, scratch: Path, notes: Notes
) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    found, problems = [], []
    for conditions in _matched_conditions(a, b, notes):
        sides = list(zip((a, b), conditions, strict=True))
        recordings = [_repeated(side, condition) for side, condition in sides]
        people = [{folded(each.entities.participant) for each in own} for own in recordings]
        common = people[0] & people[1]
        if len(common) < MIN_PARTICIPANTS:
            problems.append(
                f"{counted(len(common), 'participant')} with repeats in common in {conditions[0]}, "
                f"and {MIN_PARTICIPANTS} are needed. Give results of the same people, under the "
                "same labels. With one recording each, use --repeats split."
            )
            continue
        logger.info("Comparing %s with %s in %s", a.name, b.name, conditions[0])
        kept = [[r for r in own if folded(r.entities.participant) in common] for own in recordings]
        studies = [
            _study(*each, own, settings, scratch) for each, own in zip(sides, kept, strict=True)
        ]
        table, unmatched = compare_studies(*studies)
        if table.empty:
            problems.append(
                "no measure in common: none has the same metric, band and kind of place in both."
            )
            continue
        _warn_of_other_recordings(a, b, kept, notes)
        if len({*(kinds := [side.cohorts.kind(condition) for side, condition in sides])}) > 1:
            notes.warn(
                f"What repeats is the {kinds[0]} in {a.name}, and the {kinds[1]} in {b.name}. A "
                "difference may come from that alone. To compare the same, give --repeats."
            )
        record = {
            "A": a.name,
            "B": b.name,
            "Condition": conditions[0],
            "Participants": len(common),
            "IsSplit": a.cohorts.is_split,
            "LeftOut": _left_out(sides, people),
            "Unmatched": dict(zip((a.name, b.name), unmatched, strict=True)),
        }
        found.append((record, table.assign(a=a.name, b=b.name, condition=conditions[0])))
    if not found:
        raise _NothingInCommonError(problems[0])
    for problem in problems:
        notes.warn(f"{a.name} and {b.name} have {problem}")
    return found


def _matched_conditions(a: Side, b: Side, notes: Notes) -> list[tuple[str, str]]:
    own, other = a.cohorts.conditions, {folded(name): name for name in b.cohorts.conditions}
    pairs = [(name, other[folded(name)]) for name in own if folded(name) in other]
    if not pairs and len(own) == len(other) == 1:
        notes.warn(f"{own[0]} of {a.name} was compared with {b.cohorts.conditions[0]} of {b.name}.")
        return [(own[0], b.cohorts.conditions[0])]
    if not pairs:
        raise _NothingInCommonError(
            f"no condition in common: {listed(own)} against {listed(b.cohorts.conditions)}."
        )
    if alone := sorted({*own, *other.values()} - {name for pair in pairs for name in pair}):
        notes.warn(f"Of {a.name} and {b.name}, only one has {listed(alone)}: left out.")
    return pairs


def _repeated(side: Side, condition: str) -> _Recordings:
    """The usable recordings of those who have two repeats or more."""
    usable, numbers = side.cohorts.usable(condition), dict[str, set[int]]()
    for each in usable:
        number = side.cohorts.repeats[each.entities].number
        numbers.setdefault(each.entities.participant, set()).add(number)
    return [r for r in usable if side.cohorts.is_split or len(numbers[r.entities.participant]) > 1]


def _study(
    side: Side, condition: str, recordings: _Recordings, settings: Settings, scratch: Path
) -> Study:
    """Both sides then have their participants in one order."""
    ordered = sorted(recordings, key=lambda each: natural_key(folded(each.entities.participant)))
    cohort = side.cohorts.cohort([replace(each) for each in ordered], scratch, side.notes)
    own = side.settings.model_copy(update={"reliability": settings.reliability})
    return Study(condition, cohort, own, side.folder, ResultWriter(scratch, {}), side.notes)


def _left_out(sides: list[tuple[Side, str]], repeated: list[set[str]]) -> dict[str, str]:
    """By participant, why."""
    labels = {
        folded(each.entities.participant): each.entities.participant
        for side, condition in sides
        for each in side.cohorts.members(condition)
    }
    reasons = {}
    for key in sorted(labels, key=natural_key):
        lacking = [
            side.name for (side, _), own in zip(sides, repeated, strict=True) if key not in own
        ]
        if lacking:
            reasons[f"sub-{labels[key]}"] = f"no two finished repeats in {listed(lacking)}"
    return reasons


def _warn_of_other_recordings(a: Side, b: Side, kept: list[_Recordings], notes: Notes) -> None:
    stems = [{folded(each.stem): each.stem for each in own} for own in kept]
    if differing := sorted(stems[0].keys() ^ stems[1].keys(), key=natural_key):
        example = (stems[0] | stems[1])[differing[0]]
        notes.warn(
            f"{a.name} and {b.name} do not hold the same recordings of these people: "
            f"{len(differing)} are in only one, such as {example}. A difference may come from that."
        )
