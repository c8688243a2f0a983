"""The table of recordings: what became of each, and why."""

import numpy as np
import pandas as pd

from megrel_bids.dataset.repeats import Entities, Repeat
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.reliability.maths.anova import usable_values
from megrel_bids.reliability.study import Study

_FIGURES = {
    "clean_seconds": "CleanSeconds",
    "epochs": "Epochs",
    "bad_channels": "BadChannels",
    "removed_components": "RemovedComponents",
    "rank": "Rank",
    "head_movement_mm": "HeadMovementMm",
    "coregistration_error_mm": "CoregistrationErrorMm",
}


def reason_unusable(recording: StoredRecording) -> str:
    """Why a recording's results cannot be used, or ""."""
    if recording.status == "failed":
        return f"failed: {recording.facts.get('Error') or 'the cause was not recorded'}"
    if recording.status == "unfinished":
        return "unfinished: it has no qc.json; run the participant level again"
    return "" if recording.files else "it has no tables of features"


def reasons_unrepeated(study: Study) -> dict[str, str]:
    """Why finished recordings enter no ICC, by stem."""
    cohort, form = study.cohort, study.options.icc_form
    present = cohort.having()
    used = usable_values(present, form)
    reasons = {}
    for recording, cell in zip(cohort.recordings, cohort.cells, strict=True):
        if np.nansum(present[cell[0]]) < 2:
            reasons[recording.stem] = "the participant has no other repeat, so it enters no ICC"
        elif not used[cell]:
            reasons[recording.stem] = (
                f"ICC({form}) takes the repeats that at least half of the participants have, "
                "from those who have them all"
            )
    return reasons


def recordings_table(
    recordings: list[StoredRecording], repeats: dict[Entities, Repeat], reasons: dict[str, str]
) -> pd.DataFrame:
    """`reasons` says, by stem, why a recording was not used."""
    return pd.DataFrame(
        {
            "recording": each.stem,
            **vars(each.entities),
            "repeat": repeats[each.entities].number,
            "status": each.status,
            "used": each.stem not in reasons,
            "reason": reasons.get(each.stem),
            **{column: each.figure(key) for column, key in _FIGURES.items()},
            "anatomy": _text(each.facts.get("Anatomy"), "Kind"),
            "empty_room": _text(each.facts.get("EmptyRoom"), "Path"),
            "warnings": each.figure("Warnings"),
        }
        for each in recordings
    )


def _text(fact: object, key: str) -> str | None:
    if isinstance(fact, dict):
        fact = fact.get(key)
    return None if fact is None else str(fact)
