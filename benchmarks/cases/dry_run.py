"""A dry run on 5,000 recordings; and finding 500 with their sidecars, against BIDSLayout.

No public function only finds recordings, so that part times megrel's Index.
"""

import json
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bounds import Figure
from benchmarks.commands import python
from benchmarks.comparison import measure
from megrel_bids.dataset.index import Index
from megrel_bids.dataset.queries import answering

Sidecars = dict[str, dict[str, object]]


def write_names(root: Path, recordings: int) -> Path:
    """Two visits a person, with sidecars in the root and beside each recording, and no samples."""
    files = {
        "dataset_description.json": json.dumps({"Name": "Benchmark", "BIDSVersion": "1.10.0"}),
        "task-rest_meg.json": json.dumps({"TaskName": "rest", "PowerLineFrequency": 50}),
    }
    for number in range(recordings):
        person, visit = f"sub-{number // 2}", f"ses-{number % 2 + 1}"
        folder, stem = f"{person}/{visit}", f"meg/{person}_{visit}_task-rest"
        files |= {
            f"{folder}/{stem}_meg.fif": "no samples",
            f"{folder}/{stem}_meg.json": json.dumps({"RecordingDuration": 300 + number}),
            f"{folder}/{stem}_channels.tsv": "name\ttype\tstatus\nMEG0111\tMEGMAG\tgood\n",
            f"{folder}/{person}_{visit}_scans.tsv": (
                f"filename\tacq_time\n{stem}_meg.fif\t2020-0{number % 2 + 1}-01T09:00:00\n"
            ),
        }
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    return root


def _by_megrel(root: Path) -> Sidecars:
    index = Index(root)
    every = (versions for label in index.labels for versions in index.versions(label).values())
    files = [each.file for versions in every for each in versions]
    found = answering({"task": "rest"}, files, index.tree)
    return {str(file.path): index.tree.sidecar(file) or {} for file in files if file.path in found}


def _by_pybids(root: Path) -> Sidecars:
    from bids import BIDSLayout

    found = BIDSLayout(root, validate=False).get(task="rest", suffix="meg", extension=".fif")
    return {each.path: dict(each.get_metadata()) for each in found}


def figures(folder: Path) -> Iterator[Figure]:
    large = write_names(folder / "large", 5000)
    dry_run = ("-m", "megrel_bids", large, folder / "out", "participant", "--dry-run")
    yield Figure("Dry run, 5,000 recordings, CPU s", python(*dry_run).cpu)
    yield Figure(
        "Dry run, one of its people, CPU s", python(*dry_run, "--participant-label", 7).cpu
    )
    small = write_names(folder / "small", 500)
    _by_megrel(write_names(folder / "imports", 2))
    ours, peer = measure(lambda: _by_megrel(small)), measure(lambda: _by_pybids(small))
    yield Figure("500 recordings and sidecars, megrel, CPU s", ours.seconds)
    yield Figure("500 recordings and sidecars, BIDSLayout, CPU s", peer.seconds)
    yield Figure("Ratio of the times", peer.seconds / ours.seconds, at_least=5)
    differing = [
        path for path in ours.result | peer.result if ours.result.get(path) != peer.result.get(path)
    ]
    yield Figure("Recordings on which they differ", len(differing), at_most=0)
