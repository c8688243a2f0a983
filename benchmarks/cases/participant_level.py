"""The whole participant level of `standard`: 120 s of MEGIN at 1 kHz, with a 60 s empty room."""

import pickle
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import mne
import numpy as np
from mne.io.constants import FIFF

from benchmarks.agreement import summary, table_differences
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


def difference(ours: Path, theirs: Path) -> float:
    """The largest, over places and kinds of table, of the median relative difference."""
    # The script has no second floor for envelopes, so it does less work than megrel.
    tables = table_differences(ours, theirs, but="data-shifted")
    # Each side scrambles with random numbers of its own.
    scrambled = tables["file"].str.contains("data-floor") & (tables["kind"] != "power")
    kinds = summary(tables[~scrambled])
    print(kinds.to_string(float_format="{:.2%}".format))
    return float(kinds["median"].max(skipna=False))


def prepare() -> Comparison:
    # The calls hold on to the folder, which is removed when they go.
    scratch = TemporaryDirectory()
    bids = simulated(Path(scratch.name, "bids"), DESIGN)
    recording, room = (next((bids / _MEG).glob(f"*-{task}_meg.fif")) for task in ("rest", "noise"))
    head_model = Path(scratch.name, "head.pickle")
    save_head_model(recording, head_model)

    def ours() -> Path:
        output = Path(mkdtemp(dir=scratch.name))
        # The script fits no spectra and measures no halves.
        participant_level(bids, output, "--set", "spectrum.enabled=false", "controls.halves=false")
        return output / _MEG

    def peer() -> Path:
        output = Path(mkdtemp(dir=scratch.name))
        python("-m", "benchmarks.plain_script", recording, room, head_model, output, quiet=False)
        return output

    return Comparison(
        ours,
        peer,
        peer_name="plain script",
        target=4,
        tolerance=0.1,
        difference=difference,
        warm_up=lambda: compile_kernels(Path(scratch.name)),
    )
