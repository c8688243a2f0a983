"""The group level and its page for 30 and for 300 participants: 2 visits, 68 regions, one band."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.bounds import Figure
from benchmarks.commands import python
from megrel_bids.simulation.bids import write_json
from tests.reliability.fake_results import write_results


def figures(folder: Path) -> Iterator[Figure]:
    bids, seconds = folder / "bids", []
    write_json(bids / "dataset_description.json", {"Name": "Benchmark", "BIDSVersion": "1.10.0"})
    for count in (30, 300):
        results = folder / str(count)
        write_results(results, count, metrics=("plv", "lcaec", "bwc"), bands=["alpha"], lengths=())
        cost = python("-m", "megrel_bids", bids, results, "group")
        seconds.append(cost.cpu)
        yield Figure(f"{count} participants, CPU s", cost.cpu)
        yield Figure(f"{count} participants, peak memory, GB", cost.gigabytes, at_most=2)
    yield Figure("Ratio of the times", seconds[1] / seconds[0], at_most=10)
