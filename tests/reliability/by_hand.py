"""Running the group level in tests, and writing results as another tool would."""

import json

import numpy as np
import pandas as pd

from megrel_bids.dataset.selection import Selection
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.workflows.group.group_level import run_group
from tests.reliability.fake_results import square

NODES = ["a", "b", "c", "d"]
PLV = "atlas-X_meas-plv_desc-alpha"


def run(folder, selection=None, repeats="auto", analyses=("icc",), **reliability):
    """Run on `folder`, which also stands in for the dataset, and return group.json."""
    options = {"bootstraps": 100, "permutations": 199, **reliability}
    options |= {"analyses": analyses} if analyses else {}
    settings = Settings(dataset={"repeats": repeats}, reliability=options)
    run_group(folder, folder, settings, selection or Selection(), Notes())
    return json.loads((folder / "group" / "group.json").read_text(encoding="utf-8"))


def table(folder, name, condition="task-rest"):
    text = dict.fromkeys(("node", "node1", "node2", "participant", "session", "run"), str)
    path = folder / "group" / f"{condition}_{name}.tsv"
    return pd.read_csv(path, sep="\t", keep_default_na=False, na_values=["n/a"], dtype=text)


def result_path(folder, stem, name):
    session = [part for part in stem.split("_") if part.startswith("ses-")]
    path = folder.joinpath(stem.split("_")[0], *session, "meg", f"{stem}_{name}")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def matrix(links, nodes=NODES):
    frame = pd.DataFrame(square(links, len(nodes)), index=nodes, columns=nodes)
    return frame.mask(np.eye(len(nodes), dtype=bool)).rename_axis("node")


def write_matrix(folder, stem, links, nodes=NODES, name=PLV):
    path = result_path(folder, stem, f"{name}_relmat.tsv")
    matrix(links, nodes).to_csv(path, sep="\t", na_rep="n/a")
    return path


def write_cohort(folder, values, pattern="sub-{}_ses-{}_task-rest", **options):
    """Write (participants, repeats, links); a repeat of only NaN has no file."""
    return {
        cell: write_matrix(
            folder, pattern.format(cell[0] + 1, cell[1] + 1), values[cell], **options
        )
        for cell in np.ndindex(values.shape[:2])
        if not np.isnan(values[cell]).all()
    }


def write_json(folder, stem, name, **content):
    result_path(folder, stem, f"{name}.json").write_text(json.dumps(content))


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
