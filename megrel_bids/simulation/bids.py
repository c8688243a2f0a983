"""Simulated recordings as a BIDS dataset, written by mne-bids."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import mne_bids
import pandas as pd
from mne.io.constants import FIFF
from mne_bids.pick import get_coil_types

from megrel_bids.derivatives.atomic import PARTIAL_PREFIX, write_text
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.simulation.simulated_visit import DESCRIPTION, SimulatedVisit
from megrel_bids.version import __version__

README = f"""\
SIMULATED DATA. {DESCRIPTION}

Each session holds a resting-state MEG recording (task-rest) and, unless it was left out, an empty
room (task-noise). The signals come from dipoles in a spherical conductor, with the noise of
sensors and room. They show how an analysis behaves, and say nothing about real brains.

sourcedata/truth/ tells what was planted, where, how reliably, and when each artefact occurred.
"""


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    write_text(
        path, pd.DataFrame(rows).to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")
    )


def write_dataset_files(root: Path, design: CohortDesign) -> None:
    root.mkdir(parents=True, exist_ok=True)
    mne_bids.make_dataset_description(
        path=root,
        name="SIMULATED test-retest cohort",
        data_license="CC0",
        authors=["megrel's simulator"],
        generated_by=[{"Name": "megrel", "Version": __version__, "Description": DESCRIPTION}],
        overwrite=True,
        verbose="error",
    )
    write_text(root / "README", README)
    if design.heads.movement_mm:
        write_text(root / ".bidsignore", "*_headpos.pos\n")
    labels = [design.label(index) for index in range(design.participants)]
    write_table(root / "participants.tsv", [{"participant_id": f"sub-{each}"} for each in labels])


def write_visit(root: Path, label: str, session: int, visit: SimulatedVisit) -> None:
    """Write a session's recordings with their sidecars. `session` is its label."""
    # With each recording mne-bids rewrites the files that participants share. So that they can be
    # simulated side by side, it gets a root of its own, from which only the session is taken.
    with TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=root) as own, mne.use_log_level("error"):
        home = mne_bids.BIDSPath(label, str(session), datatype="meg", suffix="meg", root=own)
        room = None
        if visit.empty_room is not None:
            room = _write_recording(visit.empty_room, home.copy().update(task="noise"))
        rest = _write_recording(visit.raw, home.copy().update(task="rest"), room)
        if visit.head_positions is not None:
            positions = rest.copy().update(suffix="headpos", extension=".pos", check=False)
            mne.chpi.write_head_pos(positions.fpath, visit.head_positions)
        if visit.site is not None:
            for acq, extension, write in (
                ("calibration", ".dat", visit.site.write_calibration),
                ("crosstalk", ".fif", visit.site.write_cross_talk),
            ):
                write(home.copy().update(acquisition=acq, extension=extension).fpath)
        for path in sorted(Path(own).glob("sub-*/**/*.*")):
            # The recording holds its own marks, which the table would round to samples.
            if "_events." not in path.name:
                target = root / path.relative_to(own)
                target.parent.mkdir(parents=True, exist_ok=True)
                path.replace(target)


def _write_recording(
    raw: mne.io.BaseRaw, path: mne_bids.BIDSPath, room: mne_bids.BIDSPath | None = None
) -> mne_bids.BIDSPath:
    shown = _describable(raw)
    written = mne_bids.write_raw_bids(shown, path, format="FIF", allow_preload=True, overwrite=True)
    if shown is not raw:
        raw.save(written.fpath, fmt=raw.orig_format, overwrite=True)
    # It takes every FIF file for Elekta's, and overlooks the head shape of data in memory.
    stated = {
        "TaskDescription": DESCRIPTION,
        "Manufacturer": "n/a",
        "DewarPosition": "upright",
        "DigitizedHeadPoints": bool(raw.info["dig"]),
    }
    if room is not None:
        stated["AssociatedEmptyRoom"] = f"bids::{room.fpath.relative_to(room.root).as_posix()}"
    mne_bids.update_sidecar_json(written.copy().update(extension=".json"), stated)
    return written


def _describable(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """`raw`, or a copy with plain axial gradiometers for the coils on which mne-bids fails.

    Those are the ones that it does not know, and KIT's outside a KIT file.
    """
    known = set().union(*get_coil_types().values()) - {FIFF.FIFFV_COIL_KIT_GRAD}
    rows = [row for row, channel in enumerate(raw.info["chs"]) if channel["coil_type"] not in known]
    shown = raw.copy() if rows else raw
    for channel in (shown.info["chs"][row] for row in rows):
        is_sensor = channel["kind"] == FIFF.FIFFV_MEG_CH
        coil = FIFF.FIFFV_COIL_AXIAL_GRAD_5CM if is_sensor else FIFF.FIFFV_COIL_CTF_REF_GRAD
        channel["coil_type"] = coil
    return shown
