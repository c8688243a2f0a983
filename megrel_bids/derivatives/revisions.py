"""The revision of the methods behind a stored result."""

from collections.abc import Mapping
from typing import Any

from megrel_bids.errors import MegrelError
from megrel_bids.version import CORRECTIONS, METHODS_REVISION

REVISION_KEY = "MethodsRevision"
EARLIER = "These results were made with an earlier revision of megrel's methods"


def revision_of(sidecar: Mapping[str, Any], origin: object = "A sidecar") -> int | None:
    """None for another tool's results, and for the group's results of them."""
    if "MegrelFormat" not in sidecar:
        return None
    revision = sidecar.get(REVISION_KEY, 1)
    if revision is None or (type(revision) is int and revision > 0):
        return revision
    raise MegrelError(
        f"{origin} has {REVISION_KEY} {str(revision)[:40]!r}, which is no revision. "
        "Remove it, and run the level that wrote it again."
    )


def corrections_since(revision: int) -> list[str]:
    return [text for number, texts in CORRECTIONS.items() if number > revision for text in texts]


def earlier_revision(revision: int) -> str:
    """What opens a list of `corrections_since`."""
    return f"{EARLIER} ({revision}; it is now {METHODS_REVISION}). Faults corrected since"


def earlier_revision_warning(revision: int) -> str:
    return f"{earlier_revision(revision)}: {'; '.join(corrections_since(revision))}."
