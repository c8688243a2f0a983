"""When the pages are drawn."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from megrel_bids.dataset.queries import expand_labels, require_labels
from megrel_bids.derivatives.locks import locked
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes, logger
from megrel_bids.workflows.progress import Progress
from megrel_bids.workflows.request import RunRequest


def refresh_participant_page(output_dir: Path, label: str) -> None:
    """Draw a participant's page, unless it is newer than all of their results."""
    # Under a lock, so that the page that is written last has seen every job's results.
    with locked(output_dir, f"sub-{label}"):
        page = output_dir / f"sub-{label}.html"
        times = [path.stat().st_mtime_ns for path in _records(output_dir / f"sub-{label}")]
        if times and (not page.exists() or page.stat().st_mtime_ns <= max(times)):
            _draw_participant(output_dir, label)


def mend_participant_pages(output_dir: Path) -> None:
    """Draw again the pages of jobs that each saw only some of a participant's recordings."""
    from megrel_bids.reports.participant_page import is_outdated

    for page in sorted(output_dir.glob("sub-*.html")):
        if _records(page.with_suffix("")) and is_outdated(page):
            logger.info("%s does not show all of its results; drawing it again.", page.name)
            with locked(output_dir, page.stem):
                _draw_participant(output_dir, page.stem.removeprefix("sub-"))


def draw_group_page(output_dir: Path) -> None:
    from megrel_bids.reports.group_page import write_group_report

    with _older_objects_spared():
        logger.info("The report: %s", write_group_report(output_dir))


def rebuild_pages(request: RunRequest, notes: Notes) -> None:
    """Draw the pages of one level again, from the results alone."""
    output_dir = request.output_dir
    if request.level == "group":
        if not (output_dir / "group" / "group.json").is_file():
            raise _nothing_to_draw(request)
        _log_revisions(output_dir, [])
        draw_group_page(output_dir)
        return
    present = [f.name.removeprefix("sub-") for f in sorted(output_dir.glob("sub-*")) if _records(f)]
    if not present:
        raise _nothing_to_draw(request)
    labels = expand_labels(request.selection.participants, "sub", notes)
    require_labels(labels, set(present), "participant")
    _log_revisions(output_dir, labels or present)
    progress = Progress("Pages", len(labels or present))
    for label in labels or present:
        _draw_participant(output_dir, label)
        progress.advance(f"sub-{label}.html")


def _log_revisions(output_dir: Path, labels: list[str]) -> None:
    """What will head these participants' pages, or with no labels the group's."""
    from megrel_bids.reports.folder import Folder
    from megrel_bids.reports.participant.subject import read_participant
    from megrel_bids.reports.revision_notices import group_notices, participant_notices

    folder, notes = Folder(output_dir), Notes()
    notices = [] if labels else group_notices(folder)
    for label in labels:
        notices += participant_notices(read_participant(folder, f"sub-{label}"))
    for notice in notices:
        notes.warn(f"{notice.title.removesuffix(':')}: {'; '.join(notice.items).rstrip('.')}.")


def _draw_participant(output_dir: Path, label: str) -> None:
    from megrel_bids.reports.participant_page import write_participant_report

    with _older_objects_spared():
        write_participant_report(output_dir, label)


@contextmanager
def _older_objects_spared() -> Iterator[None]:
    """Figures set off many garbage collections, and each would walk every loaded library."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _records(folder: Path) -> list[Path]:
    return [
        path
        for pattern in ("meg", "ses-*/meg")
        for suffix in ("qc", "failure")
        for path in folder.glob(f"{pattern}/sub-*_{suffix}.json")
    ]


def _nothing_to_draw(request: RunRequest) -> MegrelError:
    return MegrelError(
        f"{request.output_dir} holds no {request.level}-level results to draw. "
        "Run that level without --reports-only.",
        ExitCode.MISSING_INPUT,
    )
