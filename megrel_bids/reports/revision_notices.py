"""What a page says above all else when its results are not of this release's methods."""

from collections.abc import Iterable

from megrel_bids.derivatives.revisions import (
    EARLIER,
    REVISION_KEY,
    corrections_since,
    earlier_revision,
    earlier_revision_warning,
    revision_of,
)
from megrel_bids.reports.blocks import Notice
from megrel_bids.reports.folder import Folder, Json
from megrel_bids.reports.participant.subject import Participant
from megrel_bids.version import METHODS_REVISION
from megrel_bids.wording import listed


def group_notices(folder: Folder) -> list[Notice]:
    revision = _group_revision(folder.group_record)
    if revision is None:
        return []
    notices = _notices(revision, "")
    if max(_revisions(folder.quality.values()), default=0) > revision:
        remedy = "The numbers here do not include them. Run the group level again."
        notices.append(Notice("The folder holds results of a later revision", [remedy]))
    return notices


def participant_notices(participant: Participant) -> list[Notice]:
    labels: dict[int, list[str]] = {}
    for each in participant.recordings:
        if revision := revision_of(each.failure or each.qc):
            labels.setdefault(revision, []).append(each.label)
    return [
        notice
        for revision, own in sorted(labels.items())
        for notice in _notices(revision, f"{listed(own)}: " if len(labels) > 1 else "")
    ]


def revision_warnings(recordings: Iterable[Json], group: Json) -> list[str]:
    """For the methods text. The list of corrections is today's, whenever the results were made."""
    revision = _group_revision(group) if group else min(_revisions(recordings), default=None)
    return [earlier_revision_warning(revision)] if revision and revision < METHODS_REVISION else []


def other_warnings(group: Json) -> list[str]:
    """Those of ``group.json``, but for the one that has a notice of its own."""
    return [text for text in group.get("Warnings", []) if not text.startswith(EARLIER)]


def _notices(revision: int, whose: str) -> list[Notice]:
    if revision < METHODS_REVISION:
        return [Notice(f"{whose}{earlier_revision(revision)}:", corrections_since(revision))]
    if revision > METHODS_REVISION:
        title = f"{whose}These results are of revision {revision} of megrel's methods"
        text = f"This megrel has revision {METHODS_REVISION}, and may describe them wrongly."
        return [Notice(title, [f"{text} Upgrade it."])]
    return []


def _group_revision(group: Json) -> int | None:
    """Before revisions were stored, only the lack of a hash marked another tool's tables."""
    is_ours = REVISION_KEY in group or group.get("SettingsHash")
    return revision_of(group, "group.json") if is_ours else None


def _revisions(recordings: Iterable[Json]) -> set[int]:
    return set(filter(None, map(revision_of, recordings)))
