"""The whole group level of 100 participants and 3 visits: 68 regions, 102 sensors, one band."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.comparison import Comparison
from megrel_bids.dataset.selection import Selection
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.workflows.group.group_level import run_group
from tests.reliability.fake_results import write_results

_CHECKED = "atlas-DK_meas-plv_desc-alpha"


def prepare() -> Comparison:
    # The two calls hold on to the folder, which is removed when they go.
    scratch = TemporaryDirectory()
    metrics = ("plv", "lcaec", "bwc")
    write_results(Path(scratch.name), 100, 3, sensors=102, metrics=metrics, bands=["alpha"])

    def ours() -> float:
        folder = Path(scratch.name)
        run_group(folder, folder, Settings(), Selection(), Notes())
        return pd.read_csv(folder / f"group/task-rest_{_CHECKED}_icc.tsv", sep="\t")["mean"].mean()

    def peer() -> float:
        means = []
        for path in Path(scratch.name).glob("sub-*/*/meg/*.tsv"):
            table = pd.read_csv(path, sep="\t")
            if path.name.endswith(f"{_CHECKED}_relmat.tsv"):
                means.append(table.iloc[:, 1:].mean().mean())
        return sum(means) / len(means)

    return Comparison(ours=ours, peer=peer, peer_name="reading with pandas", target=1 / 5)
