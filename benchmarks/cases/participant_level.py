"""The whole participant level of `standard`: 120 s of MEGIN at 1 kHz, with a 60 s empty room."""

import pickle
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF

from benchmarks.agreement import paired_values, place_and_kind, relative_difference
from benchmarks.commands import compile_kernels, participant_level, python, simulated
from benchmarks.comparison import Comparison
from megrel_bids.dataset.anatomy import Anatomy
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.simulation.design import NO_ARTIFACTS, CohortDesign, Noise
from megrel_bids.sources.coregistration import coregister
from megrel_bids.sources.heads import build_head

# Both sides run tSSS, their detectors and ICA, but have nothing to remove. Two programs would
# remove slightly different things, and that would hide how well all the other steps agree.
_ARTIFACTS = replace(NO_ARTIFACTS, bad_channels=1)
DESIGN = CohortDesign(1, 1, seconds=120, sfreq=1000, artifacts=_ARTIFACTS, noise=Noise(line_pt=0))
_MEG = Path("sub-01", "ses-1", "meg")


def save_head_model(recording: Path, path: Path) -> None:
    """What FreeSurfer and a coregistration would give the script, which is not timed for it."""
    info = mne.io.read_info(recording, verbose="error")
    head = build_head(Anatomy("template"), [info], Settings(), Notes())
    shell = head.conductor.shells[0]
    inner_skull = {
        "id": FIFF.FIFFV_BEM_SURF_ID_BRAIN,
        "coord_frame": FIFF.FIFFV_COORD_MRI,
        "sigma": 0.3,
        "rr": shell.points,
        "np": len(shell.points),
        "tris": shell.triangles.astype(np.int64),
        "ntri": len(shell.triangles),
    }
    model = {
        "inner_skull": inner_skull,
        "positions": head.positions,
        "regions": dict(zip(head.regions.names, head.regions.members, strict=True)),
        "trans": coregister(head, info, None, Notes()).trans,
    }
    path.write_bytes(pickle.dumps(model))


def _differences(name: str, pairs: pd.DataFrame) -> Iterator[tuple[str, float]]:
    """What is compared, and by how much it differs: relatively, unless its label says not."""
    kind, values = place_and_kind(name)[1], pairs.to_numpy()
    if kind in ("power", "spectrum"):
        kind = pairs.index.get_level_values("measure")[0]
    if kind.startswith("peak"):
        missing = np.isnan(values)
        yield "peak on one side only, share", np.mean(missing[:, 0] != missing[:, 1])
        values = values[~missing.any(axis=1)]
    if kind.startswith("aperiodic"):
        # The room's exponent is near 0, and an offset is a logarithm.
        yield f"{kind} (not relative)", _root_mean_square(np.diff(values))
    elif "_data-" in name and "relmat" in name:
        # Each side draws random numbers of its own, so only the distributions can agree.
        yield f"{kind}, sorted (not relative)", _root_mean_square(np.diff(np.sort(values, axis=0)))
    elif name.startswith("half") and "atlas-DK_meas" in name:
        # A region can take another of its sources, and that one node then outweighs all others.
        typical = np.median(np.abs(np.diff(values))) / np.median(np.abs(values[:, 0]))
        yield f"{kind}, by the median link", typical
    elif len(values):
        yield kind, relative_difference(*values.T)


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def difference(ours: Path, theirs: Path) -> float:
    """The largest, over places and kinds of table, of the median difference of bands and halves."""
    rows = []
    for name, pairs in paired_values(ours, theirs):
        floor = re.search("data-([a-z]+)", name)
        keys = {
            "part": "halves" if name.startswith("half") else "whole",
            "data": floor[1] if floor else "recording",
            "place": place_and_kind(name)[0],
        }
        rows += [keys | {"kind": kind, "by": by} for kind, by in _differences(name, pairs)]
    groups = pd.DataFrame(rows).groupby(["place", "kind", "part", "data"])["by"]
    medians = groups.agg(lambda values: np.median(values.to_numpy()))
    table = medians.map("{:.4f}".format).unstack(["part", "data"], fill_value="")
    print(table.sort_index(axis=1, ascending=False).to_string())
    return float(medians.max(skipna=False))


def prepare() -> Comparison:
    # The calls hold on to the folder, which is removed when they go.
    scratch = TemporaryDirectory()
    bids = simulated(Path(scratch.name, "bids"), DESIGN)
    recording, room = (next((bids / _MEG).glob(f"*-{task}_meg.fif")) for task in ("rest", "noise"))
    head_model = Path(scratch.name, "head.pickle")
    save_head_model(recording, head_model)

    def ours() -> Path:
        output = Path(mkdtemp(dir=scratch.name))
        participant_level(bids, output)
        return output / _MEG

    def peer() -> Path:
        output = Path(mkdtemp(dir=scratch.name))
        python("-m", "benchmarks.plain_script", recording, room, head_model, output, quiet=False)
        return output

    return Comparison(
        ours,
        peer,
        peer_name="plain script",
        target=15,
        tolerance=0.1,
        difference=difference,
        warm_up=lambda: compile_kernels(Path(scratch.name), sfreq=DESIGN.sfreq),
    )
