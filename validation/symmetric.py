"""What the floor under the eigenvalues costs saec and paec, as the rank of MEGIN data falls.

Simulated MEGIN recordings have two envelope links planted in beta. Each metric is judged by those
links, by the leakage between regions under 25 mm apart, and by how well its matrix agrees with the
same recording's at a lower rank. The exact method, with no floor, stands beside them.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from scipy.stats import ortho_group

import megrel_bids as megrel
from megrel_bids.features.connectivity import symmetric_metrics
from megrel_bids.features.connectivity.maths.coupling import coupling
from megrel_bids.features.connectivity.maths.coupling_options import CouplingOptions
from megrel_bids.measuring.analysis import Analysis
from megrel_bids.notes import SilentNotes
from megrel_bids.signals.bands import CleanSignals
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import BETA, DEFAULT_PLANTED, CohortDesign
from megrel_bids.simulation.planted import EnvelopeCoupling
from megrel_bids.simulation.traits import Trait
from megrel_bids.workflows.participant import participant_level, recording_task
from validation.outcome import Outcome, span

PAIRS = tuple(
    replace(each, trait=Trait(0.8, 0.8))
    for each in DEFAULT_PLANTED
    if isinstance(each, EnvelopeCoupling)
)
OWN, LOWER_RANKS, NEAR_MM = "own", (62, 55), 25
FLOOR = symmetric_metrics.EIGENVALUE_FLOOR
# The least floor that keeps a missing dimension from dividing by zero.
EXACT = "saec, no floor"
VARIANTS = {name: (name, FLOOR) for name in ("aec", "lcaec", "saec", "paec")}
VARIANTS[EXACT] = ("saec", 1e-10)


def _cleaned(design: CohortDesign) -> list[Analysis]:
    """Each recording as the participant level hands it to the measures."""
    found: list[Analysis] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(recording_task, "measure_with_controls", found.append),
        mock.patch.object(participant_level, "refresh_participant_page"),
    ):
        bids, output = Path(folder, "bids"), Path(folder, "out")
        simulate_cohort(bids, design)
        megrel.run(bids, output, "participant", nprocs=1, skip_bids_validation=True)
    return found


def _at_rank(analysis: Analysis, rank: int) -> Analysis:
    """With random dimensions taken from both the data and the lead fields."""
    main, clean = analysis.main, analysis.main.signals
    kept = ortho_group.rvs(len(clean.data), random_state=0)[:rank]
    fewer = main.with_signals(
        CleanSignals(kept @ clean.data, clean.sfreq, clean.spans, clean.epochs)
    )
    sources = replace(analysis.sources, leads=analysis.sources.leads @ kept.T)
    return replace(analysis, sensors={analysis.sensor_type: fewer}, sources=sources)


def _rows(recording: Analysis) -> Iterator[dict[str, object]]:
    regions = recording.sources.head.regions
    links, near = np.triu_indices(len(regions.names), 1), pdist(regions.centres) < NEAR_MM
    planted = tuple(np.array([[*map(regions.names.index, pair.places)] for pair in PAIRS]).T)
    first = {}
    for rank in (OWN, *LOWER_RANKS):
        analysis = recording if rank == OWN else _at_rank(recording, rank)
        signals = analysis.band_signals(BETA).project(analysis.region_weights(BETA))
        covariance = signals.covariance()
        deviations = np.sqrt(covariance.diagonal())
        eigenvalues = np.linalg.eigvalsh(covariance / np.outer(deviations, deviations))
        for name, (metric, floor) in VARIANTS.items():
            with mock.patch.object(symmetric_metrics, "EIGENVALUE_FLOOR", floor):
                matrix = coupling(signals, metric, CouplingOptions(), SilentNotes())
            values = matrix[links]
            yield {
                "variant": name,
                "rank": rank,
                "dimensions": len(analysis.main.signals.data),
                "least_eigenvalue": eigenvalues[0],
                "under_floor": np.sum(eigenvalues < FLOOR),
                "planted": matrix[planted].mean(),
                "in_top": np.mean(matrix[planted] > np.quantile(values, 0.99)),
                "neighbours": values[near].mean(),
                "agreement": np.corrcoef(values, first.setdefault(name, values))[0, 1],
                "links": values,
                "pairs": matrix[planted],
            }


def _failures(means: pd.DataFrame) -> Iterator[str]:
    for rank in (OWN, *LOWER_RANKS):
        own = means.xs(rank, level="rank")
        for name in ("saec", "paec"):
            if own["place"][name] > 0.01 * 68 * 67 / 2:
                yield f"{name}, rank {rank}: a planted link is not in the mean's top 1%."
        if own["neighbours"]["saec"] > own["neighbours"]["aec"] / 4:
            yield f"saec, rank {rank}: neighbours keep over a quarter of what aec gives them."
        if rank != OWN and own["agreement"]["saec"] <= own["agreement"][EXACT]:
            yield f"saec, rank {rank}: the floor does not make it depend less on the rank."


def run(quick: bool) -> Outcome:
    people, seconds = (1, 60) if quick else (6, 120)
    design = CohortDesign(people, 1, seconds, seed=5, empty_room_seconds=0, planted=PAIRS)
    cells = pd.DataFrame(row for each in _cleaned(design) for row in _rows(each))
    groups = cells.groupby(["variant", "rank"], sort=False)
    means = groups[["planted", "in_top", "neighbours", "agreement"]].mean()
    means["place"] = [np.sum(sum(rows["links"]) >= sum(rows["pairs"]).min()) for _, rows in groups]
    own = cells[cells["rank"] == OWN]
    styles = {"dimensions": "d", "least_eigenvalue": ".0e", "under_floor": "d"}
    tables = {
        "The regions' signals": pd.DataFrame([{k: span(own[k], s) for k, s in styles.items()}]),
        "Means over recordings": means.round(2).reset_index(),
    }
    failures = [] if quick else list(_failures(means))
    return Outcome(cells.drop(columns=["links", "pairs"]), tables, failures)
