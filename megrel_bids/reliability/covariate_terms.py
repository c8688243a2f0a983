"""Covariates of each repeat, from qc.json, participants.tsv and the sessions.tsv files."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from difflib import get_close_matches

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.dataset.covariates import participant_columns, session_columns
from megrel_bids.dataset.repeats import Entities
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.reliability.study import Study
from megrel_bids.text.delimited import to_numbers


def covariate_terms(study: Study) -> pd.DataFrame:
    """A column of numbers per term, and a row per participant and repeat, as in a stack."""
    cohort = study.cohort

    def by_repeat(values: list[float] | FloatArray) -> FloatArray:
        return cohort.by_repeat(np.asarray(values))

    days = by_repeat([_days(each.time) for each in cohort.recordings])
    terms = {
        "head_movement_mm": by_repeat([r.figure("HeadMovementMm") for r in cohort.recordings]),
        "clean_seconds": by_repeat([r.figure("CleanSeconds") for r in cohort.recordings]),
        "days_since_first": days - np.fmin.reduce(days, axis=1, keepdims=True),
    }
    for name, cells in chosen_columns(
        study, study.options.covariates, "reliability.covariates"
    ).items():
        for term, values in _as_terms(name, cells, study).items():
            terms[term] = by_repeat(values)
    return pd.DataFrame({name: values.ravel() for name, values in terms.items()})


def _days(time: datetime | None) -> float:
    return np.nan if time is None else (time - datetime(2000, 1, 1)) / timedelta(days=1)


def chosen_columns(study: Study, names: Sequence[str], setting: str) -> dict[str, list[str]]:
    """Each recording's cell in each chosen column. A session's row wins over the participant's."""
    if not names:
        return {}
    root, notes = study.bids_dir, study.notes
    people = participant_columns(root, notes)
    visits = {label: session_columns(root, label, notes) for label in study.cohort.participants}
    present = sorted({*people, *(name for columns in visits.values() for name in columns)})
    for name in names:
        if name not in present:
            near = get_close_matches(name, present, 1)
            raise MegrelError(
                f"{setting}: {name!r} is no column of participants.tsv or of a "
                f"sessions.tsv in {study.bids_dir}. "
                + (f"Did you mean {near[0]!r}?" if near else f"Present: {', '.join(present)}."),
                ExitCode.USAGE,
            )

    def cell(name: str, recording: Entities) -> str:
        of_visit = visits[recording.participant].get(name, {}).get(recording.session)
        return of_visit or people.get(name, {}).get(recording.participant, "")

    return {name: [cell(name, each.entities) for each in study.cohort.recordings] for name in names}


def _as_terms(name: str, cells: list[str], study: Study) -> dict[str, FloatArray]:
    """Numbers as they are; words as a contrast of each level with the first."""
    levels = sorted(set(cells) - {""})
    # A column of numbers with a stray "89+" is a mistake to report, not a set of categories.
    if 2 * sum(map(_looks_numeric, levels)) >= len(levels):
        return {name: to_numbers(cells, f"The covariate {name!r} in {study.bids_dir}")}
    unknown = np.array([0.0 if cell else np.nan for cell in cells])
    contrasts = {f"{name}={level}": (np.array(cells) == level) + unknown for level in levels[1:]}
    return contrasts or {name: unknown}


def _looks_numeric(cell: str) -> bool:
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True
