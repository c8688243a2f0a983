"""The output folder as a BIDS derivative dataset."""

import json
import platform
from functools import cache
from importlib import metadata
from os.path import relpath
from pathlib import Path
from typing import Any
from urllib.parse import quote

from megrel_bids.derivatives.atomic import write_text
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.structured import read_json
from megrel_bids.version import FORMAT_VERSION, __version__

DESCRIPTION = "dataset_description.json"

# BIDS has no names yet for these results.
_IGNORED = """\
*.html
layout_config.json
group
group/
*_qc.json
*_failure.json
*_diagnostics.json
*_halves.*
*_trans.*
*_fwd.*
*_relmat.*
*_map.*
*_space-*
*_atlas-*
"""
# pybids reads this file by itself, and learns from it the entities that it does not know.
_LAYOUT_FILE = "layout_config.json"
_LAYOUT = {
    "name": "megrel",
    "entities": [
        {"name": key, "pattern": f"_{key}-([a-zA-Z0-9+]+)"} for key in ("seed", "meas", "data")
    ],
}
_LIBRARIES = ("mne", "mne-bids", "pybids", "numpy", "scipy", "numba", "pandas", "nibabel")


def require_outside_input(folder: Path, bids_dir: Path) -> None:
    """Refuse a folder whose files would land in the input, outside its ``derivatives/``."""
    target, source = folder.resolve(), bids_dir.resolve()
    if target.is_relative_to(source):
        clash = source / "derivatives" not in (target, *target.parents)
    else:
        below = source.relative_to(target).parts[0] if source.is_relative_to(target) else ""
        clash = below in ("group", "logs", "code", ".work") or below.startswith("sub-")
    if clash:
        raise MegrelError(
            f"{folder} is, or reaches into, the input dataset, which megrel never writes to. "
            f"Choose another folder, such as {bids_dir / 'derivatives' / 'megrel'}.",
            ExitCode.CANNOT_CREATE,
        )


def require_ours(output_dir: Path) -> None:
    """Refuse a folder that holds another tool's dataset, or a later megrel's."""
    path = output_dir / DESCRIPTION
    if not path.is_file():
        return
    description = read_json(path)
    if "MegrelFormat" not in description:
        problem = "describes a dataset that megrel did not make. Choose another output folder."
    elif description["MegrelFormat"] != FORMAT_VERSION:
        problem = f"is of MegrelFormat {description['MegrelFormat']}. Update megrel."
    else:
        return
    raise MegrelError(f"{path} {problem}", ExitCode.CANNOT_CREATE)


def describe_dataset(output_dir: Path, bids_dir: Path, notes: Notes) -> None:
    """Write the files that make `output_dir` a derivative of `bids_dir`, with no local path."""
    try:
        source = read_json(bids_dir / DESCRIPTION, notes)
    except MegrelError as error:
        notes.warn(f"{error} The results do not name their source dataset.")
        source = {}
    name = str(source.get("Name") or bids_dir.name)
    origin = {"DOI": source.get("DatasetDOI"), "Version": source.get("Version")}
    description = {
        "Name": name,
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "MegrelFormat": FORMAT_VERSION,
        "Simulated": _is_simulated(source),
        "GeneratedBy": [
            {
                "Name": "megrel",
                "Version": __version__,
                "Description": "Test-retest reliability of resting-state MEG measures",
            }
        ],
        "DatasetLinks": {"raw": _link(source, bids_dir, output_dir)},
        "SourceDatasets": [
            {"Name": name} | {key: text for key, text in origin.items() if isinstance(text, str)}
        ],
    }
    update_text(output_dir / DESCRIPTION, json.dumps(description, indent=2) + "\n")
    update_text(output_dir / ".bidsignore", _IGNORED)
    update_text(output_dir / _LAYOUT_FILE, json.dumps(_LAYOUT, indent=2) + "\n")


def update_text(path: Path, text: str) -> None:
    """Write `text` unless the file holds it already, so that a second run changes nothing."""
    if not path.is_file() or path.read_bytes() != text.encode():
        write_text(path, text)


@cache
def software_versions(libraries: tuple[str, ...] = _LIBRARIES) -> dict[str, str]:
    versions = {"megrel": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in libraries}


def _link(description: dict[str, Any], bids_dir: Path, output_dir: Path) -> str:
    doi = description.get("DatasetDOI")
    if isinstance(doi, str) and doi.removeprefix("doi:").startswith("10."):
        return "doi:" + doi.removeprefix("doi:")
    same_drive = bids_dir.drive == output_dir.drive
    return (
        quote(Path(relpath(bids_dir, output_dir)).as_posix()) if same_drive else bids_dir.as_uri()
    )


def _is_simulated(description: dict[str, Any]) -> bool:
    makers = description.get("GeneratedBy")
    return isinstance(makers, list) and any(
        isinstance(maker, dict) and "megrel" in str(maker.get("Name")) for maker in makers
    )
