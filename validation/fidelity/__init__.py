"""What cleaning keeps of the brain and leaves of the artefacts, beside MNE's steps.

On each of five systems twelve people visit twice: one for each strength of brain with each rate and
low-pass. Everyone has log-normal power, sensors with errors, and blinks and a heartbeat whose size
varies. Most recordings have a bad sensor. A third of the people have no EOG and ECG, a third move
by 5 mm (except under OPMs), and on MEGIN a third have an implant. CTF, 4D and KIT need the real
headers in the folder that MEGREL_TEST_DATA names.

MNE gets the same raw recording, and is told the bad sensors, muscle bursts and jumps. Both results
are compared with the truth in the same 2 s windows; of MEGIN's two types of sensor, the worse
counts. The cleaning was developed on these same recordings.

Every recording must be cleaned. In each band, system and strength, megrel must keep 95% of the
brain's power that MNE keeps. In 95% of the people, at most 10% of the blinks may be left at both
visits, and the same for the heartbeat. No bad sensor may be missed, and under 1% of the recordings
may have a false one. The cost in ICC and the effect of the common head position are only reported.
"""

import logging
import sys
from fnmatch import fnmatchcase

import pandas as pd

from megrel_bids.errors import MegrelError
from megrel_bids.simulation.scene import Scene
from megrel_bids.simulation.simulated_visit import record
from validation.fidelity.cases import REAL_HEADERS, Person, everyone, real_data
from validation.fidelity.rules import failures
from validation.fidelity.tables import summarise
from validation.fidelity.trial import Maps, Row, try_recording
from validation.outcome import Outcome

_QUICK = (
    "megin_x3_300Hz_*",
    "ctf_x0.3_200Hz_*",
    "4d_x1_200Hz_*",
    "kit_x10_300Hz_*",
    "opm_x3_600Hz_*",
)
_VISITS = (1, 2)


def _name(person: Person, visit: int) -> str:
    return f"{person.name}_visit{visit}"


def _try_person(person: Person, wanted: list[int], maps: dict[str, Maps]) -> list[Row]:
    design = person.design()
    scenes = {visit: Scene.of(design, person.index, visit - 1) for visit in _VISITS}
    visits = {visit: record(scene) for visit, scene in scenes.items()}
    infos = [each.raw.info for each in visits.values()]
    rows = []
    for visit in wanted:
        name = _name(person, visit)
        print(name, file=sys.stderr, flush=True)
        row = {"recording": name, "person": person.name, "visit": visit, "error": ""}
        row |= vars(person) | {"filter": person.filter.low_pass}
        try:
            figures, maps[name] = try_recording(person, scenes[visit], visits[visit], infos)
        except MegrelError as error:
            figures = {"error": str(error)}
        rows.append(row | figures)
    return rows


def run(quick: bool, only: tuple[str, ...] = ()) -> Outcome:
    """Run the recordings whose names match a pattern in `only`; by default, all."""
    # Each recording's warnings go into its row, and need not be printed too.
    logging.getLogger("megrel").addHandler(logging.NullHandler())
    patterns = only or (_QUICK if quick else ("*",))
    rows, maps, absent = [], {}, set()
    for person in everyone():
        wanted = [v for v in _VISITS if any(fnmatchcase(_name(person, v), p) for p in patterns)]
        if wanted and person.system in REAL_HEADERS and not (real_data() / "meg").is_dir():
            absent.add(person.system)
        elif wanted:
            rows += _try_person(person, wanted, maps)
    missed = [
        f"{system} was not run: MEGREL_TEST_DATA must name the folder with its header."
        for system in sorted(absent)
    ]
    cells = pd.DataFrame(rows)
    if cells.empty:
        example = _name(everyone()[0], 1)
        return Outcome(cells, {}, missed or [f"No recording matches. Names are like {example}."])
    cleaned = cells[cells["error"] == ""]
    return Outcome(
        cells, {} if cleaned.empty else summarise(cleaned, maps), missed + failures(cells)
    )
