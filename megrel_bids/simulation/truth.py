"""The truth about a simulated cohort, written beside its data."""

import hashlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from megrel_bids.simulation.bids import write_json, write_table
from megrel_bids.simulation.design import CohortDesign
from megrel_bids.simulation.simulated_visit import SimulatedVisit
from megrel_bids.simulation.traits import LogNormal, realised_icc
from megrel_bids.version import __version__

TRUTH_FOLDER = Path("sourcedata", "truth")


def describe(design: CohortDesign) -> dict[str, Any]:
    """The whole design in JSON's types. A system and given signals stand in it as digests."""
    content = asdict(replace(design, system=None))
    for entry, source in zip(content["planted"], design.planted, strict=True):
        entry["kind"] = type(source).__name__
        for key, value in entry.items():
            if isinstance(value, np.ndarray):
                entry[key] = _digest(value)
    if design.system is not None:
        sensors = [[channel["coil_type"], *channel["loc"]] for channel in design.system["chs"]]
        content["system"] = _digest(np.array(sensors))
    return {"version": __version__, **content}


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]


def write_cohort_truth(root: Path, design: CohortDesign) -> None:
    """Write ``planted.tsv``, a row per trait, and ``values.tsv``, a row per recording."""
    values = design.values()
    sources = {source.name: source for source in design.planted}
    rows = []
    for name, trait in design.traits().items():
        source = sources.get(name)
        scores = np.log(values[name]) if isinstance(trait, LogNormal) else values[name]
        rows.append(
            {
                "name": name,
                "kind": type(source).__name__ if source else "Background",
                "places": "; ".join(map(str, source.places)) if source else None,
                "low_hz": source.band[0] if source else None,
                "high_hz": source.band[1] if source else None,
                "planted_icc": trait.icc if trait.varies else None,
                "realised_icc": np.round(realised_icc(scores), 6) + 0.0,
            }
        )
    write_table(root / TRUTH_FOLDER / "planted.tsv", rows)
    write_table(
        root / TRUTH_FOLDER / "values.tsv",
        [
            {"participant": design.label(person), "session": session + 1}
            | {name: table[person, session] for name, table in values.items()}
            for person, session in np.ndindex(design.participants, design.sessions)
        ],
    )


def visit_truth_path(root: Path, label: str, session: int) -> Path:
    return root / TRUTH_FOLDER / f"sub-{label}_ses-{session}_task-rest_truth.json"


def write_visit_truth(path: Path, visit: SimulatedVisit) -> None:
    content = {
        "head_scale": visit.head_scale.tolist(),
        "bad_channels": visit.bad_channels,
        "sizes": visit.sizes,
        "events": [asdict(event) for event in visit.events],
    }
    write_json(path, content)
