"""The group level of `standard` and its page, for 100 and for 1,000 participants with 2 visits.

The folders hold everything that the participant level writes, as hard links to the results of a
few simulated people. So the files come from memory and not from a disk, and whole maps tie with
their copies. ``python -m benchmarks.cases.large_cohort RESULTS [SIZE ...]`` links to your own.
"""

import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.bounds import Figure
from benchmarks.commands import participant_level, python, simulated
from megrel_bids.simulation.bids import write_json
from megrel_bids.simulation.design import CohortDesign

_SIZES = (100, 1000)


def figures(folder: Path) -> Iterator[Figure]:
    design = CohortDesign(4, 2, seconds=120, empty_room_seconds=120)
    participant_level(simulated(folder / "raw", design), folder / "pool", "--clean-workdir")
    yield from _scaling(folder / "pool", folder, _SIZES)


def _scaling(pool: Path, folder: Path, sizes: Sequence[int]) -> Iterator[Figure]:
    bids, seconds = folder / "bids", []
    write_json(bids / "dataset_description.json", {"Name": "Benchmark", "BIDSVersion": "1.10.0"})
    for count in sizes:
        results = enlarged(pool, folder / str(count), count)
        cost = python("-m", "megrel_bids", bids, results, "group")
        seconds.append(cost.cpu / count)
        yield Figure(f"{count} participants, CPU s", cost.cpu)
        yield Figure(f"{count} participants, peak memory, GB", cost.gigabytes, at_most=2)
        yield Figure(
            f"{count} participants, page, MB", (results / "group.html").stat().st_size / 1e6
        )
    yield Figure("Time per person, last size over first", seconds[-1] / seconds[0], at_most=1.1)


def enlarged(pool: Path, folder: Path, count: int) -> Path:
    """An output folder of `count` participants, who take turns among those of `pool`."""
    shutil.copytree(pool / "code", folder / "code")
    people = {
        person.name: [str(path.relative_to(pool)) for path in _files(person)]
        for person in sorted(pool.glob("sub-*/"))
    }
    for number in range(count):
        name = list(people)[number % len(people)]
        links = {file: file.replace(name, f"sub-{number + 1:04}") for file in people[name]}
        for parent in {link.rpartition(os.sep)[0] for link in links.values()}:
            (folder / parent).mkdir(parents=True, exist_ok=True)
        for file, link in links.items():
            os.link(f"{pool}/{file}", f"{folder}/{link}")
    return folder


def _files(person: Path) -> list[Path]:
    return [path for path in (*person.rglob("*"), person.with_suffix(".html")) if path.is_file()]


if __name__ == "__main__":
    given = Path(sys.argv[1]).absolute()
    # Hard links cannot leave their file system.
    with TemporaryDirectory(dir=given.parent) as scratch:
        for figure in _scaling(given, Path(scratch), [*map(int, sys.argv[2:])] or _SIZES):
            print(figure, flush=True)
