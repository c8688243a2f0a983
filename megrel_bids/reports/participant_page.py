"""``sub-<label>.html``: for deciding in a minute whether to trust a participant."""

import glob
import hashlib
from pathlib import Path

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features.registry import FEATURES
from megrel_bids.reports.blocks import Page
from megrel_bids.reports.folder import Folder
from megrel_bids.reports.methods import describe, methods_section, write_citation
from megrel_bids.reports.page import build_sections, write_page
from megrel_bids.reports.participant import (
    cleaning_sections,
    coregistration_section,
    opening_sections,
    spectra_section,
)
from megrel_bids.reports.participant.subject import read_participant
from megrel_bids.reports.revision_notices import participant_notices

SECTIONS = (
    opening_sections.failures,
    opening_sections.overview,
    spectra_section.section,
    cleaning_sections.bad_channels,
    cleaning_sections.components,
    cleaning_sections.rejected_spans,
    cleaning_sections.movement,
    coregistration_section.section,
    *(section for feature in FEATURES for section in feature.own_sections),
)


def write_participant_report(output_dir: Path, label: str) -> Path:
    """Write one participant's page, and ``logs/CITATION.*``, from the results in `output_dir`."""
    folder = Folder(output_dir)
    name = f"sub-{label.removeprefix('sub-')}"
    participant = read_participant(folder, name)
    if not participant.recordings:
        raise MegrelError(
            f"{output_dir / name} holds no results. Run the participant level first.",
            ExitCode.MISSING_INPUT,
        )
    own = {recording.stem: recording.qc for recording in participant.finished if recording.qc}
    page = Page(
        name,
        folder.name,
        folder.simulated,
        {name: build_sections(SECTIONS, participant)},
        build_sections([methods_section], describe(folder, own, {})),
        _results_digest(output_dir, name),
        participant_notices(participant),
    )
    path = write_page(output_dir / f"{name}.html", page)
    write_citation(output_dir)
    return path


def is_outdated(page: Path) -> bool:
    """Whether a participant's page was drawn from other results than its folder now holds."""
    with page.open("rb") as file:
        head = file.read(4096)
    return _results_digest(page.parent, page.stem).encode() not in head


def _results_digest(output_dir: Path, name: str) -> str:
    """By content, since copying files changes their times."""
    records = [
        path
        for suffix in ("qc", "failure")
        for path in sorted(output_dir.glob(f"{glob.escape(name)}/**/meg/sub-*_{suffix}.json"))
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in records)).hexdigest()
