"""A scenario's pool of people at the participant level, and its cohorts at the group level."""

import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import mne
import numpy as np

import megrel_bids as megrel
from megrel_bids.dataset.selection import Selection
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.loading import override
from megrel_bids.settings.stored import read_stored
from megrel_bids.simulation.bids import write_dataset_files, write_json, write_table, write_visit
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.simulation.random_streams import stream
from megrel_bids.simulation.simulated_visit import simulate_visit
from megrel_bids.simulation.truth import describe
from megrel_bids.workflows.group.group_level import run_group
from validation.verdicts.scenarios import GROUP_SETTINGS, Scenario

_MOST_MARKS_PER_MINUTE, _MARK_SECONDS = 4, (0.5, 2.0)
_RECORD = "pool.json"


def _marks(design: CohortDesign, person: int, visit: int) -> mne.Annotations:
    """How many spans are bad is a trait, so the amount of clean data is reliable too."""
    most = round(_MOST_MARKS_PER_MINUTE * design.seconds / 60)
    count = stream(design.seed, "marks", person).integers(1, most + 1)
    rng = stream(design.seed, "marks", person, visit)
    onsets = rng.uniform(0, design.seconds - _MARK_SECONDS[1], count)
    return mne.Annotations(onsets, rng.uniform(*_MARK_SECONDS, count), "BAD_movement")


def simulate(bids: Path, scenario: Scenario, design: CohortDesign) -> None:
    write_dataset_files(bids, design)
    for person, visit in np.ndindex(design.participants, design.sessions):
        label, simulated = design.label(person), simulate_visit(design, person, visit)
        if scenario.rejected:
            simulated.raw.set_annotations(_marks(design, person, visit))
        borrows = scenario.rooms == "shared" and visit > 0
        if borrows:
            simulated = replace(simulated, empty_room=None)
        write_visit(bids, label, visit + 1, simulated)
        if borrows:
            path = next(bids.glob(f"sub-{label}/ses-{visit + 1}/meg/*_task-rest_meg.json"))
            room = f"bids::sub-{label}/ses-1/meg/sub-{label}_ses-1_task-noise_meg.fif"
            write_json(path, json.loads(path.read_bytes()) | {"AssociatedEmptyRoom": room})


def _record(scenario: Scenario, design: CohortDesign) -> dict[str, object]:
    content = {"Design": describe(design), "Settings": scenario.settings, "Bands": scenario.bands}
    return json.loads(json.dumps(content))


def analyse_pool(folder: Path, scenario: Scenario, design: CohortDesign) -> None:
    """Run the participant level afresh into ``folder/derivatives``, and keep only its tables."""
    bids, output = folder / "bids", folder / "derivatives"
    (folder / _RECORD).unlink(missing_ok=True)
    for earlier in (bids, output):
        shutil.rmtree(earlier, ignore_errors=True)
    simulate(bids, scenario, design)
    options = {"bands": scenario.bands, "set": scenario.settings, "clean_workdir": True}
    # The participants' pages hold no verdict, and would cost a quarter of the time.
    with mock.patch("megrel_bids.workflows.participant.participant_level.refresh_participant_page"):
        megrel.run(bids, output, "participant", nprocs=1, skip_bids_validation=True, **options)
    for recording in list(folder.rglob("*_meg.fif")):
        recording.unlink()
    write_json(folder / _RECORD, _record(scenario, design))


def require_pool(folder: Path, scenario: Scenario, design: CohortDesign) -> None:
    path = folder / _RECORD
    if not path.is_file() or json.loads(path.read_bytes()) != _record(scenario, design):
        raise MegrelError(f"{folder} holds no finished pool of this design. Omit --group-only.")


@dataclass(frozen=True)
class Draw:
    """Whose recordings make up a cohort.

    Attributes
    ----------
    donors : array, shape (2, 2, people)
        The person of the pool behind the sensors' and the regions' tables, at each visit.
    """

    name: str
    donors: np.ndarray
    strangers: bool = False
    power_only: bool = False


def draws(scenario: Scenario, seed: int) -> Iterator[Draw]:
    """Each shuffle of the pool is dealt into as many cohorts as it holds, which share nobody."""
    pool, size = scenario.pool, scenario.people
    hands = pool // size
    for number in range(scenario.cohorts):
        order = stream(seed, "cohorts", number // hands).permutation(pool)
        people = order[number % hands * size :][:size]
        yield Draw(f"cohort{number + 1}", np.tile(people, (2, 2, 1)))
    for number in range(scenario.strangers + scenario.power_strangers):
        rng = stream(seed, "strangers", number)
        donors = np.array([rng.permutation(pool)[:size] for _ in range(4)])
        power_only = number >= scenario.strangers
        yield Draw(f"strangers{number + 1}", donors.reshape(2, 2, size), True, power_only)


def _write_covariates(cohort: Path, design: CohortDesign, draw: Draw) -> None:
    """``coin`` moves nothing. ``background`` is the strength of the person's brain."""
    people = draw.donors[0, 0]
    coins = stream(design.seed, f"coins of {draw.name}").standard_normal(len(people))
    strengths = np.log(design.values()["background_moment"]).mean(axis=1)
    rows = [
        {"participant_id": f"sub-{design.label(who)}", "coin": coin, "background": strengths[who]}
        for who, coin in zip(people, coins, strict=True)
    ]
    write_table(cohort / "participants.tsv", rows)


def analyse_cohort(folder: Path, design: CohortDesign, draw: Draw) -> Path:
    """Run the group level, without its page. Return its output folder."""
    pool, cohort = folder / "derivatives", folder / draw.name
    shutil.rmtree(cohort, ignore_errors=True)
    for (of_regions, visit, row), donor in np.ndenumerate(draw.donors):
        old, new = (f"sub-{design.label(each)}" for each in (donor, draw.donors[0, 0, row]))
        target = cohort / new / f"ses-{visit + 1}" / "meg"
        target.mkdir(parents=True, exist_ok=True)
        for path in (pool / old / f"ses-{visit + 1}" / "meg").iterdir():
            is_wanted = not draw.power_only or path.stem.endswith(("_power", "_spectrum", "_qc"))
            if is_wanted and ("_atlas-" in path.name) == of_regions:
                os.link(path, target / path.name.replace(old, new, 1))
    _write_covariates(cohort, design, draw)
    fewer = {"reliability.analyses": ["headline"]} if draw.power_only else {}
    settings = override(read_stored(pool), GROUP_SETTINGS | fewer, "the study")
    run_group(cohort, cohort, settings, Selection(), Notes())
    return cohort
