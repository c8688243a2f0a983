"""``group.html``: which measures are reliable, and what stands behind that."""

from pathlib import Path

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features.entries import Function
from megrel_bids.features.registry import FEATURES
from megrel_bids.reports.blocks import Page
from megrel_bids.reports.folder import Folder
from megrel_bids.reports.group import (
    agreement_section,
    answer_section,
    covariate_section,
    design_section,
    length_section,
    map_section,
    paper_section,
    planning_section,
    recordings_section,
    table_section,
    variance_section,
)
from megrel_bids.reports.group.condition import conditions
from megrel_bids.reports.methods import methods_section, write_citation
from megrel_bids.reports.page import build_sections, write_page
from megrel_bids.reports.revision_notices import group_notices

SECTIONS: tuple[Function, ...] = (
    answer_section.section,
    *(section for feature in FEATURES for section in feature.answers),
    table_section.section,
    map_section.section,
    *(section for feature in FEATURES for section in feature.sections),
    agreement_section.section,
    variance_section.section,
    design_section.section,
    length_section.section,
    planning_section.section,
    covariate_section.section,
    paper_section.section,
    recordings_section.section,
)


def write_group_report(output_dir: Path) -> Path:
    """Write ``group.html`` and ``logs/CITATION.*`` from the results in `output_dir`."""
    folder = Folder(output_dir)
    found = conditions(folder)
    if not found:
        raise MegrelError(
            f"{output_dir / 'group'} holds no finished results. Run the group level first.",
            ExitCode.MISSING_INPUT,
        )
    page = Page(
        "Split-half reliability" if found[0].is_split else "Test–retest reliability",
        folder.name,
        folder.simulated,
        {condition.stem: build_sections(SECTIONS, condition) for condition in found},
        build_sections([methods_section], write_citation(output_dir)),
        notices=group_notices(folder),
    )
    return write_page(output_dir / "group.html", page)
