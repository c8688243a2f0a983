"""The participant level: check, then run the recordings side by side, then say what failed."""

import shutil
from collections import Counter
from functools import partial

from megrel_bids.dataset.preflight import preflight
from megrel_bids.dataset.problems import describe
from megrel_bids.dataset.recording import Participant, Recording
from megrel_bids.dataset.validation import validate
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes, logger
from megrel_bids.settings.all_settings import Settings
from megrel_bids.sources.atlases import atlas_files
from megrel_bids.wording import listed
from megrel_bids.workflows.anatomies import Anatomies, Transforms
from megrel_bids.workflows.cache import content_digest, participant_cache
from megrel_bids.workflows.execution.choice import choose_executor, memory_cap_mb
from megrel_bids.workflows.execution.queue import TaskQueue
from megrel_bids.workflows.execution.tasks import Outcome, Task
from megrel_bids.workflows.pages import refresh_participant_page
from megrel_bids.workflows.participant.jobs import RecordingJob, Run
from megrel_bids.workflows.participant.memory import PAGE_MB, head_memory_mb
from megrel_bids.workflows.participant.participant_plan import plan_participant
from megrel_bids.workflows.participant.recording_task import process_recording, record_failure
from megrel_bids.workflows.progress import Progress
from megrel_bids.workflows.request import RunRequest

_MOST_NAMES_LISTED = 5


def run_participants(
    request: RunRequest, settings: Settings, participants: list[Participant], anatomies: Anatomies
) -> None:
    if not request.skip_bids_validation:
        validate(request.bids_dir, participants, Notes())
    for line in describe(anatomies.problems() + preflight(participants, anatomies.found)):
        logger.warning("%s", line)
    files = atlas_files(settings) if settings.head.anatomy != "none" else []
    settings_hash = settings.results_hash(content_digest(files) if files else "")
    run = Run(request.output_dir, request.work_dir, settings, settings_hash)
    schedule = _Schedule(request, run, participants)
    for participant in participants:
        schedule.add(participant, anatomies)
    schedule.finish()


class _Schedule:
    """For each participant: a plan, then their recordings, then their page."""

    def __init__(self, request: RunRequest, run: Run, participants: list[Participant]) -> None:
        self._request, self._run = request, run
        self._participants = {each.label: each for each in participants}
        self._remaining = Counter({each.label: len(each.recordings) for each in participants})
        self._total = self._remaining.total()
        self._queue = TaskQueue(choose_executor(request.resources, run.output_dir))
        self._memory_cap_mb = memory_cap_mb(request.resources)
        self._failures: dict[str, MegrelError] = {}
        self._progress = Progress("Recordings", self._total)

    def add(self, participant: Participant, anatomies: Anatomies) -> None:
        label = participant.label
        self._clean_cache(label)
        anatomy = anatomies.missing.get(label) or anatomies.found[label]
        kind = "none" if isinstance(anatomy, MegrelError) else anatomy.kind
        notes, transforms = anatomies.notes[label], anatomies.transforms.get(label, {})
        call = partial(plan_participant, self._run, participant, anatomy, notes, transforms)
        task = Task(f"sub-{label}", call, head_memory_mb(kind, self._run.settings))
        self._queue.add(task, partial(self._planned, participant, transforms))

    def finish(self) -> None:
        self._queue.run()
        if not self._failures:
            logger.info("Done. Results and a page for each participant: %s", self._run.output_dir)
            return
        names = sorted(self._failures)
        summary = f"{names[0]} failed"
        if len(names) > 1:
            summary = f"{len(names)} failed ({listed(names, _MOST_NAMES_LISTED)}). The first"
        rest = " The other recordings were finished." * (len(names) < self._total)
        raise MegrelError(f"{summary}: {self._failures[names[0]]}{rest}", self._exit_code())

    def _exit_code(self) -> int:
        codes = {error.exit_code for error in self._failures.values()}
        if len(codes) == 1 and len(self._failures) == self._total:
            return codes.pop()
        return next((c for c in (ExitCode.BUG, ExitCode.IO) if c in codes), ExitCode.BAD_DATA)

    def _planned(self, participant: Participant, transforms: Transforms, outcome: Outcome) -> None:
        if outcome.error:
            for recording in participant.recordings:
                self._failed_early(recording, outcome.error)
            return
        for recording, error in outcome.value.failed:
            self._failed_early(recording, error)
        for recording in [*outcome.value.finished, *(job.recording for job in outcome.value.jobs)]:
            error = outcome.value.head_error or transforms.get(recording.stem)
            if isinstance(error, MegrelError):
                self._fail(recording.stem, error)
        for recording in outcome.value.finished:
            self._count(recording, "up to date", skipped=True)
        for job in reversed(outcome.value.jobs):
            self._start(job)

    def _start(self, job: RecordingJob) -> None:
        stem = job.recording.stem
        if job.memory_mb > self._memory_cap_mb:
            logger.warning(
                "%s: it may need %d MB, more than the %d MB allowed, and so runs alone.",
                stem,
                job.memory_mb,
                self._memory_cap_mb,
            )
        task = Task(stem, partial(process_recording, job), job.memory_mb)
        self._queue.add(task, partial(self._processed, job.recording), urgent=True)

    def _processed(self, recording: Recording, outcome: Outcome) -> None:
        if outcome.error:
            self._fail(recording.stem, outcome.error)
        self._count(recording, "failed" if outcome.error else "done")

    def _failed_early(self, recording: Recording, error: MegrelError) -> None:
        record_failure(self._run.output_dir, recording, error)
        self._fail(recording.stem, error)
        self._count(recording, "failed", skipped=True)

    def _fail(self, name: str, error: MegrelError) -> None:
        if self._request.stop_on_first_crash:
            raise MegrelError(f"{name}: {error}", error.exit_code)
        logger.error("%s: %s", name, error)
        self._failures[name] = error

    def _count(self, recording: Recording, state: str, skipped: bool = False) -> None:
        self._progress.advance(f"{recording.stem} {state}", skipped)
        label = recording.participant
        self._remaining[label] -= 1
        if not self._remaining[label]:
            self._clean_cache(label)
            call = partial(refresh_participant_page, self._run.output_dir, label)
            task = Task(f"sub-{label}.html", call, PAGE_MB)
            self._queue.add(task, partial(self._drawn, task.name), urgent=True)

    def _drawn(self, name: str, outcome: Outcome) -> None:
        if outcome.error:
            self._fail(name, outcome.error)

    def _clean_cache(self, label: str) -> None:
        if not self._request.clean_workdir:
            return
        participant = self._participants[label]
        cache = participant_cache(self._run.work_dir, self._run.output_dir, label)
        # Another job may be at work on the recordings that were not selected, and needs the head.
        is_whole = len(participant.recordings) == len(participant.all_recordings)
        if is_whole and not participant.has_other_tasks:
            shutil.rmtree(cache, ignore_errors=True)
        for recording in participant.recordings:
            shutil.rmtree(cache / recording.stem, ignore_errors=True)
