"""`standard`'s participant level against an earlier commit: 2 visits of 5 min, MEGIN at 1 kHz."""

from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
import pandas as pd

from benchmarks.agreement import relative_difference
from benchmarks.commands import compile_kernels, participant_level, simulated
from benchmarks.comparison import Comparison
from benchmarks.earlier import THIS_TREE, earlier_tree
from megrel_bids.simulation.design import CohortDesign

REVISION = "b970fbd"
DESIGN = CohortDesign(1, 2, seconds=300, sfreq=1000, empty_room_seconds=120)
_KEYS = ["node", "band"]


def difference(ours: Path, theirs: Path) -> float:
    """The largest relative difference of a recording's relative power at the sensors.

    Methods have been corrected since, so it shows only that both analysed the same recordings.
    """
    differences = []
    for path in theirs.glob("sub-*/*/meg/*_space-sensor_power.tsv"):
        tables = (pd.read_csv(top / path.relative_to(theirs), sep="\t") for top in (ours, theirs))
        shares = (each.query("measure == 'relative'").sort_values(_KEYS) for each in tables)
        differences.append(relative_difference(*(each["value"].to_numpy() for each in shares)))
    return float(np.max(differences))


def prepare() -> Comparison:
    # The calls hold on to the folder, which is removed when they go.
    scratch = TemporaryDirectory()
    name, earlier = earlier_tree(REVISION, Path(scratch.name))
    bids = simulated(Path(scratch.name, "bids"), DESIGN)

    def run(tree: Path) -> Path:
        output = Path(mkdtemp(dir=scratch.name))
        participant_level(bids, output, tree=tree)
        return output

    def warm_up() -> None:
        for tree in (THIS_TREE, earlier):
            compile_kernels(Path(mkdtemp(dir=scratch.name)), sfreq=DESIGN.sfreq, tree=tree)

    return Comparison(
        lambda: run(THIS_TREE),
        lambda: run(earlier),
        peer_name=f"megrel at {name}",
        target=1,
        tolerance=0.1,
        difference=difference,
        warm_up=warm_up,
    )
