"""Whether a cohort has the repeats that the analyses need, and what to warn of in it."""

from collections import Counter

from megrel_bids.dataset.repeats import SPLIT
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.errors import MegrelError
from megrel_bids.features.entries import GroupAnalysis
from megrel_bids.features.registry import ANALYSES
from megrel_bids.reliability.recordings_table import reason_unusable, reasons_unrepeated
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study
from megrel_bids.reliability.unequal_steps import warn_of_unequal_steps
from megrel_bids.settings.all_settings import Settings
from megrel_bids.wording import listed

_FEW_PARTICIPANTS = 10
_UNEQUAL_LENGTHS = 1.5
_TRY_SPLIT = (
    " With one recording each, --repeats split compares its two halves, which gives an upper bound."
)


def chosen_analyses(settings: Settings) -> list[GroupAnalysis]:
    """In the order in which they run."""
    return [each for name, each in ANALYSES.items() if name in settings.reliability.analyses]


def check_cohort(study: Study, selected: list[StoredRecording], kind: str) -> dict[str, str]:
    """Give the cohort's warnings, and say by stem why recordings enter no ICC.

    `kind` is what repeats, such as ``session``.
    """
    _warn_of_gaps(study, selected)
    _warn_of_unequal_lengths(study)
    for name in study.options.analyses:
        if name not in ANALYSES:
            study.leave_out(f"The analysis {name[:60]!r}", "this megrel has none of that name")
    reasons, n_repeated = {}, study.n_repeated(study.cohort.having())
    if _wants_repeats(study.settings):
        reasons = _check_repeats(study, n_repeated, kind)
    elif any(each.needs_repeats for each in chosen_analyses(study.settings)):
        if n_repeated < MIN_PARTICIPANTS:
            study.leave_out("Every ICC", f"under {MIN_PARTICIPANTS} participants have repeats")
        else:
            _check_repeats(study, n_repeated, kind)
    warn_of_unequal_steps(study)
    return reasons


def _wants_repeats(settings: Settings) -> bool:
    """Not if an analysis is an answer by itself, from one visit each."""
    chosen = chosen_analyses(settings)
    return any(each.needs_repeats for each in chosen) and not any(each.shortfall for each in chosen)


def require_repeats(studies: list[Study], settings: Settings) -> None:
    counts = {study.condition: study.n_repeated(study.cohort.having()) for study in studies}
    if max(counts.values()) >= MIN_PARTICIPANTS:
        return
    if shortfalls := [each.shortfall for each in chosen_analyses(settings) if each.shortfall]:
        lacking = [shortfall(study) for shortfall in shortfalls for study in studies]
        if all(lacking):
            raise MegrelError(f"Too few results. {lacking[0]}")
    elif _wants_repeats(settings):
        form = settings.reliability.icc_form
        raise MegrelError(
            f"Too few repeats: ICC({form}) needs at least {MIN_PARTICIPANTS} participants with two "
            f"repeats, and {', '.join(f'{name} has {n}' for name, n in counts.items())}. "
            "Run the participant level on more recordings, or say what repeats with --repeats."
            + (_TRY_SPLIT if settings.dataset.repeats != SPLIT else "")
            + ("" if form == "1,1" else " --icc-form 1,1 also takes those who miss a repeat.")
        )


def _check_repeats(study: Study, n_repeated: int, kind: str) -> dict[str, str]:
    """Warn of a small cohort, and say by stem why recordings enter no ICC."""
    if n_repeated < MIN_PARTICIPANTS:
        why = f"only {n_repeated} participants have repeats, and {MIN_PARTICIPANTS} are needed"
        study.notes.warn(f"No reliability was computed: {why}.")
        study.leave_out("Every analysis of reliability", why)
        return {each.stem: why for each in study.cohort.recordings}
    if n_repeated < _FEW_PARTICIPANTS:
        study.notes.warn(
            f"Only {n_repeated} participants have repeats. With fewer than {_FEW_PARTICIPANTS}, "
            "an ICC is very uncertain: read its interval."
        )
    if kind == SPLIT:
        study.notes.method(
            f"Reliability in {study.condition} was assessed between the two halves of one "
            f"recording of each of {n_repeated} participants, which is an upper bound on the "
            "test-retest reliability of recordings of that length."
        )
        return reasons_unrepeated(study)
    cohort = study.cohort
    averaged = len(set(cohort.cells)) < len(cohort.cells)
    study.notes.method(
        f"Reliability in {study.condition} was assessed across up to {study.repeats_used().max()} "
        f"repeats ({'acquisition' if kind == 'acq' else kind}s) of {n_repeated} participants"
        f"{', after averaging the recordings within each repeat' if averaged else ''}."
    )
    return reasons_unrepeated(study)


def _warn_of_gaps(study: Study, chosen: list[StoredRecording]) -> None:
    if lost := [each.stem for each in chosen if reason_unusable(each)]:
        study.notes.warn(
            f"{len(lost)} of {len(chosen)} recordings failed or are unfinished, such as {lost[0]}."
        )
    recordings, kinds = study.cohort.recordings, study.cohort.kinds()
    for where in dict.fromkeys(kind.where for kind in kinds):
        expected = {kind for kind in kinds if kind.where == where}
        if lacking := [each.stem for each in recordings if not expected <= each.files.keys()]:
            study.notes.warn(
                f"{len(lacking)} of {len(recordings)} recordings, such as {lacking[0]}, lack some "
                f"or all of the results in {where}."
            )
    counts = Counter(kind for each in recordings for kind in each.files if not kind.data)
    if rare := sorted(kind for kind, count in counts.items() if 2 * count <= len(recordings)):
        told = [f"{kind} ({counts[kind]} of {len(recordings)})" for kind in rare]
        study.notes.warn(f"Few recordings have {listed(told, 5)}.")


def _warn_of_unequal_lengths(study: Study) -> None:
    seconds = [each.seconds for each in study.cohort.recordings if each.seconds > 0]
    if seconds and max(seconds) > _UNEQUAL_LENGTHS * min(seconds):
        study.notes.warn(
            f"The recordings hold from {min(seconds):.0f} to {max(seconds):.0f} s of clean data. "
            "Beamformer results, absolute source power most of all, change with that length "
            "alone, which can raise or lower their ICC."
        )
