"""A run of either level: settle the settings, claim the output folder, and hand over."""

import sys

from megrel_bids.dataset.plan import plan_table
from megrel_bids.dataset.problems import describe
from megrel_bids.dataset.recording import Participant
from megrel_bids.dataset.selection import select
from megrel_bids.derivatives import output
from megrel_bids.derivatives.catalogue import find_records
from megrel_bids.derivatives.locks import locked
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features.registry import CHECKS
from megrel_bids.notes import Notes, logger
from megrel_bids.settings import stored
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.loading import resolve_settings
from megrel_bids.version import __version__
from megrel_bids.wording import listed
from megrel_bids.workflows.anatomies import Anatomies, find_anatomies
from megrel_bids.workflows.execution.tasks import failures_explained, library_messages_logged
from megrel_bids.workflows.log_file import LogFile, log_file
from megrel_bids.workflows.pages import draw_group_page, mend_participant_pages, rebuild_pages
from megrel_bids.workflows.request import RunRequest
from megrel_bids.workflows.revision_check import mixture_reported, refuse_downgrade


def run_level(request: RunRequest) -> None:
    with log_file() as log, failures_explained(), library_messages_logged():
        logger.debug("megrel %s: %s", __version__, request)
        notes = Notes()
        if request.dry_run:
            _dry_run(request, notes)
            return
        for folder in (request.output_dir, request.work_dir):
            output.require_outside_input(folder, request.bids_dir)
        if request.reports_only:
            if request.output_dir.is_dir():
                log.start(request.output_dir, "reports")
            rebuild_pages(request, notes)
        elif request.level == "participant":
            _participant_level(request, log, notes)
        else:
            _group_level(request, log, notes)


def _choose(request: RunRequest, notes: Notes) -> tuple[Settings, list[Participant], Anatomies]:
    settings = resolve_settings(request.settings, notes)
    participants = select(request.bids_dir, request.selection, settings, notes)
    return settings, participants, find_anatomies(request, settings, participants, notes)


def _dry_run(request: RunRequest, notes: Notes) -> None:
    _, participants, anatomies = _choose(request, notes)

    from megrel_bids.dataset.preflight import without_headers

    problems = anatomies.problems() + without_headers(participants, anatomies.found)
    for line in describe(problems):
        logger.warning("%s", line)
    kinds = {label: anatomy.kind for label, anatomy in anatomies.found.items()}
    sys.stdout.write(plan_table(participants, kinds | dict.fromkeys(anatomies.missing, "")))


def _participant_level(request: RunRequest, log: LogFile, notes: Notes) -> None:
    # The scientific libraries load only now, so that a dry run or a refusal is quick.
    from megrel_bids.sources.atlases import check_atlas

    settings, participants, anatomies = _choose(request, notes)
    if settings.head.anatomy != "none":
        check_atlas(settings)
    for check in CHECKS:
        check(settings, participants, notes)
    output_dir = request.output_dir
    output.require_ours(output_dir)
    refuse_downgrade(request)
    _keep_given_coregistrations(request, settings, participants)
    log.start(output_dir, request.level)
    with locked(output_dir, "settings"):
        earlier = None if request.overwrite else stored.read_stored(output_dir)
        if earlier and any(output_dir.glob("sub-*/**/sub-*_qc.json")):
            remedy = "Choose another output folder, or replace them with --overwrite."
            stored.require_same_results(settings, earlier, output_dir, remedy)
            settings = stored.with_stored_additions(settings, earlier, notes)
        output.describe_dataset(output_dir, request.bids_dir, notes)
        output.update_text(output_dir / stored.STORED_FILE, stored.settings_text(settings))

    from megrel_bids.workflows.participant.participant_level import run_participants

    with mixture_reported(request):
        run_participants(request, settings, participants, anatomies)


def _keep_given_coregistrations(
    request: RunRequest, settings: Settings, participants: list[Participant]
) -> None:
    """A forgotten option must not replace fits that someone has checked by eye."""
    if request.overwrite or settings.head.trans_dir:
        return
    selected = {each.stem for participant in participants for each in participant.recordings}
    records = find_records(request.output_dir)
    if given := [r.stem for r in records if r.stem in selected and "TransFile" in r.facts]:
        raise MegrelError(
            f"The results of {listed(given, 3)} rest on your own coregistrations. Give --trans-dir "
            "again, or replace them with megrel's by --overwrite.",
            ExitCode.CANNOT_CREATE,
        )


def _group_level(request: RunRequest, log: LogFile, notes: Notes) -> None:
    output_dir = request.output_dir
    earlier = stored.read_stored(output_dir)
    settings = resolve_settings(request.settings, notes, earlier)
    if not request.bids_dir.is_dir():
        raise MegrelError(f"The dataset {request.bids_dir} does not exist.", ExitCode.MISSING_INPUT)
    if not any(output_dir.glob("sub-*/")):
        raise MegrelError(
            f"{output_dir} holds no participant-level results. Run the participant level first.",
            ExitCode.MISSING_INPUT,
        )
    if earlier:
        remedy = "Leave those options out, or run the participant level again with them."
        stored.require_same_results(settings, earlier, output_dir, remedy)
    log.start(output_dir, request.level)

    from megrel_bids.workflows.group.group_level import run_group

    with locked(output_dir, "group"):
        run_group(request.bids_dir, output_dir, settings, request.selection, notes)
        if not (output_dir / output.DESCRIPTION).exists():
            output.describe_dataset(output_dir, request.bids_dir, notes)
        output.update_text(output_dir / stored.GROUP_FILE, stored.settings_text(settings))
        mend_participant_pages(output_dir)
        draw_group_page(output_dir)
