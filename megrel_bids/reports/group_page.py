"""``group.html``: which measures are reliable, and what stands behind that."""

from pathlib import Path

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features.connectivity import above_floor_section as floor
from megrel_bids.features.connectivity import leakage_section as leakage
from megrel_bids.features.connectivity import link_icc_section as matrices
from megrel_bids.features.connectivity import link_spread_section as link_reliability
from megrel_bids.features.connectivity import whole_map_section as whole_maps
from megrel_bids.features.dynamics import state_section as states
from megrel_bids.features.dynamics import surrogate_section as surrogates
from megrel_bids.features.dynamics import transition_section as dynamics
from megrel_bids.features.dynamics import window_search_section as window_search
from megrel_bids.features.graphs import density_section as densities
from megrel_bids.features.graphs import diffusion_section as diffusion
from megrel_bids.features.graphs import graph_section as graphs
from megrel_bids.features.graphs import nodal_section as nodal
from megrel_bids.features.graphs import sensor_source_section as sensor_source
from megrel_bids.features.power import power_checks_section as power_checks
from megrel_bids.features.power import sensor_power_section as sensor_power
from megrel_bids.features.seeds import network_section as networks
from megrel_bids.features.seeds import seed_map_section as seed_maps
from megrel_bids.features.seeds.similarity import similarity_section as similarity
from megrel_bids.reports.blocks import Page
from megrel_bids.reports.folder import Folder
from megrel_bids.reports.group import agreement_section as agreement
from megrel_bids.reports.group import answer_section as answer
from megrel_bids.reports.group import covariate_section as covariates
from megrel_bids.reports.group import length_section as length
from megrel_bids.reports.group import map_section as maps
from megrel_bids.reports.group import paper_section as paper
from megrel_bids.reports.group import planning_section as planning
from megrel_bids.reports.group import recordings_section as recordings
from megrel_bids.reports.group import table_section as all_results
from megrel_bids.reports.group.condition import conditions
from megrel_bids.reports.methods import methods_section, write_citation
from megrel_bids.reports.page import build_sections, write_page
from megrel_bids.reports.revision_notices import group_notices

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
