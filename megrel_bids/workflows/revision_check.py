"""Results from before and after a correction of the methods never meet in one ICC."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from megrel_bids.dataset.queries import listing
from megrel_bids.derivatives.catalogue import find_records
from megrel_bids.derivatives.revisions import earlier_revision_warning
from megrel_bids.derivatives.stored_recording import StoredRecording
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes, logger
from megrel_bids.version import METHODS_REVISION
from megrel_bids.workflows.request import RunRequest
from megrel_bids.workflows.updating import how_to_update


def common_revision(
    usable: list[StoredRecording],
    stored: list[StoredRecording],
    bids_dir: Path,
    output_dir: Path,
    notes: Notes,
) -> int | None:
    """The one revision behind the `usable` results, of all those `stored`; None if not megrel's."""
    if problem := _newer(usable):
        raise MegrelError(f"{problem} Upgrade to the newer megrel that wrote them.")
    revisions = _revisions(usable)
    if len(revisions) > 1:
        raise MegrelError(
            "The results were made with different revisions of megrel's methods "
            f"({listing(map(str, revisions))}), and an ICC would take our corrections for changes "
            f"in your participants. {_outdated(stored)} "
            f"{how_to_update(bids_dir, output_dir, stored)}"
        )
    revision = min(revisions, default=None)
    if revision is not None and revision < METHODS_REVISION:
        notes.warn(earlier_revision_warning(revision))
        logger.info("%s", how_to_update(bids_dir, output_dir, stored))
    elif outdated := [each.stem for each in stored if each.is_outdated]:
        notes.warn(
            "Recordings that were not used date from an earlier revision of the methods; one that "
            f"failed then may not fail now: {listing(outdated)}."
        )
        logger.info("%s", how_to_update(bids_dir, output_dir, stored))
    return revision


def refuse_downgrade(request: RunRequest) -> None:
    """Keep the participant level from adding to, or replacing, a later megrel's results."""
    if not request.overwrite and (problem := _newer(find_records(request.output_dir))):
        raise MegrelError(
            f"{problem} Upgrade megrel, choose another output folder, or replace them with "
            "--overwrite.",
            ExitCode.CANNOT_CREATE,
        )


@contextmanager
def mixture_reported(request: RunRequest) -> Iterator[None]:
    """Warn if the participant level leaves a folder that the group level will refuse."""
    try:
        yield
    except MegrelError:
        _warn_of_mixture(request)
        raise
    _warn_of_mixture(request)


def _warn_of_mixture(request: RunRequest) -> None:
    stored = find_records(request.output_dir)
    finished = [each for each in stored if each.status == "finished"]
    if len(_revisions(finished)) > 1:
        logger.warning(
            "The output folder now mixes revisions of megrel's methods, which the group level "
            "refuses. %s",
            _newer(finished)
            or f"{_outdated(stored)} {how_to_update(request.bids_dir, request.output_dir, stored)}",
        )


def _revisions(recordings: list[StoredRecording]) -> set[int]:
    return {revision for each in recordings for revision in each.revisions}


def _outdated(stored: list[StoredRecording]) -> str:
    stems = [each.stem for each in stored if each.is_outdated]
    return f"Outdated: {len(stems)} of {len(stored)} recordings ({listing(stems)})."


def _newer(recordings: list[StoredRecording]) -> str:
    """A sentence on the results of a later revision than this code's, or ""."""
    stems = [each.stem for each in recordings if max(each.revisions, default=0) > METHODS_REVISION]
    if not stems:
        return ""
    return (
        f"The results of {listing(stems)} are of revision {max(_revisions(recordings))} of the "
        f"methods, and this megrel has revision {METHODS_REVISION}."
    )
