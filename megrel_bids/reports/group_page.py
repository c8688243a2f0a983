"""``group.html``: which measures are reliable, and what stands behind that."""

from pathlib import Path

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.reports.blocks import Page
from megrel_bids.reports.folder import Folder
from megrel_bids.reports.group import (
    agreement,
    all_results,
    answer,
    covariates,
    densities,
    diffusion,
    dynamics,
    floor,
    graphs,
    leakage,
    length,
    link_reliability,
    maps,
    matrices,
    networks,
    nodal,
    paper,
    planning,
    power_checks,
    recordings,
    seed_maps,
    sensor_power,
    sensor_source,
    similarity,
    states,
    surrogates,
    whole_maps,
    window_search,
)
from megrel_bids.reports.group.condition import conditions
from megrel_bids.reports.methods import methods_section, write_citation
from megrel_bids.reports.page import build_sections, write_page
from megrel_bids.reports.revisions import group_notices

SECTIONS = (
    answer.section,
    similarity.answer,
    similarity.between,
    similarity.within,
    all_results.section,
    floor.section,
    matrices.section,
    link_reliability.spread_section,
    maps.section,
    networks.section,
    seed_maps.section,
    sensor_power.section,
    sensor_power.empty_room_section,
    power_checks.variation_section,
    power_checks.sensor_types_section,
    surrogates.section,
    graphs.section,
    densities.section,
    nodal.section,
    diffusion.section,
    states.section,
    dynamics.section,
    window_search.section,
    whole_maps.section,
    leakage.section,
    link_reliability.beyond_leakage_section,
    sensor_source.section,
    agreement.section,
    length.section,
    planning.section,
    covariates.section,
    paper.section,
    recordings.section,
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
        "Test–retest reliability",
        folder.name,
        folder.simulated,
        {condition.stem: build_sections(SECTIONS, condition) for condition in found},
        build_sections([methods_section], write_citation(output_dir)),
        notices=group_notices(folder),
    )
    return write_page(output_dir / "group.html", page)
