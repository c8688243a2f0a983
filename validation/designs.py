"""The ICC that the design table predicts from 120 s, against that of the same people's 480 s.

Fourteen people visit twice, on MEGIN with the demo's sources and artefacts. The start of each
recording goes through both levels by itself. Every printed prediction must be within 0.07 of the
whole recordings' ICC. The model was chosen on another cohort. Simulated people do not grow drowsy.
"""

import shutil
import tempfile
from pathlib import Path

import mne
import pandas as pd

import megrel_bids as megrel
from megrel_bids.derivatives.names import SET_KEYS
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import Artifacts, CohortDesign
from validation.outcome import Outcome, span

SHORT, LONG, TOLERANCE = 120, 480, 0.07
_METRICS = ["plv", "pli", "dwpli", "imcoh", "ciplv", "aec", "lcaec"]


def _measure(folder: Path, people: int) -> None:
    """The demo's kind of cohort on MEGIN. The short recordings are the starts of the long ones."""
    artifacts = Artifacts(blinks_per_minute=4)
    design = CohortDesign(people, 2, LONG, 7, 200, empty_room_seconds=60, artifacts=artifacts)
    simulate_cohort(folder / "bids", design)
    options = {
        "metrics": _METRICS,
        "nprocs": 1,
        "skip_bids_validation": True,
        "clean_workdir": True,
    }
    for name in ("long", "short"):
        settings = {"controls.floor": False, "controls.halves": name == "short"}
        megrel.run(folder / "bids", folder / name, "participant", set=settings, **options)
        for path in folder.glob("bids/sub-*/**/*_task-rest_meg.fif") if name == "long" else ():
            with mne.use_log_level("error"):
                mne.io.read_raw_fif(path).crop(0, SHORT).load_data().save(path, overwrite=True)
    for recording in list(folder.rglob("*_meg.fif")):
        recording.unlink()


def _cells(folder: Path) -> pd.DataFrame:
    def table(name: str, suffix: str) -> pd.DataFrame:
        path = folder / name / "group" / f"task-rest_{suffix}.tsv"
        return pd.read_csv(path, sep="\t").fillna(dict.fromkeys(SET_KEYS, ""))

    for name in ("long", "short"):
        analyses = {"reliability.analyses": ["headline", "variance"]}
        megrel.run(folder / "bids", folder / name, "group", set=analyses)
    cells = table("short", "design").query(f"minutes == {LONG / 60} and visits == 1")
    for name in ("short", "long"):
        cells = cells.merge(
            table(name, "headline")[[*SET_KEYS, "icc"]].rename(columns={"icc": name})
        )
    return cells.assign(
        what=cells["metric"] + cells["measure"],
        error=cells["icc"] - cells["long"],
        plain_error=4 * cells["short"] / (1 + 3 * cells["short"]) - cells["long"],
        inside=cells["long"].between(cells["low"], cells["high"]),
    )


def run(quick: bool, keep: Path | None = None, group_only: bool = False) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)) / f"designs{'-quick' * quick}"
        if not group_only:
            shutil.rmtree(folder, ignore_errors=True)
            _measure(folder, 4 if quick else 14)
        cells = _cells(folder)
    rows = [
        {
            "Measure": what,
            "Predictions": len(own),
            f"ICC at {SHORT} s": span(own["short"], ".2f"),
            f"At {LONG} s": span(own["long"], ".2f"),
            "Error": span(own["error"], "+.2f"),
            "Of Spearman–Brown": span(own["plain_error"], "+.2f"),
            "In the range": own["inside"].sum(),
        }
        for what, own in cells.groupby("what")
    ]
    failures = [
        f"{row.what} in {row.band}, {row.place}: predicted {row.icc:.2f}, measured {row.long:.2f}."
        for row in cells[cells["error"].abs() > TOLERANCE].itertuples()
    ]
    return Outcome(
        cells, {"Every printed prediction": pd.DataFrame(rows)}, [] if quick else failures
    )
