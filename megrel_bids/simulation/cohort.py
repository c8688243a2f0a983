"""A whole simulated cohort, as a BIDS dataset with its truth."""

import json
from pathlib import Path

from megrel_bids.derivatives.atomic import PARTIAL_PREFIX
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.simulation.bids import write_dataset_files, write_json, write_visit
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.simulation.simulated_visit import simulate_visit
from megrel_bids.simulation.truth import (
    TRUTH_FOLDER,
    describe,
    visit_truth_path,
    write_cohort_truth,
    write_visit_truth,
)


def simulate_cohort(bids_dir: Path, design: CohortDesign) -> None:
    """Write the cohort, one participant after another."""
    start_cohort(bids_dir, design)
    for participant in range(design.participants):
        simulate_participant(bids_dir, design, participant)


def start_cohort(bids_dir: Path, design: CohortDesign) -> None:
    """Write the files that belong to no participant, into an empty folder or this cohort's own."""
    stored = bids_dir / TRUTH_FOLDER / "design.json"
    description = describe(design)
    if stored.is_file():
        if stored.read_bytes().split() != json.dumps(description, indent=2).encode().split():
            raise MegrelError(
                f"{bids_dir} holds another simulation. Delete it, or choose a new folder.",
                ExitCode.CANNOT_CREATE,
            )
    elif bids_dir.is_file() or any(
        path.is_file() and not path.name.startswith(PARTIAL_PREFIX) for path in bids_dir.rglob("*")
    ):
        raise MegrelError(
            f"{bids_dir} is not an empty folder. Choose a new one for the simulation.",
            ExitCode.CANNOT_CREATE,
        )
    write_json(stored, description)
    write_dataset_files(bids_dir, design)
    write_cohort_truth(bids_dir, design)


def simulate_participant(bids_dir: Path, design: CohortDesign, participant: int) -> str:
    """Write the missing visits of the participant with this index (from 0); return their label.

    After `start_cohort`, participants can be simulated in any order, or side by side.
    """
    label = design.label(participant)
    for session in range(design.sessions):
        truth = visit_truth_path(bids_dir, label, session + 1)
        # A visit's truth is written last, and so marks it as finished.
        if not truth.is_file():
            visit = simulate_visit(design, participant, session)
            write_visit(bids_dir, label, session + 1, visit)
            write_visit_truth(truth, visit)
    return label
